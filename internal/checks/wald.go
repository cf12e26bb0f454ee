package checks

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tally"
)

// difference is between two estimates of θ.
type difference struct {
	estimates  []float64
	covariance mat.Dense
	// freedom is that of the covariance, and is infinite without a design.
	freedom float64
}

// wald tests that the difference is zero in the given parameters. ok is false if that cannot be done.
func (d *difference) wald(parameters []int) (_ result.Agreement, ok bool) {
	n := len(parameters)
	if n == 0 || d.freedom < float64(n) {
		return result.Agreement{}, false
	}
	// Scaling to correlations keeps unlike units from looking singular.
	sd := func(i int) float64 { return math.Sqrt(d.covariance.At(i, i)) }
	z, correlation := mat.NewVecDense(n, nil), mat.NewSymDense(n, nil)
	for a, i := range parameters {
		z.SetVec(a, d.estimates[i]/sd(i))
		for b, j := range parameters[:a+1] {
			correlation.SetSym(a, b, d.covariance.At(i, j)/sd(i)/sd(j))
		}
	}
	var factor mat.Cholesky
	var solved mat.VecDense
	if !factor.Factorize(correlation) || factor.SolveVecTo(&solved, z) != nil {
		return result.Agreement{}, false
	}
	statistic := mat.Dot(z, &solved)
	if !(statistic < math.MaxFloat64) {
		return result.Agreement{}, false
	}
	return result.Agreement{Statistic: statistic, DF: n, P: special.WaldTail(statistic, n, d.freedom)}, true
}

// waldBeyond tests the later of some scores, allowing for having estimated the parameters of the first few.
func (d *difference) waldBeyond(nuisance int) (_ result.Agreement, ok bool) {
	all := make([]int, len(d.estimates))
	for j := range all {
		all[j] = j
	}
	with, withOK := d.wald(all)
	without, withoutOK := d.wald(all[:nuisance])
	if !withOK || !withoutOK && nuisance > 0 {
		return result.Agreement{}, false
	}
	test := result.Agreement{Statistic: max(0, with.Statistic-without.Statistic), DF: with.DF - without.DF}
	test.P = special.WaldTail(test.Statistic, test.DF, d.freedom-float64(without.DF))
	return test, true
}

// waldGiven is waldBeyond for some of the later scores. It passes over any score that earlier ones determine.
func (d *difference) waldGiven(nuisance int, tested []int) (test result.Agreement, ok bool) {
	// Less than this share of a score's variance is rounding.
	const ownShare = 1e-8
	order := make([]int, nuisance, nuisance+len(tested))
	for j := range order {
		order[j] = j
	}
	// Cholesky's method, which turns the scores into independent ones in turn.
	var roots [][]float64
	left := slices.Clone(d.estimates)
	for _, j := range append(order, tested...) {
		root := mat.Col(nil, j, &d.covariance)
		for _, earlier := range roots {
			floats.AddScaled(root, -earlier[j], earlier)
		}
		if !(root[j] > ownShare*d.covariance.At(j, j)) {
			continue
		}
		floats.Scale(1/math.Sqrt(root[j]), root)
		z := left[j] / root[j]
		floats.AddScaled(left, -z, root)
		roots = append(roots, root)
		if j >= nuisance {
			test.Statistic += z * z
			test.DF++
		}
	}
	if test.DF == 0 || d.freedom < float64(len(roots)) {
		return test, false
	}
	test.P = special.WaldTail(test.Statistic, test.DF, d.freedom-float64(len(roots)-test.DF))
	return test, true
}

// differenceOf is that of some scores' totals from their mean of zero.
func (s Subject) differenceOf(scores *tally.Moments) *difference {
	d := &difference{estimates: slices.Clone(scores.Totals), freedom: s.System.Design.Freedom()}
	d.covariance.CloneFrom(scores.Variance)
	return d
}

// sumOfScores gives each of some parameters a weight of 1 in a product.
func sumOfScores(parameters ...int) map[int]float64 {
	weights := map[int]float64{}
	for _, j := range parameters {
		weights[j] = 1
	}
	return weights
}
