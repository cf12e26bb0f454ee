package estimand

import (
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
)

// contrast returns the rules that set the exposure: treated under 'a', control under 'b'.
func (p planner) contrast(e analysis.Effect) (map[byte][]gformula.Rule, error) {
	exposure := p.analysis.Exposure
	v := p.system.Variables[p.system.Variable(exposure.Name.Value)]
	given := [2]analysis.Text{cmp.Or(e.Treated, exposure.Treated), cmp.Or(e.Control, exposure.Control)}
	texts := given

	defaults := [2]string{"1", "0"}
	if v.Factor {
		defaults = [2]string{v.Levels[min(1, len(v.Levels)-1)], v.Levels[0]}
	}
	for k := range texts {
		if texts[k].Given() {
			continue
		}
		if other := given[1-k]; v.Factor && len(v.Levels) == 2 && other.Given() {
			if x, err := p.system.Level(p.system.Variable(v.Name), other.Value); err == nil {
				defaults[k] = v.Levels[1-slices.Index(p.system.LevelValues(p.system.Variable(v.Name)), x)]
			}
		} else if v.Factor && !v.Ordered {
			return nil, exposure.Name.Errorf("the exposure %s has the levels %s, and it is not clear which to compare; write exposure: {name: %s, treated: %s, control: %s}, or list its levels under `factors` with the control first",
				v.Name, invalid.List(v.Levels), v.Name, defaults[0], defaults[1])
		}
		texts[k] = analysis.Text{Value: defaults[k], Place: exposure.Name.Place}
	}

	rules := map[byte][]gformula.Rule{}
	var values [2]float64
	for k, t := range texts {
		rule, bound, err := p.rule(analysis.Rule{Variable: exposure.Name, Value: t})
		if err != nil {
			return nil, err
		}
		var isConstant bool
		if values[k], isConstant = bound.Constant(); !isConstant {
			return nil, t.Errorf("the exposure is compared at two fixed values, and %q varies; use an ACE for a dynamic regime", t.Value)
		}
		rules["ab"[k]] = []gformula.Rule{rule}
	}
	if values[0] == values[1] {
		return nil, texts[0].Errorf("treated and control are both %s; give two different values", texts[0].Value)
	}
	if !e.Treated.Given() && !e.Control.Given() {
		p.Contrast.Treated, p.Contrast.Control = rules['a'][0].Value, rules['b'][0].Value
	}
	p.Contrast.Exposure = v.Name
	return rules, nil
}

// rules checks a regime, and returns it in causal order.
func (p planner) rules(written []analysis.Rule) ([]gformula.Rule, error) {
	var rules []gformula.Rule
	for _, w := range written {
		rule, bound, err := p.rule(w)
		if err != nil {
			return nil, err
		}
		for _, v := range bound.Reads() {
			name := p.system.Variables[v].Name
			isSet := slices.ContainsFunc(written, func(other analysis.Rule) bool { return other.Variable.Value == name })
			if isSet && gformula.Position(p.system, v) > gformula.Position(p.system, bound.Variable) {
				return nil, w.Variable.Errorf("the rule for %s reads the later treatment %s; a rule may read only earlier variables", rule.Variable, name)
			}
			if p.system.Variables[v].Unmeasured {
				p.Warnings.Add("regime_reads_unmeasured", "The rule for %s reads %s, which is unmeasured. Nobody could follow that regime without measuring it, and its effect rests on the prior.", rule.Variable, name)
			}
		}
		rules = append(rules, rule)
	}
	slices.SortFunc(rules, func(a, b gformula.Rule) int {
		i, j := p.system.Variable(a.Variable), p.system.Variable(b.Variable)
		return cmp.Or(cmp.Compare(gformula.Position(p.system, i), gformula.Position(p.system, j)), cmp.Compare(i, j))
	})
	return rules, nil
}

func (p planner) rule(written analysis.Rule) (gformula.Rule, *gformula.BoundRule, error) {
	rule := gformula.Rule{Variable: written.Variable.Value, Value: written.Value.Value}
	place := cmp.Or(written.Value, written.Variable).Place
	for _, c := range written.Chances {
		rule.Chances = append(rule.Chances, gformula.Chance{Level: c.Level.Value, Probability: c.Probability.Value})
	}
	bound, err := gformula.BindRule(p.system, rule)
	if err != nil {
		return rule, nil, place.Errorf("%w", err)
	}

	values := bound.Outcomes
	if x, ok := bound.Constant(); ok {
		values, rule.Value = []float64{x}, p.system.Spell(bound.Variable, x)
	}
	for _, x := range values {
		if m := p.system.ModelOf(bound.Variable); m != nil && m.Levels() == nil {
			if domain := m.Law.(family.Numeric).Domain(x); domain != "" {
				return rule, nil, place.Errorf("%s cannot be set to %v, since a %s variable must be %s", m.Name, x, m.Family, domain)
			}
		}
		if bound.Variable < p.system.Measured && p.system.Variables[bound.Variable].Levels == nil {
			if r := p.ranges[bound.Variable]; x < r.Min || x > r.Max {
				p.Warnings.Add("extrapolation", "%s is set to %v, but in the main table it runs from %v to %v. The effect is an extrapolation of the model.", rule.Variable, x, r.Min, r.Max)
			}
		}
	}
	return rule, bound, nil
}
