package dataset

import (
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/model"
)

func inFactorCall(models []analysis.Model, name string) bool {
	return anyTerm(models, func(e *formula.Expr) bool {
		inner, ok := model.FactorArgument(e)
		return ok && inner.Kind == formula.Name && inner.Text == name
	})
}

// expands reports whether a formula gives v a coefficient for each level.
func expands(models []analysis.Model, v model.Variable) bool {
	isBareName := func(e *formula.Expr) bool { return e.Kind == formula.Name && e.Text == v.Name }
	return inFactorCall(models, v.Name) || v.Factor && anyTerm(models, isBareName)
}

func anyTerm(models []analysis.Model, test func(*formula.Expr) bool) bool {
	return slices.ContainsFunc(models, func(m analysis.Model) bool { return slices.ContainsFunc(m.Formula.Exprs(), test) })
}
