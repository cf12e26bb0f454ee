package comparator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
)

// corrector computes the two classical bias formulas from the external table.
// Both are for one exposure, one mediator, one confounder and covariates.
type corrector struct {
	*data
	// The variables, and the exposure's two values.
	a, m, u, y       int
	treated, control float64
	event            []string
	// covariates are the other columns, and mainEffects their terms in the analysis.
	covariates  []int
	mainEffects []string
	// notes says where a fit fell short of the formula's own.
	notes []string
}

// biasFormula gives the naive estimate's bias in each of the main table's patterns.
type biasFormula func(*corrector) ([]float64, error)

// correction also says why not to trust it.
func (d *data) correction(plan *estimand.Plan, method string, formula biasFormula) (bias []float64, warnings []string, err error) {
	c, err := d.newCorrector(plan)
	if err != nil {
		return nil, nil, err
	}
	if bias, err = formula(c); err != nil {
		return nil, nil, err
	}
	return bias, slices.Concat(d.brokenAssumptions(plan.Contrast, method), c.notes), nil
}

func (d *data) newCorrector(plan *estimand.Plan) (*corrector, error) {
	s, contrast := d.System, plan.Contrast
	switch {
	case len(contrast.Unmeasured) != 1 || len(contrast.Mediators) != 1:
		return nil, errors.New("it is for one unmeasured confounder and one mediator")
	case contrast.Time != "" || slices.ContainsFunc(s.Models, (*model.Model).MayEndEarly):
		return nil, errors.New("it is not for an outcome that may be censored")
	case d.Cohort == nil:
		return nil, errNoCohort
	case s.Design != nil || d.Cohort.Design != nil:
		return nil, errors.New("it is for independent rows of equal weight, and a table has a design")
	case contrast.Event == nil && s.ModelOf(s.Variable(contrast.Outcome)).Levels() != nil:
		return nil, fmt.Errorf("it is for one probability; choose it, as in outcome: {name: %s, event: LEVEL}", contrast.Outcome)
	}
	c := &corrector{
		data: d, event: contrast.Event,
		a: s.Variable(contrast.Exposure), m: s.Variable(contrast.Mediators[0]),
		u: s.Variable(contrast.Unmeasured[0]), y: s.Variable(contrast.Outcome),
	}
	var treatedErr, controlErr error
	c.treated, treatedErr = c.exposureValue(contrast.Treated)
	c.control, controlErr = c.exposureValue(contrast.Control)
	return c, cmp.Or(treatedErr, controlErr, c.findCovariates())
}

func (c *corrector) exposureValue(level string) (float64, error) {
	rule, err := gformula.BindRule(c.System, gformula.Rule{Variable: c.System.Variables[c.a].Name, Value: level})
	if err != nil {
		return 0, err
	}
	value, _ := rule.Constant() // the plan has checked that it is one
	return value, nil
}

func (c *corrector) findCovariates() error {
	hasRole := func(name string) bool { return slices.Contains([]int{c.a, c.m, c.u, c.y}, c.System.Variable(name)) }
	for _, m := range c.Analysis.Models {
		if !hasRole(m.Formula.Response) {
			return fmt.Errorf("it has no place for the modelled variable %s", m.Formula.Response)
		}
		exprs := m.Formula.Exprs() // the offsets come last
		for _, e := range exprs[:len(exprs)-len(m.Formula.Offsets)] {
			if !slices.ContainsFunc(e.Names(), hasRole) && !slices.Contains(c.mainEffects, e.String()) {
				c.mainEffects = append(c.mainEffects, e.String())
			}
		}
	}
	for _, name := range analysis.Variables(c.Analysis.Models) {
		if !hasRole(name) {
			c.covariates = append(c.covariates, c.System.Variable(name))
		}
	}
	return nil
}

func (c *corrector) name(v int) string { return formula.Quote(c.System.Variables[v].Name) }

func (c *corrector) sum(given ...int) string {
	terms := slices.Clone(c.mainEffects)
	for _, v := range given {
		terms = append(terms, c.name(v))
	}
	return cmp.Or(strings.Join(terms, " + "), "1")
}

// deltaGamma returns δ(z)·γ(z), at the mediator's reference level.
func (c *corrector) deltaGamma() ([]float64, error) {
	confounder := c.System.LevelValues(c.u)
	outcome := c.System.ModelOf(c.y)
	reference := 0.0
	if len(confounder) != 2 {
		return nil, errors.New("it is for a binary confounder")
	}
	if levels := c.System.LevelValues(c.m); len(levels) > 0 {
		reference = levels[0]
	}
	u, err := c.regress(model.Regression{Formula: c.name(c.u) + " ~ " + c.sum(c.a, c.m), Family: family.Binomial, Link: "logit"}, true)
	if err != nil {
		return nil, err
	}
	terms := []string{c.sum(c.a, c.m, c.u)}
	for _, offset := range c.Analysis.Models[outcome.Index].Formula.Offsets {
		terms = append(terms, "offset("+offset.String()+")")
	}
	y, err := c.regress(model.Regression{Formula: c.name(c.y) + " ~ " + strings.Join(terms, " + "), Family: outcome.Family, Link: family.Links(outcome.Family)[0]}, true)
	if err != nil {
		return nil, err
	}

	halfway := func(u float64) []float64 {
		return y.between(setting{c.a: c.treated, c.m: reference, c.u: u}, setting{c.a: c.control, c.m: reference, c.u: u})[0]
	}
	with, without := halfway(confounder[1]), halfway(confounder[0])
	bias, control := u.at(setting{c.a: c.treated, c.m: reference})[1], u.at(setting{c.a: c.control, c.m: reference})[1]
	for i := range bias {
		bias[i] = (bias[i] - control[i]) * (with[i] - without[i])
	}
	return bias, nil
}

// interaction returns B_ix(z), of VanderWeele (2010).
func (c *corrector) interaction() ([]float64, error) {
	us, ms := c.System.LevelValues(c.u), c.System.LevelValues(c.m)
	if c.System.ModelOf(c.u).Levels() == nil || c.System.ModelOf(c.m).Levels() == nil {
		return nil, errors.New("it is for a confounder and a mediator that have levels")
	}
	y, err := c.regress(c.System.ModelOf(c.y).Regression, true)
	conditional := func(response int, given ...int) (l law) {
		if err == nil {
			l, err = c.conditional(response, given...)
		}
		return l
	}
	uGivenAM := conditional(c.u, c.a, c.m)
	uAlone := conditional(c.u)
	mGivenAU := conditional(c.m, c.a, c.u)
	mGivenA := conditional(c.m, c.a)
	if err != nil {
		return nil, err
	}

	bias := make([]float64, c.main.Len())
	pU, pM := uAlone(nil), mGivenA(setting{c.a: c.control})
	for j, m := range ms {
		uTreated, uControl := uGivenAM(setting{c.a: c.treated, c.m: m}), uGivenAM(setting{c.a: c.control, c.m: m})
		for k, u := range us {
			yTreated, yControl := y.at(setting{c.a: c.treated, c.m: m, c.u: u})[0], y.at(setting{c.a: c.control, c.m: m, c.u: u})[0]
			pMGivenU := mGivenAU(setting{c.a: c.control, c.u: u})[j]
			for i := range bias {
				bias[i] += (yTreated[i]*uTreated[k][i]-yControl[i]*uControl[k][i])*pM[j][i] - (yTreated[i]-yControl[i])*pMGivenU[i]*pU[k][i]
			}
		}
	}
	return bias, nil
}
