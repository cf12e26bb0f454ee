package inference

import (
	"context"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/vec"
)

// farPeak is a likelihood of three parameters that pins the last at 9.
type farPeak struct{}

func (farPeak) Run(_ context.Context, task *compute.Task, out []float64) error {
	const precision = 1e8
	clear(out)
	for k := range len(task.Thetas) / 3 {
		miss := task.Thetas[3*k+2] - 9
		out[4*k+2], out[4*k+3] = -precision*miss, -precision*miss*miss/2
	}
	return nil
}

// lastStates is a Journal that keeps no draws.
type lastStates []*nuts.State

func (j lastStates) State(chain int) (*nuts.State, error) { return j[chain], nil }
func (lastStates) Due(int) bool                           { return false }
func (lastStates) Draws(int) ([]float64, error)           { return nil, nil }

func (j lastStates) Commit(chain int, state *nuts.State, _ []float64) error {
	j[chain] = new(*state)
	return nil
}

func TestAStallHasOneMessageHoweverTheChainsAreRun(t *testing.T) {
	p := &Problem{
		System: oracle.Build("u ~ 1 | binomial", "y ~ u | binomial"),
		Prior: &prior.Prior{Blocks: []prior.Block{
			{Mean: []float64{0}, Covariance: [][]float64{{1}}, Inflation: []float64{1}},
			{Mean: []float64{0, 0}, Covariance: [][]float64{{1, 0}, {0, 1}}, Inflation: []float64{1, 1}},
		}},
		Settings: Settings{Seed: 1, Chains: 4, Warmup: nuts.AutoWarmup, Draws: 1000},
		Kernels:  vec.Available()[0], Workers: farPeak{}, Shards: 1,
	}
	atThePrior := &posterior.Geometry{Origin: make([]float64, 3), Axes: [][]float64{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}}
	journal := make(lastStates, 4)
	first := p.Sample(t.Context(), atThePrior, journal)
	if !invalid.Is(first) {
		t.Fatalf("got %v", first)
	}
	for _, want := range []string{"warm-up was stopped", "left the mode", "y[u] 9 standard deviations", "inference: robust"} {
		if !strings.Contains(first.Error(), want) {
			t.Errorf("%q lacks %q", first, want)
		}
	}

	resumed := p.Sample(t.Context(), atThePrior, journal)
	p.Lockstep = true
	inLockstep := p.Sample(t.Context(), atThePrior, make(lastStates, 4))
	for _, err := range []error{resumed, inLockstep} {
		if err == nil || err.Error() != first.Error() {
			t.Errorf("got %v, and at first %v", err, first)
		}
	}
}
