package checks

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
)

const (
	// The warning is given at falseAlarms, and then names the models at modelLevel.
	falseAlarms = 0.01
	modelLevel  = 0.05
	// A prior that is inflated by less than this still pulls on what the main table identifies.
	leastVagueInflation = 10
)

// Transportability tests whether the external fit predicts the law of the
// measured variables that the main table shows. It returns nil if it cannot.
//
// Hold the bias parameters B at their external estimate, and let the main table
// estimate the rest as Î(B̂). If one θ serves both tables, then
//
//	d = Î(B̂) - θ̂_I ≈ ε + J·(B̂ - B) - (θ̂_I - I),
//
// where J = ∂Î/∂B and ε is the main table's own error. So d has the covariance
// V + A·Σ·Aᵀ with A = [J, -1], and its Wald statistic is chi-squared.
func (s Subject) Transportability(ctx context.Context, warnings *result.Warnings) (*result.Transportability, error) {
	external, _ := s.Prior.Marginals()
	sampling, tested := s.externalCovariance()
	all := slices.Concat(tested...)
	if all == nil {
		return nil, nil
	}

	start := slices.Clone(s.Geometry.Origin)
	for i, p := range s.System.Parameters {
		if p.Bias {
			start[i] = external[i]
		}
	}
	fit, err := s.GivenBias(ctx, s.Geometry, start)
	if err != nil {
		return nil, unlessInvalid(err)
	}
	a, err := fit.Sensitivity()
	if err != nil {
		return nil, err
	}
	for _, i := range all {
		a.Set(i, i, -1)
	}
	var covariance mat.Dense
	covariance.Product(a, sampling, a.T())
	covariance.Add(&covariance, fit.Covariance)

	overall, ok := wald(fit.Theta, external, &covariance, all)
	if !ok {
		return nil, nil
	}
	t := &result.Transportability{Agreement: overall}
	for _, m := range s.System.Models {
		if own, ok := wald(fit.Theta, external, &covariance, tested[m.Index]); ok {
			own.Model = m.Name
			t.Models = append(t.Models, own)
		}
	}
	if t.P < falseAlarms {
		s.warnOfDisagreement(t, warnings)
	}
	return t, nil
}

// externalCovariance returns Σ, and for each model the parameters that can be
// tested: those of I, where one source gave their whole covariance.
func (s Subject) externalCovariance() (sampling *mat.Dense, tested [][]int) {
	size := len(s.System.Parameters)
	sampling = mat.NewDense(size, size, nil)
	tested = make([][]int, len(s.System.Models))
	for _, m := range s.System.Models {
		block := s.Prior.Blocks[m.Index]
		covariance := block.Sampling
		if covariance == nil {
			covariance = block.Covariance
		}
		for i, p := range m.Parameters() {
			copy(sampling.RawRowView(m.First + i)[m.First:], covariance[i])
			if !p.Bias && block.Sampling != nil {
				tested[m.Index] = append(tested[m.Index], m.First+i)
			}
		}
	}
	return sampling, tested
}

// wald tests that two estimates agree in the given parameters.
func wald(first, second []float64, covariance *mat.Dense, parameters []int) (_ result.Agreement, ok bool) {
	n := len(parameters)
	if n == 0 {
		return result.Agreement{}, false
	}
	// Scaling to correlations keeps unlike units from looking singular.
	sd := func(i int) float64 { return math.Sqrt(covariance.At(i, i)) }
	d, v := mat.NewVecDense(n, nil), mat.NewSymDense(n, nil)
	for a, i := range parameters {
		d.SetVec(a, (first[i]-second[i])/sd(i))
		for b, j := range parameters[:a+1] {
			v.SetSym(a, b, covariance.At(i, j)/sd(i)/sd(j))
		}
	}
	var factor mat.Cholesky
	var solved mat.VecDense
	if !factor.Factorize(v) || factor.SolveVecTo(&solved, d) != nil {
		return result.Agreement{}, false
	}
	statistic := mat.Dot(d, &solved)
	return result.Agreement{Statistic: statistic, DF: n, P: special.ChiSquaredTail(statistic, n)}, statistic < math.MaxFloat64
}

func (s Subject) warnOfDisagreement(t *result.Transportability, warnings *result.Warnings) {
	least := slices.MinFunc(t.Models, func(a, b result.Agreement) int { return cmp.Compare(a.P, b.P) }).P
	var names []string
	informative := false
	for _, m := range t.Models {
		if m.P < modelLevel || m.P == least {
			names = append(names, fmt.Sprintf("%s (p = %.2g)", m.Model, m.P))
			block := s.Prior.Blocks[s.System.ModelOf(s.System.Variable(m.Model)).Index]
			informative = informative || slices.Max(block.Inflation) < leastVagueInflation
		}
	}
	remedy := "The main table decides what it can identify, but the confounder's effects are borrowed and may differ too. See how much that matters with `bdf sweep`."
	if informative {
		remedy = "The prior is pulling the result towards the external population. Check that the variables are coded alike, set `borrow: confounder`, and see how much the confounder's effects matter with `bdf sweep`."
	}
	warnings.Add("transportability", "The external fit does not predict the main table (chi-squared %.1f on %d degrees of freedom, p = %.2g). They disagree in the model of %s. %s",
		t.Statistic, t.DF, t.P, invalid.List(names), remedy)
}
