package checks

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/sandwich"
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
// estimate the rest as Î(B̂), with the sandwich covariance V. Compare that with the
// masked fit: the same estimator in the external table, with the covariance W. In
// one population their difference has mean 0 and the covariance V + W, even if the
// models are wrong, and its Wald statistic is chi-squared.
//
// Without a masked fit, compare with the external estimate θ̂_I. If one θ serves
// both tables, then
//
//	d = Î(B̂) - θ̂_I ≈ ε + J·(B̂ - B) - (θ̂_I - I),
//
// where J = ∂Î/∂B and ε is the main table's own error. So d has the covariance
// V + A·Σ·Aᵀ with A = [J, -1]. Wrong models can then be taken for different populations.
func (s Subject) Transportability(ctx context.Context, warnings *result.Warnings) (*result.Transportability, error) {
	external := s.externalEstimate()
	if len(external.tested) == 0 {
		return nil, nil
	}
	start := slices.Clone(s.Geometry.Origin)
	for i, p := range s.System.Parameters {
		if p.Bias {
			start[i] = external.theta[i]
		}
	}
	fit, err := s.GivenBias(ctx, s.Geometry, start)
	if err != nil {
		return nil, unlessInvalid(err)
	}
	meat, err := s.Meat(ctx)(s.Geometry.Nodes, fit.Theta)
	if err != nil {
		return nil, err
	}
	own := fit.Sandwich(meat)
	if masked := s.Prior.Masked; masked != nil {
		external.mask(s.System, masked, s.maskedCovariance(own))
	} else if err := external.propagateBias(fit); err != nil {
		return nil, err
	}

	d := difference{estimates: floats.SubTo(start, fit.Theta, external.theta), freedom: min(s.Prior.Freedom(), s.System.Design.Freedom())}
	d.covariance.Add(external.covariance, own)
	t := s.testModels(&d, external.tested)
	if t != nil && t.P < falseAlarms {
		s.warnOfDisagreement(t, warnings)
	} else if slices.ContainsFunc(fit.Unbounded, func(i int) bool { return slices.Contains(external.tested, i) }) {
		return nil, nil // an estimate without bound has a variance that would hide any conflict
	}
	return t, nil
}

// externalEstimate is what the main table's estimate is compared with.
type externalEstimate struct {
	theta      []float64
	covariance *mat.Dense
	// tested lists the parameters of I for which one source gave the whole covariance.
	tested []int
}

func (s Subject) externalEstimate() *externalEstimate {
	robust := s.Prior.Robust()
	size := len(s.System.Parameters)
	e := &externalEstimate{covariance: mat.NewDense(size, size, nil)}
	e.theta, _ = robust.Marginals()
	for _, m := range s.System.Models {
		block := robust.Blocks[m.Index]
		for i, p := range m.Parameters() {
			copy(e.covariance.RawRowView(m.First + i)[m.First:], block.ExternalCovariance()[i])
			if !p.Bias && block.Sampling != nil {
				e.tested = append(e.tested, m.First+i)
			}
		}
	}
	return e
}

// maskedCovariance is W, given V. A small table that misses a long tail gives both a
// low estimate and a low variance, and so false alarms. In one population the main
// table shows that tail, so W is raised to what V implies for as few of its rows.
func (s Subject) maskedCovariance(main mat.Symmetric) mat.Symmetric {
	masked := s.Prior.Masked
	size := len(masked.Parameters)
	w := mat.NewSymDense(size, slices.Concat(masked.Covariance...))
	if s.System.Design != nil { // V is then not that of independent rows
		return w
	}
	var implied mat.SymDense
	implied.SubsetSym(main, masked.Parameters)
	rows := s.Rows
	if s.System.Spec.Validation != nil { // V is that of the other rows
		rows = max(1, rows-masked.Rows)
	}
	implied.ScaleSym(float64(rows)/float64(masked.Rows), &implied)
	return sandwich.Raise(w, &implied, 1)
}

