package analysis

import (
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

func (m Model) competesWith(other Model) bool {
	return m.Formula.Surv != nil && other.Formula.Surv != nil && m.Formula.Surv.Clock() == other.Formula.Surv.Clock()
}

// survivalModelOf names the first model whose Surv() reads a column, or is empty.
func (a *Analysis) survivalModelOf(column string) string {
	for _, m := range a.Models {
		if m.Formula.Surv != nil && slices.Contains(m.Formula.ResponseColumns(), column) {
			return m.Formula.Response
		}
	}
	return ""
}

// MeasureOf returns what an effect on a time to an event compares, and when.
func (a *Analysis) MeasureOf(e Effect) (measure string, horizon float64) {
	return cmp.Or(e.Measure.Value, result.Risk), cmp.Or(e.Horizon, a.Horizon).Value
}

// checkSurvival checks all that has to do with time in one model.
func (a *Analysis) checkSurvival(i int) error {
	m := a.Models[i]
	traits, name := m.Traits(), m.Formula.Response
	switch {
	case m.Formula.Surv == nil && traits.TimeToEvent():
		return m.Errorf(`%s model needs a time and an event; write the response as in "Surv(time, event) ~ …", with the quotes`, traits.WithArticle())
	case m.Formula.Surv != nil && !traits.TimeToEvent():
		return m.Errorf("a Surv() response cannot be %s; use the family %s", m.Family, alternatives(family.NamesWhere((*family.Descriptor).TimeToEvent)))
	case !traits.Intervals && (m.Breaks != nil || m.Varying != nil):
		return m.Errorf("`breaks` and `varying` belong to a %s model, and that of %s is %s; remove them, or change the family", family.Piecewise, name, m.Family)
	case m.Formula.Surv == nil:
		return nil
	case a.Model(name) != i:
		return m.Errorf("two models are called %s; give each cause its own `name`, as in {name: cancer, formula: …}", name)
	}
	for _, term := range m.Varying {
		if m.Formula.FindTerm(term.Value) < 0 {
			return term.Errorf("%q is not one term of the model of %s; %s", term.Value, name, invalid.Choices(term.Value, m.Formula.TermNames()))
		}
	}
	return cmp.Or(m.checkSpecialTerms(), a.checkSurvColumns(m), a.checkClock(i))
}

// checkSpecialTerms says what to write for the calls that only coxph understands.
func (m Model) checkSpecialTerms() error {
	for _, e := range m.Formula.Exprs() {
		if e.Kind != formula.Call {
			continue
		}
		inner := e.Args[0]
		switch e.Text {
		case "strata":
			return m.Errorf("for a baseline hazard in each stratum, write factor(%s) in place of %s, with `family: piecewise` and `varying: [factor(%[1]s)]`", inner, e)
		case "tt":
			return m.Errorf("for a coefficient that changes with time, write %s in place of %s, with `family: piecewise` and `varying: [%[1]s]`", inner, e)
		case "cluster", "frailty":
			return m.Errorf("remove %s; for clustered rows, %s", e, formula.ClusterAdvice(inner.String()))
		}
	}
	return nil
}

func (a *Analysis) checkSurvColumns(m Model) error {
	name, followUp := m.Formula.Response, m.Formula.Surv.FollowUp()
	for _, column := range m.Formula.ResponseColumns() {
		if j := a.ModelOf(column); j >= 0 {
			return m.Errorf("%s is in this Surv() and has its own model, on line %d; keep one of the two", column, a.Models[j].Line)
		}
	}
	for _, other := range a.Models {
		for _, column := range other.Formula.Predictors() {
			switch {
			case slices.Contains(followUp, column):
				return other.Errorf("%s is known only when follow-up ends, so it cannot be a predictor; remove it. For an effect that changes with time, use `varying`", column)
			case column == name:
				return m.Errorf("%s names this time to an event, and is a predictor on line %d; give the model another `name`, or remove that term", name, other.Line)
			}
		}
	}
	return nil
}

// checkClock refuses causes that seem meant to compete, and would be taken as unrelated.
func (a *Analysis) checkClock(i int) error {
	m := a.Models[i]
	own := m.Formula.Surv
	isOwnTime := func(column string) bool {
		return slices.Contains(own.Exit.Names(), column) && slices.Contains(own.FollowUp(), column)
	}
	for _, other := range a.Models[:i] {
		if theirs := other.Formula.Surv; theirs != nil && !m.competesWith(other) && slices.ContainsFunc(theirs.Exit.Names(), isOwnTime) {
			return m.Errorf("%s and %s share a time column, so they are competing causes, but their times differ: %s and %s; write both alike",
				other.Formula.Response, m.Formula.Response, theirs.Clock(), own.Clock())
		}
	}
	return nil
}

// checkMeasure checks an effect's measure, horizon and scale against the outcome.
func (a *Analysis) checkMeasure(e *Effect) error {
	outcome := a.Models[a.Model(a.Outcome.Value)]
	measure, horizon := a.MeasureOf(*e)
	switch {
	case outcome.Formula.Surv == nil && e.Measure.Given():
		return e.Measure.Errorf("`measure` is for an outcome with a Surv() response, and %s is %s; remove it", a.Outcome.Value, outcome.Family)
	case outcome.Formula.Surv == nil && horizon > 0:
		return cmp.Or(e.Horizon, a.Horizon).Errorf("`horizon` is for an outcome with a Surv() response, and %s is %s; remove it", a.Outcome.Value, outcome.Family)
	case outcome.Formula.Surv == nil:
	case horizon == 0:
		return e.Errorf("%s needs a `horizon`, the time by which %s is counted; add one to the analysis in the units of %s, as in horizon: 60 for five years in months",
			e.Name, a.Outcome.Value, outcome.Formula.Surv.Exit)
	case measure == result.RMST && e.Scale != result.Difference && e.Scale != result.Ratio:
		return e.Errorf("an rmst is a time and not a probability; use scale: difference or ratio, or measure: risk")
	}
	return nil
}
