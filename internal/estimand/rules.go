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
		p.warnOfExtrapolation(bound)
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

	if x, ok := bound.Constant(); ok {
		rule.Value = p.system.Spell(bound.Variable, x)
	}
	for _, x := range bound.FixedValues() {
		if m := p.system.ModelOf(bound.Variable); m != nil && m.Levels() == nil {
			if domain := m.Law.(family.Numeric).Domain(x); domain != "" {
				return rule, nil, place.Errorf("%s cannot be set to %v, since a %s variable must be %s", m.Name, x, m.Family, domain)
			}
		}
	}
	return rule, bound, nil
}

// warnOfExtrapolation looks at a rule's fixed values. Those that it computes are tried out later, against the Plan's Ranges.
func (p planner) warnOfExtrapolation(rule *gformula.BoundRule) {
	s, v := p.system, rule.Variable
	if v >= s.Measured || s.Variables[v].Levels != nil {
		return
	}
	r := p.ranges[v]
	if rule.FixedValues() == nil && !rule.Value.Logical {
		p.watchRange(v, true)
	}
	for _, x := range rule.FixedValues() {
		if x < r.Min || x > r.Max {
			p.Warnings.Add("extrapolation", "%s is set to %s, but in the main table it runs from %s to %s. The effect is an extrapolation of the model.",
				s.Variables[v].Name, s.Spell(v, x), s.Spell(v, r.Min), s.Spell(v, r.Max))
		}
	}
}

func (p planner) watchRange(v int, set bool) {
	bounds := gformula.Bounds{Variable: p.system.Variables[v].Name, Min: p.ranges[v].Min, Max: p.ranges[v].Max, Set: set}
	if !slices.Contains(p.Ranges, bounds) {
		p.Ranges = append(p.Ranges, bounds)
	}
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
