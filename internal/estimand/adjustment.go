package estimand

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/result"
)

// addAdjustment records which unmeasured variables the graph corrects an effect for.
func (p planner) addAdjustment(e analysis.Effect, worlds []gformula.World) {
	adjustment := result.Adjustment{Effect: e.Name, For: []string{}}
	for _, u := range p.Contrast.Unmeasured {
		if slices.ContainsFunc(worlds, func(w gformula.World) bool { return p.corrects(w, u) }) {
			adjustment.For = append(adjustment.For, u)
		}
	}
	if p.Contrast.Unmeasured != nil {
		p.Contrast.Adjustments = append(p.Contrast.Adjustments, adjustment)
	}
}

// corrects reports whether summing u out changes what a world's mean estimates. It
// does if the world names u, or if u opens a back door: it causes a variable that
// the world sets, and causes the outcome by a path that avoids that variable.
// Otherwise the mean is, but for the form of the models, the naive one.
func (p planner) corrects(w gformula.World, u string) bool {
	if slices.Contains(p.named(w), p.system.Variable(u)) {
		return true
	}
	var ruled []string
	for _, r := range w.Rules {
		ruled = append(ruled, r.Variable)
	}
	a := p.analysis
	for _, x := range ruled {
		if a.CausesAvoiding(u, x, ruled) && a.CausesAvoiding(u, a.Outcome.Value, ruled) {
			return true
		}
	}
	set := slices.Concat(ruled, w.Mediators)
	return slices.ContainsFunc(w.Mediators, func(m string) bool {
		return a.CausesAvoiding(u, m, ruled) && a.CausesAvoiding(u, a.Outcome.Value, set)
	})
}

// warnOfIdleConfounders warns of each unmeasured variable for which no effect is corrected.
func (p planner) warnOfIdleConfounders() {
	for _, u := range p.Contrast.Unmeasured {
		if slices.ContainsFunc(p.Contrast.Adjustments, func(a result.Adjustment) bool { return slices.Contains(a.For, u) }) {
			continue
		}
		treatment := p.treatment()
		consequence := "But for the form of the models, these are the answers that ignore it."
		if p.analysis.Calibrate.Value == analysis.CalibrateAlways {
			consequence = "Any correction comes from calibration alone."
		}
		p.Warnings.AddAs(result.Critical, result.NotAdjusted, "NO EFFECT IS ADJUSTED FOR %s, because %s. %s %s",
			u, p.whyIdle(u, treatment), consequence, p.analysis.ConfoundingAdvice(u, treatment))
	}
}

// treatment is the exposure, or else the last variable that the first regime sets.
func (p planner) treatment() string {
	if p.analysis.Exposure.Name.Given() {
		return p.analysis.Exposure.Name.Value
	}
	last := ""
	for _, mean := range p.Query.Means {
		for _, r := range mean.World.Rules {
			last = r.Variable
		}
	}
	return last
}

func (p planner) whyIdle(u, treatment string) string {
	a := p.analysis
	switch {
	case a.Causes(treatment, u):
		return fmt.Sprintf("the formulas make it a consequence of %s and not a cause", treatment)
	case !a.Causes(u, treatment):
		return fmt.Sprintf("no formula lets it cause %s", treatment)
	}
	return fmt.Sprintf("no formula lets it cause %s except through what is set", a.Outcome.Value)
}
