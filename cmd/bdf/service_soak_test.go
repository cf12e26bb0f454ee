//go:build external && unix

package main

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	grpccodes "google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/result"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// persist repeats a call while the coordinator is away, as its messages advise.
func persist[T any](call func() (T, error)) (T, error) {
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		response, err := call()
		if status.Code(err) != grpccodes.Unavailable || time.Now().After(deadline) {
			return response, err
		}
	}
}

// estimateThroughFaults uses Estimate if there is no request id, and otherwise StartRun.
func (c team) estimateThroughFaults(requestID string, m *bdfv1.Analysis) (*bdfv1.Result, error) {
	ctx := c.t.Context()
	if requestID == "" {
		response, err := persist(func() (*bdfv1.EstimateResponse, error) { return c.Estimate(ctx, &bdfv1.EstimateRequest{Analysis: m}) })
		return response.GetResult(), err
	}
	id, err := persist(func() (string, error) { return c.startAs(requestID, m) })
	if err != nil {
		return nil, err
	}
	return persist(func() (*bdfv1.Result, error) {
		stream, err := c.WatchRun(ctx, &bdfv1.WatchRunRequest{Id: id})
		var last *bdfv1.WatchRunResponse
		for err == nil && last.GetRun().GetResult() == nil {
			last, err = stream.Recv()
		}
		return last.GetRun().GetResult(), err
	})
}

func TestSoakLosesNothingAndMatchesLocalFits(t *testing.T) {
	const (
		estimates = 500
		callers   = 16
		longDraws = 6000
	)
	defer func(usual time.Duration) { patience = usual }(patience)
	patience = 20 * time.Minute
	small, large := smallAnalysis(t), simulated(t, "wide", "--rows", "25000")
	wants := make([]result.Result, estimates)
	for seed := range wants {
		wants[seed] = fit(t, small, append(smallFlags, "--seed", strconv.Itoa(seed))...)
	}
	s := newSharedService(t)
	workers := []server{s.worker(), s.worker(), s.worker()}
	s.start("--workers", addresses(workers...), "--placement", "workers")
	registry := s.as("registry")
	var longRuns []string
	for seed := range uint64(2) {
		m := requestFor(t, large, longDraws)
		m.Settings.Seed, m.Settings.Warmup = &seed, new(int32(100))
		longRuns = append(longRuns, registry.start(m))
	}

	// Every other estimate of each caller is a stored run, and the callers all use the same request ids.
	var answered atomic.Int64
	answers := make([]*bdfv1.Result, estimates)
	teams := make([]team, callers)
	var calling sync.WaitGroup
	for i := range teams {
		teams[i] = s.as(fmt.Sprint("team-", i))
		m := smallRequest(t, small)
		m.Files["main.csv"] = teams[i].upload(besideAnalysis(small, "main.csv"))
		calling.Go(func() {
			for seed := i; seed < estimates; seed += callers {
				m.Settings.Seed = new(uint64(seed))
				requestID := ""
				if round := seed / callers; round%2 == 0 {
					requestID = fmt.Sprint("round-", round)
				}
				var err error
				answers[seed], err = teams[i].estimateThroughFaults(requestID, m)
				if err != nil {
					t.Errorf("estimate %d: %v", seed, err)
				}
				answered.Add(1)
			}
		})
	}

	killWorker := func(i int) func() {
		return func() {
			workers[i].signal(t, syscall.SIGKILL)
			workers[i].wait()
			workers[i] = s.worker("--listen", workers[i].address)
		}
	}
	restart := func(signal syscall.Signal) func() { return func() { s.restart(signal) } }
	faults := []func(){killWorker(0), restart(syscall.SIGKILL), killWorker(1), restart(syscall.SIGTERM), killWorker(2), restart(syscall.SIGKILL), killWorker(0)}
	for i, fault := range faults {
		eventually(t, "the estimates get on", func() bool { return answered.Load() >= int64((i+1)*estimates/(len(faults)+1)) })
		fault()
	}
	calling.Wait()
	for _, id := range longRuns {
		run := registry.get(id)
		t.Logf("after the last estimate, a long run is at %v", run.GetProgress())
		if run.GetState() != stateRunning {
			t.Errorf("a long run is %v, and so was not beside every estimate", run.GetState())
		}
	}

	stored := make([][]string, callers)
	for seed, answer := range answers {
		sameBits(t, fmt.Sprint("estimate ", seed), decode[result.Result](t, answer.GetJson()), wants[seed])
		if seed/callers%2 == 0 {
			stored[seed%callers] = append(stored[seed%callers], answer.GetRun())
		}
	}
	for i, c := range teams {
		c.get(stored[i][0])
		if got := c.listed(); !slices.Equal(got, stored[i]) {
			t.Errorf("caller %d has the runs %v, want %v", i, got, stored[i])
		}
	}
	var got []result.Result
	for _, id := range longRuns {
		got = append(got, registry.result(id))
	}
	for seed := range got {
		want := fit(t, large, "--chains", "2", "--warmup", "100", "--draws", strconv.Itoa(longDraws), "--seed", strconv.Itoa(seed))
		sameBits(t, "a long run", got[seed], want)
	}
}
