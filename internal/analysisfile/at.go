package analysisfile

import (
	"cmp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/analysis"
)

// maxFixings bounds the effects that the lists in one `at` make.
const maxFixings = 100

// fixings reads `at`, and returns each way of fixing the mediators that its lists give.
// A lone value has no Variable until the analysis's check names it.
func (d *decoder) fixings(n *yaml.Node) [][]analysis.Rule {
	if !is(n, yaml.MappingNode) {
		return d.crossed([][]analysis.Rule{nil}, d.listedRules(analysis.Text{}, n))
	}
	all := [][]analysis.Rule{nil}
	d.pairs(n, "`at`", func(variable analysis.Text, value *yaml.Node) {
		if is(value, yaml.SequenceNode) {
			all = d.crossed(all, d.listedRules(variable, value))
		} else {
			all = d.crossed(all, []analysis.Rule{d.rule(n, variable, value)})
		}
	})
	return all
}

func (d *decoder) listedRules(variable analysis.Text, n *yaml.Node) (rules []analysis.Rule) {
	for _, value := range d.texts(n, "`at`") {
		rules = append(rules, analysis.Rule{Variable: variable, Value: value})
	}
	return rules
}

// crossed extends each fixing with each of the rules.
func (d *decoder) crossed(fixings [][]analysis.Rule, rules []analysis.Rule) (longer [][]analysis.Rule) {
	if len(fixings)*len(rules) > maxFixings {
		d.fail(rules[0].Value.Place, "the lists in `at` make more than the limit of %d effects; shorten them", maxFixings)
		return nil
	}
	for _, fixing := range fixings {
		for _, r := range rules {
			longer = append(longer, append(slices.Clone(fixing), r))
		}
	}
	return longer
}

// atEach returns the effect at each fixing, named like CDE[3] or CDE[m1=3].
func atEach(e analysis.Effect, fixings [][]analysis.Rule) []analysis.Effect {
	if len(fixings) < 2 {
		return []analysis.Effect{e}
	}
	var effects []analysis.Effect
	for _, fixing := range fixings {
		var labels []string
		for _, r := range fixing {
			labels = append(labels, strings.TrimPrefix(r.Variable.Value+"="+cmp.Or(r.Value.Value, "random"), "="))
		}
		one := e
		one.At = fixing
		one.Name += "[" + strings.Join(labels, ",") + "]"
		effects = append(effects, one)
	}
	return effects
}
