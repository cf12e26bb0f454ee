package analysisfile

import (
	"cmp"

	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

// effects reads one entry of `effects`, which is several if its `at` has a list.
func (d *decoder) effects(n *yaml.Node) []analysis.Effect {
	e := analysis.Effect{Place: d.place(n)}
	var hasRegime, hasVersus bool
	var fixings [][]analysis.Rule
	known := keys{
		"name": func(n *yaml.Node) { e.Name = d.text(n, "`name`").Value },
		"type": func(n *yaml.Node) { e.Type = d.effectType(n) },
		"scale": func(n *yaml.Node) {
			e.Scale = d.choice(n, "`scale`", []string{result.Difference, result.Ratio, result.OddsRatio, result.HazardRatio})
		},
		"measure": func(n *yaml.Node) {
			e.Measure = analysis.Text{Value: d.choice(n, "`measure`", []string{result.Risk, result.Survival, result.RMST}), Place: d.place(n)}
		},
		"horizon": func(n *yaml.Node) { e.Horizon = d.time(n, "`horizon`") },
		"treated": func(n *yaml.Node) { e.Treated = d.text(n, "`treated`") },
		"control": func(n *yaml.Node) { e.Control = d.text(n, "`control`") },
		"at":      func(n *yaml.Node) { fixings = d.fixings(n) },
		"regime":  func(n *yaml.Node) { e.Regime, hasRegime = d.rules(n, "`regime`"), true },
		"versus":  func(n *yaml.Node) { e.Versus, hasVersus = d.rules(n, "`versus`"), true },
		"of":      func(n *yaml.Node) { e.Of = d.choice(n, "`of`", analysis.IndirectTypes) },
		"among":   func(n *yaml.Node) { e.Among = d.arm(n) },
		"where":   func(n *yaml.Node) { e.Where = d.text(n, "`where`") },
		"by":      func(n *yaml.Node) { e.By = d.text(n, "`by`") },
	}
	if is(n, yaml.MappingNode) {
		d.fields(n, "an effect", known)
	} else {
		known["type"](n)
	}
	if fixings != nil {
		e.At = fixings[0]
	}

	definition := e.Definition()
	switch {
	case e.Type == "":
		d.fail(e.Place, "an effect needs a `type`, as in {name: direct, type: rNDE}")
	case definition.NeedsAt() && len(e.At) == 0:
		d.fail(e.Place, "a %s needs the value at which the mediator is fixed, as in {type: %[1]s, at: 0}", e.Type)
	case !definition.NeedsAt() && e.At != nil:
		d.fail(e.Place, "`at` belongs to a CDE, and this effect is %s: remove it, or change the type", e.Type)
	case definition.ComparesRegimes && (!hasRegime || !hasVersus):
		d.fail(e.Place, "an ACE needs a `regime` and a `versus`; the natural course is written {}")
	case !definition.ComparesRegimes && (hasRegime || hasVersus):
		d.fail(e.Place, "`regime` and `versus` belong to an ACE, and this effect is %s: remove them, or change the type", e.Type)
	case definition.ComparesRegimes && (e.Treated.Given() || e.Control.Given()):
		d.fail(e.Place, "an ACE takes its treatments from `regime` and `versus`: remove `treated` and `control`")
	case !definition.Proportion && e.Of != "":
		d.fail(e.Place, "`of` belongs to a PM, and this effect is %s: remove it, or change the type", e.Type)
	case definition.Proportion && e.Scale != "" && e.Scale != result.Difference:
		d.fail(e.Place, "a PM is a ratio of two differences: remove `scale`")
	case definition.Proportion:
		e.Of = cmp.Or(e.Of, analysis.IndirectTypes[0])
	}
	e.Name, e.Scale = cmp.Or(e.Name, e.Type), cmp.Or(e.Scale, result.Difference)
	d.countFixings(e, fixings)
	if d.err != nil {
		return nil
	}
	return atEach(e, fixings)
}

func (d *decoder) arm(n *yaml.Node) *analysis.Arm {
	if d.choice(n, "`among`", []string{"treated", "control"}) == "treated" {
		return new(analysis.Treated)
	}
	return new(analysis.Control)
}

func (d *decoder) effectType(n *yaml.Node) string {
	t := d.text(n, "an effect's type")
	if advice := typeAdvice(t.Value); advice != "" {
		d.fail(t.Place, "an effect's type cannot be %q; %s", invalid.Clip(t.Value), advice)
	}
	return d.choice(n, "an effect's type", analysis.Types)
}

func (d *decoder) rules(n *yaml.Node, what string) []analysis.Rule {
	var rules []analysis.Rule
	if is(n, yaml.ScalarNode) && resolve(n).Value == "natural" {
		return nil
	}
	d.pairs(n, what, func(variable analysis.Text, value *yaml.Node) { rules = append(rules, d.rule(n, variable, value)) })
	return rules
}

// rule reads one entry of the mapping.
func (d *decoder) rule(mapping *yaml.Node, variable analysis.Text, value *yaml.Node) analysis.Rule {
	r := analysis.Rule{Variable: variable}
	what := "the rule for " + variable.Value
	switch {
	case is(value, yaml.SequenceNode):
		d.fail(variable.Place, "%s must be one value and not a list; give each visit's treatment its own column and rule, or ask for an effect for each value", what)
	case is(value, yaml.MappingNode):
		d.fields(value, what, keys{"probability": func(n *yaml.Node) { r.Chances = d.chances(n) }})
		if len(r.Chances) == 0 {
			d.fail(variable.Place, "%s needs a value or a probability, as in {probability: 0.3}", what)
		}
	default:
		r.Value = d.text(value, what)
		if hint := commaHint(r.Value.Value); hint != "" && resolve(value).Style == 0 && resolve(mapping).Style&yaml.FlowStyle != 0 {
			d.fail(r.Value.Place, "the rule %q has a parenthesis that is never closed%s", r.Value.Value, hint)
		}
	}
	return r
}

func (d *decoder) chances(n *yaml.Node) []analysis.Chance {
	if !is(n, yaml.MappingNode) {
		return []analysis.Chance{{Probability: d.text(n, "`probability`")}}
	}
	var chances []analysis.Chance
	d.pairs(n, "`probability`", func(level analysis.Text, p *yaml.Node) {
		chances = append(chances, analysis.Chance{Level: level, Probability: d.text(p, "a level's probability")})
	})
	return chances
}
