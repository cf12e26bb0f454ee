package likelihood

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
)

// integrated lists the continuous variables that are summed out in any row, and the terms that are not linear in them.
func integrated(s *model.System) (names, curves []string) {
	for _, gap := range gapsOf(s) {
		sum := s.Summation(gap)
		for _, m := range sum.Models {
			if sum.Hides(m) && m.Levels() == nil && !slices.Contains(names, m.Name) {
				names = append(names, m.Name)
				curves = append(curves, curvesIn(s, m.Response)...)
			}
		}
	}
	return names, curves
}

// HasCurves reports whether any term is not linear in a variable that quadrature sums out.
func HasCurves(s *model.System) bool {
	_, curves := integrated(s)
	return curves != nil
}

// ExplainInaccuracy says what quadrature probably cannot follow, and what to do instead. It lacks the last full stop.
func ExplainInaccuracy(s *model.System) string {
	names, curves := integrated(s)
	variables := invalid.List(names)
	cause := fmt.Sprintf("The other variables say too much about the gaussian %s.", variables)
	if curves != nil {
		cause = fmt.Sprintf("It cannot follow %s: a step, or a curve that turns back, gives a row's likelihood an edge or several peaks in %s.", invalid.List(curves), variables)
	}
	if hasHiddenBreak(s) {
		cause += " With one gaussian variable, a step is followed exactly if its expression reads nothing else, so write a term like I(u > 1 & z == 0) as I(u > 1):I(z == 0)."
	}
	return fmt.Sprintf("%s A sum can take the place of quadrature: group %s in a new column, with a boundary at each step and enough groups to follow any curve. "+
		"Use that column in every formula, list it under `factors`, and give it `family: categorical`. "+
		"Confounding within a group then remains, so see that finer groups give the same effects", cause, variables)
}

// hasHiddenBreak reports whether a term is not smooth in a continuous unmeasured variable, at places that the nodes ignore.
func hasHiddenBreak(s *model.System) bool {
	known := newCompiler(s, model.Gap{}).breaks.at != nil
	continuous := func(v int) bool { return s.Variables[v].Unmeasured && s.Variables[v].Levels == nil }
	hides := func(e *model.Expr) bool {
		return slices.ContainsFunc(e.Jumps, continuous) && (!known || len(e.Reads) > 1)
	}
	return slices.ContainsFunc(s.Models, func(m *model.Model) bool { return slices.ContainsFunc(m.Exprs(), hides) })
}

// MayJump reports whether an inaccurate rule would make the likelihood jump with θ, as nodes cross a step or change peaks.
func MayJump(s *model.System) bool {
	return hasHiddenBreak(s) || HasCurves(s) && newCompiler(s, model.Gap{}).newtonSteps() > 1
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
