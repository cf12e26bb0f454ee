package estimand

import (
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
)

// byArm has one value for each analysis.Arm.
type byArm[T any] [2]T

// contrast returns the rule that sets the exposure in each arm, and notes the levels in the Plan.
func (p planner) contrast(e analysis.Effect) (rules byArm[gformula.Rule], err error) {
	texts, err := p.armLevels(e)
	if err != nil {
		return rules, err
	}
	exposure := p.analysis.Exposure.Name
	warned := p.warnOfUsualContrast(e)
	var values byArm[float64]
	for arm, t := range texts {
		rule, bound, err := p.rule(analysis.Rule{Variable: exposure, Value: t})
		if err != nil {
			return rules, err
		}
		if !warned {
			p.warnOfExtrapolation(bound)
		}
		value, isConstant := bound.Constant()
		if !isConstant {
			return rules, t.Errorf("the exposure is compared at two fixed values, and %q varies; use an ACE for a dynamic regime", t.Value)
		}
		rules[arm] = rule
		values[arm] = value
	}
	if values[analysis.Treated] == values[analysis.Control] {
		treated := texts[analysis.Treated]
		return rules, treated.Errorf("treated and control are both %s; give two different values", treated.Value)
	}
	if !e.Treated.Given() && !e.Control.Given() {
		p.Contrast.Treated = rules[analysis.Treated].Value
		p.Contrast.Control = rules[analysis.Control].Value
	}
	p.Contrast.Exposure = exposure.Value
	return rules, nil
}

// armLevels returns the exposure in each arm: the effect's own, or else the analysis's, or else a default.
func (p planner) armLevels(e analysis.Effect) (byArm[analysis.Text], error) {
	exposure := p.analysis.Exposure
	variable := p.system.Variable(exposure.Name.Value)
	v := p.system.Variables[variable]
	given := byArm[analysis.Text]{
		analysis.Treated: cmp.Or(e.Treated, exposure.Treated),
		analysis.Control: cmp.Or(e.Control, exposure.Control),
	}
	defaults := byArm[string]{analysis.Treated: "1", analysis.Control: "0"}
	if v.Factor {
		defaults = byArm[string]{analysis.Treated: v.Levels[min(1, len(v.Levels)-1)], analysis.Control: v.Levels[0]}
	}

	texts := given
	for arm := range texts {
		other := given[1-arm]
		switch {
		case given[arm].Given():
			continue
		case v.Factor && len(v.Levels) == 2 && other.Given(): // take the level that is left
			if x, err := p.system.Level(variable, other.Value); err == nil {
				defaults[arm] = v.Levels[1-slices.Index(p.system.LevelValues(variable), x)]
			}
		case v.Levels != nil && !slices.Contains(v.Levels, defaults[arm]): // codes inside factor()
			return texts, exposure.Name.Errorf("the exposure %s has the levels %s, so 1 cannot be compared with 0; say which to compare, as in exposure: {name: %[1]s, treated: %[3]s, control: %[4]s}",
				v.Name, invalid.List(v.Levels), v.Levels[len(v.Levels)-1], v.Levels[0])
		case v.Factor && !v.Ordered:
			return texts, exposure.Name.Errorf("the exposure %s has the levels %s, and it is not clear which to compare; write exposure: {name: %s, treated: %s, control: %s}, or list its levels under `factors` with the control first",
				v.Name, invalid.List(v.Levels), v.Name, defaults[analysis.Treated], defaults[analysis.Control])
		}
		texts[arm] = analysis.Text{Value: defaults[arm], Place: exposure.Name.Place}
	}
	return texts, nil
}
