package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
)

// ConfoundingAdvice gives the lines that would make an unmeasured variable a
// confounder of a treatment and the outcome.
func (a *Analysis) ConfoundingAdvice(u, treatment string) string {
	var steps []string
	own := a.Models[a.Model(u)]
	if a.Causes(treatment, u) {
		later := slices.DeleteFunc(own.Formula.Predictors(), func(name string) bool { return name != treatment && !a.Causes(treatment, name) })
		own.Formula = own.Formula.Without(later)
		steps = append(steps, fmt.Sprintf("change its formula to `%s`", own.Formula))
	}
	at := a.Model(treatment)
	switch {
	case at < 0:
		terms := append(a.earlierCovariates(treatment, u), formula.Quote(u))
		steps = append(steps, fmt.Sprintf("add `- {formula: %q, family: %s}` after its model (with another family if %s is not binary)",
			formula.Quote(treatment)+" ~ "+strings.Join(terms, " + "), family.Binomial, treatment))
	case a.Causes(u, treatment):
	case at < a.Model(u):
		steps = append(steps, fmt.Sprintf("list its model before that of %s, and add `+ %s` to that one", treatment, formula.Quote(u)))
	default:
		steps = append(steps, fmt.Sprintf("add `+ %s` to the model of %s", formula.Quote(u), treatment))
	}
	if !a.CausesAvoiding(u, a.Outcome.Value, []string{treatment}) {
		steps = append(steps, fmt.Sprintf("add `+ %s` to the model of %s", formula.Quote(u), a.Outcome.Value))
	}
	if steps == nil {
		return fmt.Sprintf("If %s is a confounder, add it to the models of what it causes.", u)
	}
	return fmt.Sprintf("If %s comes before %s and confounds it, %s.", u, treatment, strings.Join(steps, ", and "))
}

// earlierCovariates lists the variables that have no model and are not set by any effect, for a formula.
func (a *Analysis) earlierCovariates(treatment, u string) (terms []string) {
	for _, name := range a.unmodelled() {
		if name != treatment && name != u && !a.MayBeEmpty(name) && a.role(name) == "" {
			terms = append(terms, formula.Quote(name))
		}
	}
	return terms
}
