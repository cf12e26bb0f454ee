package pool

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/simulate"
)

func TestPlacementIsBalancedAndMovesLittle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.Int64Range(1, 100), 1, 60).Draw(t, "sizes")
		capacities := slices.Repeat([]int64{1 << 40}, rapid.IntRange(1, 8).Draw(t, "workers"))
		before := rapid.SliceOfN(rapid.IntRange(nowhere, len(capacities)-1), len(sizes), len(sizes)).Draw(t, "owners")
		after, loads := place(sizes, before, capacities), make([]int64, len(capacities))
		for shard, owner := range after {
			loads[owner] += sizes[shard]
		}
		if slices.Max(loads)-slices.Min(loads) > slices.Max(sizes) || !slices.Equal(place(sizes, after, capacities), after) {
			t.Fatalf("the loads are %v, or the placement is not settled", loads)
		}
	})
	equal, roomy := []int64{5, 5, 5, 5, 5, 5}, []int64{99, 99, 99}
	for name, c := range map[string]struct {
		before, want []int
		capacities   []int64
	}{
		"a loss":     {[]int{0, 1, nowhere, 0, 1, nowhere}, []int{0, 1, 0, 0, 1, 1}, roomy[:2]},
		"a newcomer": {[]int{0, 1, 0, 1, 0, 1}, []int{2, 2, 0, 1, 0, 1}, roomy},
		"no room":    {slices.Repeat([]int{nowhere}, 6), []int{0, 1, 1, 1, nowhere, nowhere}, []int64{9, 15}},
		"no workers": {slices.Repeat([]int{nowhere}, 6), slices.Repeat([]int{nowhere}, 6), nil},
	} {
		if got := place(equal, c.before, c.capacities); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

// The only worker is replaced by one that DNS announces after the run has begun.
func TestWorkersAreFoundByPollingDNS(t *testing.T) {
	request := simulated(t, simulate.Designs()[0], 3000)
	first, stop := startWorker(t, "127.0.0.1:0")
	_, port, _ := net.SplitHostPort(first)
	var hosts atomic.Value
	hosts.Store([]string{"127.0.0.1"})
	defer func(system func(context.Context, string) ([]string, error)) { lookupHost = system }(lookupHost)
	lookupHost = func(context.Context, string) ([]string, error) { return hosts.Load().([]string), nil }
	if l, err := net.Listen("tcp", "127.0.0.2:0"); err != nil || l.Close() != nil {
		t.Skip("this system has only one loopback address")
	}
	startWorker(t, "127.0.0.2:"+port)
	want := must(must(fit.Open(t.Context(), request)).Run(t.Context()))

	var once sync.Once
	request.Pool = must(New(Options{Workers: []string{"dns:///localhost:" + port}, Placement: "workers"}))
	request.Progress = func(phase string, _, _ int64) {
		if phase == inference.PhaseSample {
			once.Do(func() { stop(); hosts.Store([]string{"127.0.0.2"}) })
		}
	}
	f := must(fit.Open(t.Context(), request))
	defer f.Close()
	got := must(f.Run(t.Context()))
	sessions := f.Problem.Workers.(*workers).sessions
	if !slices.Equal(got.Parameters, want.Parameters) || len(sessions) != 1 || sessions[0].address != "127.0.0.2:"+port {
		t.Error("the new worker did not finish the run with the same bits")
	}
}
