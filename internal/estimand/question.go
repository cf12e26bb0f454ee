package estimand

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
)

// These warn where the effect that is computed is unlikely to be the one that was meant.

// warnOfHeldMediators is for a mediator with no model, which cannot respond to the exposure.
func (p planner) warnOfHeldMediators() {
	for _, name := range p.Contrast.Mediators {
		v := p.system.Variable(name)
		if p.system.ModelOf(v) != nil {
			continue
		}
		var held, selected []string
		for _, e := range p.Effects {
			setsExposure := func(r gformula.Rule) bool { return r.Variable == p.analysis.Exposure.Name.Value }
			holds := func(mean int) bool {
				return slices.Contains(p.Shapes[mean].Held, v) && slices.ContainsFunc(p.Query.Means[mean].World.Rules, setsExposure)
			}
			condition, _ := gformula.BindGroup(p.system, p.Query.Groups[e.Group]) // it has been checked
			if slices.ContainsFunc(e.Means, holds) {
				held = append(held, e.Name)
			} else if slices.Contains(condition.Reads, v) {
				selected = append(selected, e.Name)
			}
		}
		if held != nil {
			p.Warnings.AddAs(result.Critical, "mediator_held", "%s LEAVES OUT THE PATH THROUGH %s. That mediator has no model, so it keeps its observed value under either exposure, and this is a direct effect. Add `%s` before the models that read it.",
				strings.Join(held, ", "), name, p.draftMediatorModel(v))
		}
		if selected != nil {
			p.Warnings.Add("subgroup_of_mediator", "The subgroup of %s is defined by the mediator %s, which the exposure changes, so it is of people as they happened to be treated. Define it by baseline covariates.",
				strings.Join(selected, ", "), name)
		}
	}
}

// draftMediatorModel gives the mediator the outcome's other predictors that come before it.
func (p planner) draftMediatorModel(v int) string {
	s := p.system
	name := s.Variables[v].Name
	terms := []string{formula.Quote(p.analysis.Exposure.Name.Value)}
	for _, parent := range p.outcome().Parents {
		other := s.Variables[parent].Name
		if !slices.Contains(p.Contrast.Mediators, other) && other != p.analysis.Exposure.Name.Value && !s.Causes(v, parent) {
			terms = append(terms, formula.Quote(other))
		}
	}
	law := family.Gaussian
	if len(s.Variables[v].Levels) == 2 || slices.Equal(p.ranges[v].Values, []float64{0, 1}) {
		law = family.Binomial
	} else if s.Variables[v].Levels != nil {
		law = family.Categorical
	}
	return fmt.Sprintf("- {formula: %q, family: %s}", formula.Quote(name)+" ~ "+strings.Join(terms, " + "), law)
}

// warnOfUsualContrast is for a bare exposure, which compares 1 with 0 whatever its values are, and for one that never varies.
func (p planner) warnOfUsualContrast(e analysis.Effect) (warned bool) {
	exposure := p.analysis.Exposure
	v := p.system.Variable(exposure.Name.Value)
	r := p.ranges[v]
	chosen := e.Treated.Given() || e.Control.Given() || exposure.Treated.Given() || exposure.Control.Given()
	if r.Min == r.Max {
		p.Warnings.AddAs(result.Critical, "extrapolation", "%s is %s in every row of the main table, which therefore says nothing of its effect. Check the column, and that the export has both groups.",
			exposure.Name.Value, p.system.Spell(v, r.Min))
		return true
	}
	if chosen || p.system.Variables[v].Levels != nil || r.Min <= 0 && r.Max >= 1 {
		return false
	}
	// Linear models give the same difference for each unit, wherever it is taken.
	severity := result.Caution
	curves := func(m *model.Model) bool {
		return slices.Contains(m.Parents, v) && !(m.Traits.LinearMean && m.LinearIn(func(other int) bool { return other == v }))
	}
	if slices.ContainsFunc(p.system.Models, curves) || !p.outcome().Traits.LinearMean {
		severity = result.Critical
	}
	control, treated := r.Min+(r.Max-r.Min)/4, r.Max-(r.Max-r.Min)/4
	if len(r.Values) == 2 {
		control, treated = r.Min, r.Max
	}
	p.Warnings.AddAs(severity, "extrapolation", "The effects compare %s = 1 with 0, since no values were given, but in the main table it runs from %s to %s. Say which to compare, as in `exposure: {name: %[1]s, treated: %[4]s, control: %[5]s}`.",
		exposure.Name.Value, p.system.Spell(v, r.Min), p.system.Spell(v, r.Max), p.roughly(v, treated), p.roughly(v, control))
	return true
}

func (p planner) roughly(v int, x float64) string {
	if p.system.Variables[v].Date {
		return p.system.Spell(v, math.Floor(x))
	}
	return fmt.Sprintf("%.4g", x)
}
