package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
)

// What becomes of a row that lacks a modelled variable.
const (
	IncompleteDrop  = "drop"
	IncompleteModel = "model"
)

// KeepsIncomplete reports whether a missing variable that has a model is summed out of its row.
func (a *Analysis) KeepsIncomplete() bool { return a.Incomplete.Value == IncompleteModel }

// CanSumOut reports whether some models could keep a row that lacks a column: it is
// the response of one, or serves only as a time or an event.
func CanSumOut(models []Model, column string) bool {
	inSurv := slices.ContainsFunc(models, func(m Model) bool {
		return m.Formula.Surv != nil && slices.Contains(m.Formula.ResponseColumns(), column)
	})
	own := Analysis{Models: models}
	if inSurv {
		return own.ModelOf(column) < 0 && !own.isPredictor(column)
	}
	return own.ModelOf(column) >= 0
}

// Validation returns the source that is a part of the main table, or nil.
func (a *Analysis) Validation() *Source {
	if at := slices.IndexFunc(a.Priors, func(s Source) bool { return s.Validation }); at >= 0 {
		return &a.Priors[at]
	}
	return nil
}

func (a *Analysis) checkValidation() error {
	first := a.Validation()
	for i := range a.Priors {
		s := &a.Priors[i]
		switch {
		case !s.Validation:
		case s != first:
			return s.Errorf("`validation: true` is already on line %d; keep one", first.Line)
		case a.Data.Paths == nil:
			return s.Errorf("`validation: true` takes its rows from the main table, and `data` is missing; name it, as in data: registry.csv")
		case len(a.Unmeasured()) == 0:
			return s.Errorf("`validation: true` serves the variables that only some rows record, and no model is marked so; add `unmeasured: true` to the confounder's model")
		}
	}
	return nil
}

// Draft is a model that the analysis lacks.
type Draft struct{ Column, Family string }

// DraftModels writes the lines that would give some covariates models, which go before the
// others. Each reads the covariates that have no gaps, and those drafted before it.
//
// A covariate that is filled in without regard to the exposure no longer confounds it. So
// the last line, if the exposure has no model, gives it one, of the family that familyOf says.
func (a *Analysis) DraftModels(columns []string, familyOf func(column string) string) (lines []string) {
	exposure := a.Exposure.Name.Value
	var terms []string
	for _, name := range a.unmodelled() {
		if a.role(name) == "" && !a.MayBeEmpty(name) && !slices.Contains(columns, name) {
			terms = append(terms, formula.Quote(name))
		}
	}
	columns = slices.DeleteFunc(slices.Clone(columns), func(name string) bool { return name == exposure })
	if exposure != "" && a.Model(exposure) < 0 {
		columns = append(columns, exposure)
	}
	for _, name := range columns {
		right := strings.Join(terms, " + ")
		if terms == nil {
			right = "1"
		}
		lines = append(lines, fmt.Sprintf("- {formula: %q, family: %s}", formula.Quote(name)+" ~ "+right, familyOf(name)))
		terms = append(terms, formula.Quote(name))
	}
	return lines
}

// Baseline lists the measured variables with models that none of some variables causes or is.
func (a *Analysis) Baseline(moved []string) (names []string) {
	for _, m := range a.Models {
		name := m.Formula.Response
		follows := func(cause string) bool { return cause == name || a.Causes(cause, name) }
		if !m.Unmeasured && m.Formula.Surv == nil && !slices.ContainsFunc(moved, follows) {
			names = append(names, name)
		}
	}
	return names
}

// IsCovariate reports whether a column is only read by formulas, so that it could be given a model.
func (a *Analysis) IsCovariate(column string) bool {
	inResponse := func(m Model) bool { return slices.Contains(m.Formula.ResponseColumns(), column) }
	return a.isPredictor(column) && !slices.ContainsFunc(a.Models, inResponse)
}
