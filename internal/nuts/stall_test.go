package nuts

import (
	"errors"
	"math"
	"testing"

	"github.com/bdfusion/bdf/internal/random"
)

// elsewhere is a normal density that is too narrow for the first coordinates, and far above the origin's.
func elsewhere(x, gradient []float64) (float64, error) {
	const precision = 1e7
	gradient[0], gradient[1] = -precision*(x[0]-1), -x[1]
	return -(precision*(x[0]-1)*(x[0]-1) + x[1]*x[1]) / 2, nil
}

// warmUp runs a chain until it keeps a draw or fails.
func warmUp(t *testing.T, target Target, config Config) (*Chain, error) {
	t.Helper()
	c, err := Start(target, config)
	if err != nil {
		t.Fatal(err)
	}
	for err == nil && c.State().Kept() == 0 {
		_, err = c.Step()
	}
	return c, err
}

func TestACollapsedStepEndsTheWarmup(t *testing.T) {
	// No linear metric straightens a thin ring.
	ring := func(x, gradient []float64) (float64, error) {
		const precision = 1e9
		radius := math.Hypot(x[0]-1, x[1])
		pull := -precision * (radius - 1) / radius
		gradient[0], gradient[1] = pull*(x[0]-1), pull*x[1]
		return -precision * (radius - 1) * (radius - 1) / 2, nil
	}
	for name, c := range map[string]struct {
		target       Target
		warmup, last int
		want         error
	}{
		"a ring":                   {ring, AutoWarmup, 275, ErrStalled},
		"a ring, in short warm-up": {ring, 80, 80, ErrStalled},
		"a higher mode":            {elsewhere, AutoWarmup, ProbeIterations, ErrEscaped},
	} {
		config := Config{Dimension: 2, Warmup: c.warmup, Key: random.Seed(1)}
		chain, err := warmUp(t, c.target, config)
		if !errors.Is(err, c.want) || chain.State().Iteration > c.last {
			t.Errorf("%s gave %v at iteration %d", name, err, chain.State().Iteration)
		}
		if _, again := Restore(c.target, config, *chain.State()).Step(); !errors.Is(again, c.want) {
			t.Errorf("%s gave %v when restored", name, again)
		}
	}
}

func TestAStepThatAMetricMendsIsNoStall(t *testing.T) {
	c, err := Start(elsewhere, Config{Dimension: 2, Warmup: AutoWarmup, Key: random.Seed(1), ShortOfMode: true})
	mostCutOffs := 0
	for err == nil && c.State().Kept() == 0 {
		_, err = c.Step()
		mostCutOffs = max(mostCutOffs, c.State().Tuning.CutOffs)
	}
	if err != nil || mostCutOffs < stalledCutOffs {
		t.Errorf("got %v, after %d trajectories were cut off", err, mostCutOffs)
	}
}
