package likelihood

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

// gradientError is the largest relative gap between the gradient and finite differences, in one model's parameters.
func (c trial) gradientError(t *testing.T, nodes, model int) (worst float64) {
	t.Helper()
	const h = 1e-5
	evaluate := evaluator(t, c.system, nodes, vec.Available()[0])
	got := evaluate(c.rows, c.theta)
	m := c.system.Models[model]
	for i := m.First; i < m.First+m.Size(); i++ {
		at := func(step float64) float64 {
			moved := slices.Clone(c.theta)
			moved[i] += step
			return evaluate(c.rows, moved)[len(moved)]
		}
		want := (at(h) - at(-h)) / (2 * h)
		worst = max(worst, math.Abs(got[i]-want)/(1+math.Abs(want)))
	}
	return worst
}

// The gradient holds the nodes fixed. In parameters that move them it is therefore only as
// exact as the quadrature, which converges slowly, since a spline's third derivative jumps.
func TestGradientsThroughASplineOfAContinuousConfounder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	const natural = "ns(u, knots = c(-0.5, 0.5), Boundary.knots = c(-2, 2))"
	for _, c := range []struct {
		outcome               string
		confounders, outcomes float64
	}{
		{"y ~ a * " + natural + " | binomial", 1e-3, 1e-6},
		{"y ~ a + bs(u, knots = 0, Boundary.knots = c(-4, 4)) | binomial", 1e-3, 1e-6},
		{"y ~ rcs(u, -1:1):z | ordinal", 1e-3, 1e-6},
		{"y ~ poly(u, 2, raw = TRUE) + I(scale(u, 1, 4)^3) | binomial", 1e-6, 1e-6},
		{"y ~ a + " + natural + " | gaussian", 1e-3, 1e-3},
	} {
		trial := newTrial(r, 20, "u ~ z | gaussian", c.outcome)
		for model, tolerance := range []float64{c.confounders, c.outcomes} {
			if gap := trial.gradientError(t, special.MaxNodes, model); !(gap <= tolerance) {
				t.Errorf("%s: in model %d the gradient is %v from finite differences", c.outcome, model, gap)
			}
		}
	}
}
