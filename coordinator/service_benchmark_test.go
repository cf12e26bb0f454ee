package coordinator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

func percentile95(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[(len(times)*95+99)/100-1]
}

// BenchmarkSmallBesideLong gives the 95th percentile of a small estimate's time beside two long
// runs that use every core, as a ratio to that on an idle service. Give it -benchtime 100x.
func BenchmarkSmallBesideLong(b *testing.B) {
	const mostRatio = 5
	tables := b.TempDir()
	if err := simulate.Write(b.Context(), simulate.Request{Design: simulate.Wide(), Rows: 100_000, ExternalRows: 2000, Seed: 1}, tables); err != nil {
		b.Fatal(err)
	}
	long := &bdfv1.Analysis{Text: string(must(os.ReadFile(filepath.Join(tables, "analysis.yaml")))), Settings: &bdfv1.Settings{Draws: new(int32(100_000))}}
	small := inline(paper(b), 0)
	small.Settings = nil
	api := connect(b, ServerOptions{DataDir: tables})
	estimate := func() time.Duration {
		began := time.Now()
		must(api.Estimate(b.Context(), &bdfv1.EstimateRequest{Analysis: small}))
		return time.Since(began)
	}

	ids := make([]string, 2)
	for i := range ids {
		ids[i] = must(api.StartRun(b.Context(), &bdfv1.StartRunRequest{Analysis: long})).GetRun().GetId()
	}
	get := func(id string) *bdfv1.Run {
		return must(api.GetRun(b.Context(), &bdfv1.GetRunRequest{Id: id})).GetRun()
	}
	for _, id := range ids {
		for _, phase := range []string{"warmup", "sampling"} {
			eventually(b, "a long run reaches "+phase, func() bool {
				return slices.Contains([]string{phase, "sampling"}, get(id).GetProgress().GetPhase())
			})
		}
	}
	iterations := func() int64 { return get(ids[0]).GetProgress().GetDone() + get(ids[1]).GetProgress().GetDone() }
	// pace returns the long runs' iterations a second while something is done.
	pace := func(do func()) float64 {
		before, began := iterations(), time.Now()
		do()
		return float64(iterations()-before) / time.Since(began).Seconds()
	}
	alone := pace(func() { time.Sleep(5 * time.Second) })
	var busy, idle []time.Duration
	beside := pace(func() {
		for b.Loop() {
			busy = append(busy, estimate())
		}
	})
	for _, id := range ids {
		if state := get(id).GetState(); state != bdfv1.RunState_RUN_STATE_RUNNING {
			b.Fatalf("a long run is %v", state)
		}
		must(api.DeleteRun(b.Context(), &bdfv1.DeleteRunRequest{Id: id}))
	}
	for range busy {
		idle = append(idle, estimate())
	}

	ratio := percentile95(busy).Seconds() / percentile95(idle).Seconds()
	b.ReportMetric(percentile95(idle).Seconds(), "idle-p95-s")
	b.ReportMetric(percentile95(busy).Seconds(), "busy-p95-s")
	b.ReportMetric(ratio, "p95-ratio")
	b.ReportMetric(beside/alone, "long-runs-pace")
	if ratio > mostRatio {
		b.Errorf("the ratio is %.1f, and should be at most %d", ratio, mostRatio)
	}
}

// storeOf returns a store of finished runs, which no coordinator has yet seen.
func storeOf(b *testing.B, runs int) string {
	b.Helper()
	original, folder := b.TempDir(), b.TempDir()
	must(Fit(b.Context(), filepath.Join(paper(b), "analysis.yaml"), Settings{Draws: new(20)}, Options{Store: original, Run: "run"}))
	for i := range runs {
		name := filepath.Join(folder, fmt.Sprintf("run-%05d", i))
		if err := errors.Join(os.Link(filepath.Join(original, "run.bdf"), name+".bdf"), os.Mkdir(name+".shards", 0o700)); err != nil {
			b.Fatal(err)
		}
	}
	return folder
}

// BenchmarkStoredRuns times start-up and a page of ten runs, in a small store and a large one.
// A first start, which makes the index, must read every run.
func BenchmarkStoredRuns(b *testing.B) {
	for _, runs := range []int{10, 10_000} {
		folder := storeOf(b, runs)
		serve := func(b *testing.B) (address string, stop func()) {
			return background(b, func(ctx context.Context, ready func(net.Addr)) error {
				return Serve(ctx, ServerOptions{Options: Options{Store: folder}, Listen: "127.0.0.1:0", Ready: ready})
			})
		}
		restart := func(b *testing.B) {
			_, stop := serve(b)
			b.StopTimer()
			stop()
			b.StartTimer()
		}
		// touch has it seem that a run has just been added or deleted, as in a store that is in use.
		touch := func(b *testing.B) {
			if err := os.Chtimes(folder, time.Now(), time.Now()); err != nil {
				b.Fatal(err)
			}
		}
		began := time.Now()
		restart(b)
		firstStart := time.Since(began)
		b.Run(fmt.Sprint("start/", runs), func(b *testing.B) {
			for b.Loop() {
				touch(b)
				restart(b)
			}
			b.ReportMetric(firstStart.Seconds(), "first-start-s")
		})
		b.Run(fmt.Sprint("page/", runs), func(b *testing.B) {
			address, _ := serve(b)
			api := bdfv1.NewEstimatorClient(dial(b, address, transport.Security{}, transport.Coordinator))
			for b.Loop() {
				touch(b)
				if page := must(api.ListRuns(b.Context(), &bdfv1.ListRunsRequest{PageSize: 10})); len(page.GetRuns()) != 10 {
					b.Fatalf("the page is %v", page)
				}
			}
		})
	}
}
