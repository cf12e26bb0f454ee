package dataset

import (
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
)

// associatedBelow is the p-value under which a confounder is said to predict the exposure.
const associatedBelow = 0.001

// warnOfUnmodelledExposure looks in a source's rows for a confounder that predicts
// an exposure which the formulas keep apart from it. The effects would then be
// confounded, and no check of the main table could show it.
func (l *loader) warnOfUnmodelledExposure(s *source) {
	a := l.analysis
	exposure := a.Exposure.Name.Value
	if s.fitted == nil || s.fitted.System.Variable(exposure) < 0 || a.Model(exposure) >= 0 {
		return
	}
	for _, m := range s.models {
		u := m.Formula.Response
		if !m.Unmeasured || a.Causes(exposure, u) {
			continue
		}
		if p, ok := l.association(s, m, exposure); ok && p < associatedBelow {
			l.warnings.AddAs(confoundingSeverity(a, u), "exposure_confounded", "In %s, %s predicts the exposure %s given the covariates (p = %.2g), but the formulas take the two to be independent, so that confounding is not corrected. %s",
				s.name, u, exposure, p, a.ConfoundingAdvice(u, exposure))
		}
	}
}

// confoundingSeverity is critical if a confounder corrects a mediator, since the effects then pass for
// adjusted. Otherwise the warning that none is adjusted comes first, and this one is its evidence.
func confoundingSeverity(a *analysis.Analysis, u string) string {
	if slices.ContainsFunc(a.Mediators, func(m analysis.Text) bool { return a.Causes(u, m.Value) }) {
		return result.Critical
	}
	return result.Caution
}

// association tests the exposure in a confounder's model, beside every measured variable that it does not cause.
func (l *loader) association(s *source, m analysis.Model, exposure string) (p float64, ok bool) {
	a, whole := l.analysis, s.fitted.System
	parts := []string{m.Formula.String()}
	for _, name := range s.table.names {
		known := slices.Contains(m.Formula.Predictors(), name) || slices.Contains(a.Unmeasured(), name)
		if !known && !whole.OnlyInSurv(whole.Variable(name)) && !a.MayBeEmpty(name) && !a.Causes(exposure, name) {
			parts = append(parts, formula.Quote(name))
		}
	}
	spec := model.Spec{Variables: whole.Variables, Design: whole.Design}
	spec.Models = []model.Regression{{Formula: strings.Join(parts, " + "), Family: m.Family, Link: m.Link, Learned: m.Learned}}
	system, err := model.Compile(spec)
	if err != nil {
		return 0, false
	}
	complete, err := likelihood.NewTable(system, s.fitted.Frame.Complete(system.Models[0].Variables()), l.Kernels)
	if err != nil {
		return 0, false
	}
	fits, _, err := prior.FitTable(complete, s.name, s.Source)
	if err != nil {
		return 0, false // such a model cannot be fitted, so there is no evidence either way
	}

	// Bonferroni's bound over the exposure's coefficients, which are seldom more than one.
	fit, columns := fits[0], system.Models[0].Columns
	p, tests := 1.0, 0.0
	for i := range system.Models[0].Coefficients() {
		if slices.Contains(columns[i%len(columns)].Reads, system.Variable(exposure)) {
			estimate := *fit.Coefficients[i].Estimate
			p = min(p, special.ChiSquaredTail(estimate*estimate/fit.RobustCovariance()[i][i], 1))
			tests++
		}
	}
	return p * tests, tests > 0
}
