package likelihood

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/vec"
)

func TestStepsAndKinksAreFound(t *testing.T) {
	for _, c := range []struct {
		terms           string
		at              []float64
		stepped, hidden bool
	}{
		{terms: "I(u > 0.5) + I(u > 0.5):z", at: []float64{0.5}, stepped: true},
		{terms: "cut(u, c(-Inf, -1, 0, 140, Inf))", at: []float64{-1, 0, 140}, stepped: true},
		{terms: "ifelse(abs(u) > 2, 3, 1)", at: []float64{-2, 0, 2}, stepped: true},
		{terms: "pmax(u - 30, 0) + ifelse(u < 2, u, 0)", at: []float64{2, 30}},
		{terms: "I(u^2)"},
		{terms: "I(u > z)", hidden: true},
	} {
		s := oracle.Build("u ~ z | gaussian", "y ~ "+c.terms+" | binomial")
		got := breaksIn(s, s.Variable("u"))
		if len(got.at) != len(c.at) || !floats.EqualApprox(got.at, c.at, 1e-12) || got.stepped != c.stepped || hasHiddenBreak(s) != c.hidden {
			t.Errorf("%s has the breaks %+v, and hidden ones: %v", c.terms, got, hasHiddenBreak(s))
		}
	}
}

// The integrals are taken again by a fine sum in u itself, with a cell's edge at each break.
func TestSpreadNodesFollowStepsAndPeaks(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		term  string
		of    func(u float64) float64
		sigma float64
		nodes int
	}{
		{"I(u > 0.5)", func(u float64) float64 { return max(0, math.Copysign(1, u-0.5)) }, 1, 24},
		{"pmax(u, 1)", func(u float64) float64 { return max(u, 1) }, 0.5, 1024},
		{"I(u^2)", func(u float64) float64 { return u * u }, 0.1, 1024},
	} {
		trial := newTrial(r, 5, "u ~ z | gaussian", "y ~ "+c.term+" | gaussian")
		s, rows := trial.system, trial.rows
		z, y := rows.Columns[s.Variable("z")], rows.Columns[s.Variable("y")]
		for i := range y {
			y[i] = 0.1 + 0.9*c.of(float64(i)-1.7)
		}
		bySum := func(theta []float64) (total float64) {
			const width = 1.0 / 2048
			normal := func(x, mean, logSD float64) float64 {
				return math.Exp(-math.Pow((x-mean)/math.Exp(logSD), 2)/2 - logSD)
			}
			for i, count := range rows.Counts {
				var sum float64
				for u := -10 + width/2; u < 10; u += width {
					sum += width * normal(u, theta[0]+theta[1]*z[i], theta[2]) * normal(y[i], theta[3]+theta[4]*c.of(u), theta[5])
				}
				total += count * math.Log(sum)
			}
			return total
		}

		theta := []float64{0.2, 0.3, 0.1, 0.1, 0.9, math.Log(c.sigma)}
		got := evaluator(t, s, c.nodes, vec.Available()[0])(rows, theta)
		want := make([]float64, len(theta), len(got))
		for i := range theta {
			const h = 1e-5
			up, down := slices.Clone(theta), slices.Clone(theta)
			up[i] += h
			down[i] -= h
			want[i] = (bySum(up) - bySum(down)) / (2 * h)
		}
		if want = append(want, bySum(theta)); !floats.EqualApprox(got, want, 1e-5) {
			t.Errorf("%s: the gradient and log likelihood are %v, want %v", c.term, got, want)
		}
	}
}