// mask takes the masked fit for the models that it has.
func (e *externalEstimate) mask(s *model.System, masked *prior.Masked, covariance mat.Symmetric) {
	replaced := func(i int) bool {
		name := s.Parameters[i].Model
		return s.Model(name).Mixed() || slices.ContainsFunc(masked.Parameters, func(j int) bool { return s.Parameters[j].Model == name })
	}
	e.tested = append(slices.DeleteFunc(e.tested, replaced), masked.Parameters...)
	slices.Sort(e.tested)
	for a, i := range masked.Parameters {
		e.theta[i] = masked.Estimates[a]
		for b, j := range masked.Parameters {
			e.covariance.Set(i, j, covariance.At(a, b))
		}
	}
}

// propagateBias turns the covariance Σ into A·Σ·Aᵀ.
func (e *externalEstimate) propagateBias(fit *posterior.Conditional) error {
	a, err := fit.Sensitivity()
	if err != nil {
		return err
	}
	for _, i := range e.tested {
		a.Set(i, i, -1)
	}
	var propagated mat.Dense
	propagated.Product(a, e.covariance, a.T())
	e.covariance = &propagated
	return nil
}

// testModels tests each model, and all together. Where a design has too few
// clusters for that, it takes the least of the models' p-values, by Bonferroni's bound.
func (s Subject) testModels(d *difference, tested []int) *result.Transportability {
	t := &result.Transportability{}
	for _, m := range s.System.Models {
		own := slices.DeleteFunc(slices.Clone(tested), func(i int) bool { return s.System.Parameters[i].Model != m.Name })
		if agreement, ok := d.wald(own); ok {
			agreement.Model = m.Name
			t.Models = append(t.Models, agreement)
		}
	}
	if t.Models == nil {
		return nil
	}
	overall, ok := d.wald(tested)
	if !ok {
		overall = leastAgreement(t.Models)
		overall.Model = ""
		overall.P = min(1, overall.P*float64(len(t.Models)))
	}
	t.Agreement = overall
	return t
}

func leastAgreement(models []result.Agreement) result.Agreement {
	return slices.MinFunc(models, func(a, b result.Agreement) int { return cmp.Compare(a.P, b.P) })
}

func (s Subject) warnOfDisagreement(t *result.Transportability, warnings *result.Warnings) {
	var names []string
	informative := false
	for _, m := range t.Models {
		if m.P < modelLevel || m.P == leastAgreement(t.Models).P {
			names = append(names, fmt.Sprintf("%s (p = %.2g)", m.Model, m.P))
			block := s.Prior.Blocks[s.System.Model(m.Model).Index]
			informative = informative || slices.Max(block.Inflation) < leastVagueInflation
		}
	}
	if s.System.Spec.Validation != nil {
		confounders := invalid.List(s.Plan.Contrast.Unmeasured)
		warnings.AddAs(result.Critical, result.ValidationSelected, "The rows that record %s are not like the others (p = %.2g). They differ in the model of %s. `validation: true` takes them for a random sample given the variables that have no model, so these effects may be biased. Remove that prior and `unmeasured: true`, and add `incomplete: model`, which lets the recording of %[1]s depend on anything that is recorded.",
			confounders, t.P, invalid.List(names))
		return
	}
	remedy := "The main table decides what it can identify, but the confounder's effects are borrowed and may differ too. See how much that matters with `bdf sweep`."
	if informative {
		remedy = "The prior is pulling the result towards the external population. Check that the variables are coded alike, set `borrow: confounder`, and see how much the confounder's effects matter with `bdf sweep`."
	}
	warnings.Add("transportability", "The external fit does not predict the main table (chi-squared %.1f on %d degrees of freedom, p = %.2g). They disagree in the model of %s. %s",
		t.Statistic, t.DF, t.P, invalid.List(names), remedy)
}
