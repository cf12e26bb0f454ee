package estimand

import (
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/gformula"
)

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
		p.warnOfFixedNaturalValue(bound, written)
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
		values = []float64{x}
		rule.Value = p.system.Spell(bound.Variable, x)
	}
	for _, x := range values {
		if m := p.system.ModelOf(bound.Variable); m != nil && m.Levels() == nil {
			if domain := m.Law.(family.Numeric).Domain(x); domain != "" {
				return rule, nil, place.Errorf("%s cannot be set to %v, since a %s variable must be %s", m.Name, x, m.Family, domain)
			}
		}
		if bound.Variable < p.system.Measured && p.system.Variables[bound.Variable].Levels == nil {
			if r := p.ranges[bound.Variable]; x < r.Min || x > r.Max {
				p.warnOfExtrapolation(bound.Variable, x)
			}
		}
	}
	return rule, bound, nil
}

func (p planner) warnOfExtrapolation(v int, x float64) {
	s, r := p.system, p.ranges[v]
	p.Warnings.Add("extrapolation", "%s is set to %s, but in the main table it runs from %s to %s. The effect is an extrapolation of the model.",
		s.Variables[v].Name, s.Spell(v, x), s.Spell(v, r.Min), s.Spell(v, r.Max))
}

// warnOfFixedNaturalValue is for a rule that modifies a treatment with no model, which cannot respond to an earlier one.
func (p planner) warnOfFixedNaturalValue(rule *gformula.BoundRule, regime []analysis.Rule) {
	s := p.system
	if !rule.ReadsItself() || s.ModelOf(rule.Variable) != nil {
		return
	}
	for _, other := range regime {
		earlier := s.Variable(other.Variable.Value)
		if earlier >= 0 && gformula.Position(s, earlier) < gformula.Position(s, rule.Variable) {
			p.Warnings.Add("natural_value_fixed", "The rule for %s modifies its observed value, though the regime sets the earlier %s. If that would change %[1]s, give %[1]s a model.",
				s.Variables[rule.Variable].Name, other.Variable.Value)
		}
	}
}
