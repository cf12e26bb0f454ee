package likelihood

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
)

// ExplainInaccuracy says in whole sentences what quadrature probably cannot follow, and what to do instead.
func ExplainInaccuracy(s *model.System) string {
	var names, curves []string
	for _, gap := range gapsOf(s) {
		sum := s.Summation(gap)
		for _, m := range sum.Models {
			if sum.Hides(m) && m.Levels() == nil && !slices.Contains(names, m.Name) {
				names = append(names, m.Name)
				curves = append(curves, curvesIn(s, m.Response)...)
			}
		}
	}
	cause := fmt.Sprintf("The other variables say too much about the gaussian %s.", invalid.List(names))
	if curves != nil {
		cause = fmt.Sprintf("It cannot follow %s: a step, or a curve that turns back, gives a row's likelihood an edge or several peaks in %s.", invalid.List(curves), invalid.List(names))
	}
	return fmt.Sprintf("%s %s", cause, groupingRemedy(invalid.List(names)))
}

// groupingRemedy replaces quadrature by a finite sum.
func groupingRemedy(name string) string {
	return fmt.Sprintf("Where %s is recorded, group it in a new column, with a boundary at each step and enough groups to follow any curve. "+
		"Put that column in its place in every formula, list it under `factors`, and give it `family: categorical`", name)
}

// curvesIn names, for each model, the first column that is not linear in a variable.
func curvesIn(s *model.System, variable int) (curves []string) {
	curved := func(e *model.Expr) bool { return slices.Contains(e.Reads, variable) && e.Variable != variable }
	for _, m := range s.Models {
		columns := m.ColumnsAndOffsets()
		if k := slices.IndexFunc(columns, func(c model.Column) bool { return slices.ContainsFunc(c.Parts, curved) }); k >= 0 {
			curves = append(curves, fmt.Sprintf("%s in the model of %s", columns[k].Name, m.Name))
		}
	}
	return curves
}
