package comparator

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/result"
)

func (d *data) hasInteraction(c result.Contrast) bool {
	return slices.ContainsFunc(d.Analysis.Models, func(m analysis.Model) bool {
		return slices.ContainsFunc(m.Formula.Terms, func(t formula.Term) bool { return joins(m.Formula, t, c.Exposure, c.Mediators) })
	})
}

func (d *data) brokenAssumptions(c result.Contrast, method string) (broken []string) {
	u, outcome := c.Unmeasured[0], d.Analysis.Models[d.Analysis.Model(c.Outcome)]
	if d.Analysis.Causes(c.Exposure, u) {
		broken = append(broken, fmt.Sprintf("It assumes that %s does not cause %s, and in this analysis it does.", c.Exposure, u))
	}
	if d.Analysis.Causes(u, c.Exposure) {
		broken = append(broken, fmt.Sprintf("It assumes that %s confounds only the mediator and the outcome, and here it causes %s too.", u, c.Exposure))
	}
	if method == DeltaGamma && d.hasInteraction(c) {
		broken = append(broken, "It assumes no exposure–mediator interaction, and the analysis has one.")
	}
	modified := slices.ContainsFunc(outcome.Formula.Terms, func(t formula.Term) bool { return joins(outcome.Formula, t, u, []string{c.Exposure}) })
	if method == DeltaGamma && (!outcome.Traits().LinearMean || modified) {
		broken = append(broken, fmt.Sprintf("It assumes that %s makes the same difference at each exposure, which this model of %s does not allow.", u, c.Outcome))
	}
	return broken
}

// joins reports whether a term reads both one variable and any of some others.
func joins(f *formula.Formula, t formula.Term, one string, others []string) bool {
	var names []string
	for _, v := range t {
		names = append(names, f.Variables[v].Names()...)
	}
	return slices.Contains(names, one) && slices.ContainsFunc(others, func(name string) bool { return slices.Contains(names, name) })
}
