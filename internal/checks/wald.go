package checks

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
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
