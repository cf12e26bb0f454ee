package likelihood

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/vec"
)

func TestGradientsThroughASplineOfAContinuousConfounder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	const natural = "ns(u, knots = c(-0.5, 0.5), Boundary.knots = c(-2, 2))"
	for outcome, tolerance := range map[string]float64{
		"y ~ a * " + natural + " | binomial":                                 1e-6,
		"y ~ a + bs(u, knots = 0, Boundary.knots = c(-4, 4)) | binomial":     1e-6,
		"y ~ rcs(u, -1:1):z + cut(u, c(-Inf, 0, Inf)) | ordinal":             1e-6,
		"y ~ poly(u, 2, raw = TRUE) + I(scale(u, 1, 2)^3) | binomial probit": 1e-6,
		// Here the nodes move with θ, so the gradient is only as exact as the quadrature.
		"y ~ a + " + natural + " | gaussian": 1e-4,
	} {
		s := oracle.Build("u ~ z | gaussian", outcome)
		rows, theta := oracle.RandomRows(s, r, 20), oracle.RandomTheta(s, r)
		evaluate := evaluator(t, s, 32, vec.Available()[0])
		got := evaluate(rows, theta)
		for i, p := range s.Parameters {
			if p.Model == "u" && len(s.Models[1].Columns[1].Parts[0].Jumps) > 0 {
				continue // a step in u has no derivative in its location or scale at fixed nodes
			}
			const h = 1e-5
			at := func(step float64) float64 {
				moved := slices.Clone(theta)
				moved[i] += step
				return evaluate(rows, moved)[len(theta)]
			}
			if want := (at(h) - at(-h)) / (2 * h); !(math.Abs(got[i]-want) <= tolerance*(1+math.Abs(want))) {
				t.Errorf("%s: the derivative in %s is %v, and finite differences give %v", outcome, p, got[i], want)
			}
		}
	}
}
