package estimand

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/oracle"
)

// curve is the nonlinear column of rcs(x, c(-1, 0, 2)), from the textbook formula.
func curve(x float64) float64 {
	cube := func(knot float64) float64 { return math.Pow(max(0, x-knot), 3) }
	return (cube(-1) - 1.5*cube(0) + 0.5*cube(2)) / 9
}

// normalMean averages f over a normal law by the trapezoid rule.
func normalMean(mean, logSigma float64, f func(float64) float64) (sum float64) {
	const steps, width = 60, 0.1
	for i := -steps; i <= steps; i++ {
		e := float64(i) * width
		sum += width * distuv.UnitNormal.Prob(e) * f(mean+math.Exp(logSigma)*e)
	}
	return sum
}

func TestEffectsThroughSplinesEqualDirectIntegration(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	s := newSubject(r,
		"u ~ z | gaussian",
		"m ~ rcs(a, c(-1, 0, 2)) + u | gaussian",
		"y ~ rcs(a, c(-1, 0, 2)) + rcs(m, c(-1, 0, 2)) + rcs(u, c(-1, 0, 2)) | binomial")
	row := oracle.RandomRows(s.System, r, 1)
	z := oracle.People(s.System, row)[0]["z"]
	ofU, ofM, ofY := s.Theta[:3], s.Theta[3:8], s.Theta[8:]
	overU := func(f func(u float64) float64) float64 { return normalMean(ofU[0]+ofU[1]*z, ofU[2], f) }
	outcome := func(a, m, u float64) float64 {
		eta := ofY[0] + ofY[1]*a + ofY[2]*curve(a) + ofY[3]*m + ofY[4]*curve(m) + ofY[5]*u + ofY[6]*curve(u)
		return 1 / (1 + math.Exp(-eta))
	}
	// natural is E[Y(a, M(source))].
	natural := func(a, source float64) float64 {
		return overU(func(u float64) float64 {
			mean := ofM[0] + ofM[1]*source + ofM[2]*curve(source) + ofM[3]*u
			return normalMean(mean, ofM[4], func(m float64) float64 { return outcome(a, m, u) })
		})
	}
	const treated, control = 3, -0.5
	truths := map[string]float64{
		"TE":  natural(treated, treated) - natural(control, control),
		"NDE": natural(treated, control) - natural(control, control),
		"NIE": natural(treated, treated) - natural(treated, control),
		"CDE": overU(func(u float64) float64 { return outcome(treated, 1, u) - outcome(control, 1, u) }),
	}

	p, err := s.plan("exposure: {name: a, treated: 3, control: -0.5}\nmediator: m\neffects: [TE, NDE, NIE, {type: CDE, at: 1}]")
	if err != nil {
		t.Fatal(err)
	}
	s.checkExact(t, p, row, truths, 1e-5)
	for name, values := range s.run(t, p, gformula.Simulation, 4000, row) {
		s.checkMean(t, name, values, truths[name])
	}
}
