package study

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// corrector computes the two classical bias formulas from the external table.
// Both are for one exposure, one mediator, one confounder and covariates.
type corrector struct {
	*Data
	main *frame.Frame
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

// setting fixes some variables.
type setting map[int]float64

// law gives, for each level or for the mean, a value for each of the main table's patterns.
type law func(at setting) [][]float64

func (d *Data) newCorrector(plan *estimand.Plan, main *frame.Frame) (*corrector, error) {
	s, contrast := d.System, plan.Contrast
	switch {
	case len(contrast.Unmeasured) != 1 || len(contrast.Mediators) != 1:
		return nil, errors.New("it is for one unmeasured confounder and one mediator")
	case d.Cohort == nil:
		return nil, errors.New("it needs the rows of one external table that has every variable")
	}
	c := &corrector{
		Data: d, main: main, event: contrast.Event,
		a: s.Variable(contrast.Exposure), m: s.Variable(contrast.Mediators[0]), u: s.Variable(contrast.Unmeasured[0]), y: s.Variable(contrast.Outcome),
	}
	for value, text := range map[*float64]string{&c.treated: contrast.Treated, &c.control: contrast.Control} {
		rule, err := gformula.BindRule(s, gformula.Rule{Variable: contrast.Exposure, Value: text})
		if err != nil {
			return nil, err
		}
		*value, _ = rule.Constant()
	}
	roles := []int{c.a, c.m, c.u, c.y}
	for _, m := range d.Analysis.Models {
		if name := m.Formula.Response; !slices.Contains(roles, s.Variable(name)) {
			return nil, fmt.Errorf("it has no place for the modelled variable %s", name)
		}
		for _, e := range m.Formula.Exprs()[:len(m.Formula.Exprs())-len(m.Formula.Offsets)] {
			if !slices.ContainsFunc(e.Names(), func(name string) bool { return slices.Contains(roles, s.Variable(name)) }) && !slices.Contains(c.mainEffects, e.String()) {
				c.mainEffects = append(c.mainEffects, e.String())
			}
		}
	}
	for _, name := range analysis.Variables(d.Analysis.Models) {
		if !slices.Contains(roles, s.Variable(name)) {
			c.covariates = append(c.covariates, s.Variable(name))
		}
	}
	return c, nil
}

func (c *corrector) name(v int) string { return formula.Quote(c.System.Variables[v].Name) }

func (c *corrector) sum(given ...int) string {
	terms := slices.Clone(c.mainEffects)
	for _, v := range given {
		terms = append(terms, c.name(v))
	}
	return cmp.Or(strings.Join(terms, " + "), "1")
}

// regression is a model fitted to the external table.
type regression struct {
	*corrector
	system *model.System
	theta  []float64
}

// regress falls back on Firth's penalty if the external table is separated and forgiving is set.
func (c *corrector) regress(r model.Regression, forgiving bool) (*regression, error) {
	spec := model.Spec{Variables: slices.Clone(c.System.Variables), Models: []model.Regression{r}}
	for v := range spec.Variables {
		spec.Variables[v].Unmeasured = false
	}
	system, err := model.Compile(spec)
	if err != nil {
		return nil, err
	}
	fit, err := mle.Fit(system, system.Models[0], c.Cohort, false, c.Kernels)
	if errors.As(err, new(*mle.UnboundedError)) && forgiving {
		c.notes = append(c.notes, fmt.Sprintf("%s is separated in the external table, so it has Firth's penalty.", r.Formula))
		fit, err = mle.Fit(system, system.Models[0], c.Cohort, true, c.Kernels)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be fitted to the external table: %w", r.Formula, err)
	}
	return &regression{c, system, fit.Mean}, nil
}

// between is the law at the mean of the predictors under each setting.
func (r *regression) between(settings ...setting) [][]float64 {
	b, m := tape.NewBuilder(), r.system.Models[0]
	predictors := make([]tape.Value, m.Equations+len(m.Extras))
	for _, at := range settings {
		values := r.system.Observed(b)
		for _, v := range slices.Sorted(maps.Keys(at)) {
			values[v] = b.Const(at[v])
		}
		for j, p := range m.Design(b, values).Predictors {
			predictors[j] = b.Add(predictors[j], b.Scale(1/float64(len(settings)), p))
		}
	}
	var keep []tape.Value
	if finite, ok := m.Law.(family.Finite); ok {
		keep = finite.Probabilities(b, predictors)
	} else {
		keep = []tape.Value{m.Law.(family.Numeric).Mean(b, predictors)}
	}
	if m.Response == r.y && r.event != nil {
		event := tape.Zero
		for _, level := range r.event {
			event = b.Add(event, keep[slices.Index(m.Levels(), level)])
		}
		keep = []tape.Value{event}
	}
	return b.Compile(r.Kernels, keep...).Columns(tape.RowsOf(r.main), tape.Draw{Theta: r.theta})
}

func (r *regression) at(at setting) [][]float64 { return r.between(at) }

// deltaGamma returns δ(z)·γ(z), at the mediator's reference level.
func (c *corrector) deltaGamma() ([]float64, error) {
	confounder, outcome, reference := c.System.LevelValues(c.u), c.System.ModelOf(c.y), 0.0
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
	uGivenAM, uAlone, mGivenAU, mGivenA := conditional(c.u, c.a, c.m), conditional(c.u), conditional(c.m, c.a, c.u), conditional(c.m, c.a)
	if err != nil {
		return nil, err
	}

	bias, pU, pM := make([]float64, c.main.Len()), uAlone(nil), mGivenA(setting{c.a: c.control})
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

// conditional estimates the law of a response given the covariates and some
// other variables: by its cells if none is empty, and otherwise by the logistic
// model with the most interactions that can be fitted.
func (c *corrector) conditional(response int, given ...int) (law, error) {
	if saturated := c.cells(response, given); saturated != nil {
		return saturated, nil
	}
	const mostTerms = 6 // with more, pairs alone would be too many
	r := model.Regression{Family: family.Categorical, Link: "logit"}
	if terms := len(c.mainEffects) + len(given); terms > 2 && terms <= mostTerms {
		r.Formula = fmt.Sprintf("%s ~ (%s)^2", c.name(response), c.sum(given...))
		if fit, err := c.regress(r, false); err == nil {
			c.noteUnsaturated(response, given, "interactions in pairs")
			return fit.at, nil
		}
	}
	r.Formula = c.name(response) + " ~ " + c.sum(given...)
	fit, err := c.regress(r, true)
	if err != nil {
		return nil, err
	}
	c.noteUnsaturated(response, given, "main effects alone")
	return fit.at, nil
}

func (c *corrector) noteUnsaturated(response int, given []int, used string) {
	c.notes = append(c.notes, fmt.Sprintf("The external table has too few rows for a saturated model of %s given %s, so it has %s.", c.name(response), c.sum(given...), used))
}

// cells returns the external table's own proportions, or nil if it lacks a cell that is needed.
func (c *corrector) cells(response int, given []int) law {
	levels := c.System.LevelValues(response)
	key := func(rows *frame.Frame, i int, at setting) string {
		var values []float64
		for _, v := range slices.Concat(c.covariates, given) {
			if x, isSet := at[v]; isSet {
				values = append(values, x)
			} else {
				values = append(values, rows.Columns[v][i])
			}
		}
		return string(frame.AppendFloats(nil, values))
	}
	counts := map[string][]float64{}
	for i, count := range c.Cohort.Counts {
		k := key(c.Cohort, i, nil)
		if counts[k] == nil {
			counts[k] = make([]float64, len(levels))
		}
		counts[k][slices.Index(levels, c.Cohort.Columns[response][i])] += count
	}

	lookUp := func(at setting) [][]float64 {
		p := frame.New(len(levels), c.main.Len()).Columns
		for i := range c.main.Len() {
			cell := counts[key(c.main, i, at)]
			if cell == nil {
				return nil
			}
			for k, count := range cell {
				p[k][i] = count / floats.Sum(cell)
			}
		}
		return p
	}
	settings := []setting{{}}
	for _, v := range given {
		values := c.System.LevelValues(v)
		if v == c.a {
			values = []float64{c.control, c.treated}
		}
		if v == c.a && response == c.m { // the formula needs the mediator only under control
			values = values[:1]
		}
		var longer []setting
		for _, at := range settings {
			for _, x := range values {
				longer = append(longer, maps.Clone(at))
				longer[len(longer)-1][v] = x
			}
		}
		settings = longer
	}
	if slices.ContainsFunc(settings, func(at setting) bool { return lookUp(at) == nil }) {
		return nil
	}
	return lookUp
}
