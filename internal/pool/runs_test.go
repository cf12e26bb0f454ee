package pool

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/vec"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// patience bounds every wait. Nothing should come near it.
const patience = time.Minute

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for ctx := bounded(t); !holds(); {
		if sleep(ctx, 5*time.Millisecond) != nil {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// shardOf returns a table of one shard.
func shardOf(patterns int) fit.Shards {
	system := oracle.Build("u ~ z | binomial", "y ~ a + u | binomial")
	rows := oracle.RandomRows(system, rand.New(rand.NewPCG(1, 1)), patterns)
	data := rows.Encode(nil)
	return fit.Shards{
		Spec: compute.Spec{Model: system.Spec, ShardRows: []float64{rows.Total()}}, Sizes: []int64{int64(len(data))},
		Read: func(int, []byte) ([]byte, error) { return slices.Clone(data), nil },
	}
}

// parameters counts those of shardOf's models.
const parameters = 5

func gradients(thetas int) *compute.Task {
	return &compute.Task{Thetas: slices.Repeat([]float64{0.1}, thetas*parameters)}
}

func repeat(one fit.Shards, times int) fit.Shards {
	many := one
	many.Spec.ShardRows = slices.Repeat(one.Spec.ShardRows, times)
	many.Sizes = slices.Repeat(one.Sizes, times)
	many.Read = func(int, []byte) ([]byte, error) { return one.Read(0, nil) }
	return many
}

func openOf(shards fit.Shards) *bdfv1.Open {
	return &bdfv1.Open{Arithmetic: compute.Arithmetic, Job: must(json.Marshal(shards.Spec))}
}

// testRun is a table of like shards, which is being placed or has been.
type testRun struct {
	ctx     context.Context
	shards  fit.Shards
	reasons chan string
	placed  func() (inference.Workers, error)
	end     func()
}

func begin(t *testing.T, p *Pool, shards fit.Shards) *testRun {
	r := &testRun{shards: shards, reasons: make(chan string, 1000)}
	ctx, cancel := context.WithCancel(bounded(t))
	r.ctx = WithWaiting(ctx, func(reason string) { r.reasons <- reason })
	var release func()
	r.placed = sync.OnceValues(func() (w inference.Workers, err error) {
		w, release, err = p.Place(r.ctx, shards)
		return w, err
	})
	go func() { _, _ = r.placed() }() // the next call gives the same
	r.end = sync.OnceFunc(func() {
		cancel()
		if _, err := r.placed(); err == nil {
			release()
		}
	})
	t.Cleanup(r.end)
	return r
}

// round checks the workers' answer against one computed here.
func (r *testRun) round(task *compute.Task) error {
	w, err := r.placed()
	if err != nil {
		return err
	}
	want := make([]float64, parameters+1)
	got := make([]float64, len(want)*len(r.shards.Sizes))
	if err := w.Run(r.ctx, task, got); err != nil {
		return err
	}
	job := must(compute.NewJob(r.shards.Spec, vec.Available()[0]))
	must(0, job.Put(0, must(frame.Decode(must(r.shards.Read(0, nil))))))
	must(0, job.Run(r.ctx, task, []int{0}, want))
	if !slices.Equal(got, slices.Repeat(want, len(r.shards.Sizes))) {
		return errors.New("the workers' answer has other bits")
	}
	return nil
}

func (r *testRun) expectRound(t *testing.T) {
	t.Helper()
	if err := r.round(gradients(1)); err != nil {
		t.Error(err)
	}
}

// expectReason skips reports until one has the words, or is empty if they are.
func (r *testRun) expectReason(t *testing.T, words string) {
	t.Helper()
	for {
		select {
		case reason := <-r.reasons:
			if strings.Contains(reason, words) && (reason == "") == (words == "") {
				return
			}
		case <-r.ctx.Done():
			t.Fatalf("the run never reported %q", words)
		}
	}
}
