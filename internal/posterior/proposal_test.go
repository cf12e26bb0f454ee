package posterior

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/random"
)

// withValues gives a posterior the shortcut to the values of a made-up likelihood.
func withValues(p *Posterior, f func(theta, gradient []float64) float64) *Posterior {
	p.Shortcuts = &Shortcuts{Value: func(_ int, thetas, out []float64) error {
		for k := range out {
			out[k] = f(thetas[k*size:(k+1)*size], make([]float64, size))
		}
		return nil
	}}
	return p
}

// If the draws have the stated density, weighting them gives any other density's mass and moments.
func TestProposalsHaveTheirStatedDensity(t *testing.T) {
	const draws, spread = 100_000, 1.3
	p, stream := &Proposal{Centre: []float64{0.3, -0.2}}, random.Seed(1).Stream()
	var masses, squares []float64
	for range draws {
		z := p.Draw(&stream)
		weight := math.Exp(-floats.Dot(z, z)/(2*spread*spread)-p.logDensity(z)) / (2 * math.Pi * spread * spread)
		masses = append(masses, weight)
		squares = append(squares, weight*z[0]*z[0]/(spread*spread))
	}
	for _, values := range [][]float64{masses, squares} {
		mean, sd := stat.MeanStdDev(values, nil)
		if !(math.Abs(mean-1) <= 4*sd/math.Sqrt(draws)) {
			t.Errorf("got %v ± %v, want 1", mean, sd/math.Sqrt(draws))
		}
	}
}

func TestTheTrialRefusesTwoModesAndHeavyTails(t *testing.T) {
	// Each is a log density in y[z], whose own prior is nearly flat.
	mixture := func(distance, share float64) func(float64) float64 {
		return func(x float64) float64 {
			return math.Log(math.Exp(-x*x/2) + share*math.Exp(-(x-distance)*(x-distance)/2) + 1e-300)
		}
	}
	for name, c := range map[string]struct {
		logDensity func(x float64) float64
		fault      string
	}{
		"a normal":            {func(x float64) float64 { return -x * x / 2 }, ""},
		"a mild skew":         {func(x float64) float64 { return 30 * (x/5 - math.Exp(x/5)) }, ""},
		"a near second mode":  {mixture(4, 0.5), "second mode"},
		"a far second mode":   {mixture(12, 0.5), "second mode"},
		"a small second mode": {mixture(-8.5, 0.05), "second mode"},
		"a t with 3":          {func(x float64) float64 { return -2 * math.Log1p(x*x/3) }, "heavy tail"},
	} {
		f := func(theta, gradient []float64) float64 {
			const h = 1e-4
			x := theta[2] - priorMean[2]
			clear(gradient)
			gradient[2] = (c.logDensity(x+h) - c.logDensity(x-h)) / (2 * h)
			return c.logDensity(x)
		}
		p := withValues(newPosterior(t, 100), f)
		g := findGeometry(t, p, f)
		if err := p.TryProposal(g, batched(f)); err != nil {
			t.Fatal(err)
		}
		if fault := g.Proposal.Fault; (fault == "") != (c.fault == "") || !strings.Contains(fault, c.fault) {
			t.Errorf("for %s the fault is %q, want %q", name, fault, c.fault)
		}
	}
}
