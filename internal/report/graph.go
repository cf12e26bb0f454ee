package report

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/figure"
)

// causalGraph has an arrow for each variable in each formula. Covariates that
// enter the same models share a node.
func causalGraph(a *analysis.Analysis) []figure.Node {
	var nodes []figure.Node
	nodeOf, alike := map[string]int{}, map[string]int{}
	add := func(name string, n figure.Node) {
		n.Name, nodeOf[name] = name, len(nodes)
		nodes = append(nodes, n)
	}
	baseline := slices.DeleteFunc(analysis.Variables(a.Models), func(name string) bool { return a.Model(name) >= 0 })
	for _, name := range baseline {
		if role(a, name) != "" {
			continue
		}
		var enters []bool
		for _, m := range a.Models {
			enters = append(enters, slices.Contains(m.Formula.Predictors(), name))
		}
		if at, seen := alike[fmt.Sprint(enters)]; seen {
			nodeOf[name], nodes[at].Name, nodes[at].Role = at, nodes[at].Name+", "+name, "covariates"
		} else {
			alike[fmt.Sprint(enters)] = len(nodes)
			add(name, figure.Node{Role: "covariate"})
		}
	}
	for _, name := range baseline {
		if own := role(a, name); own != "" {
			add(name, figure.Node{Role: own})
		}
	}
	for _, m := range a.Models {
		n := figure.Node{Role: role(a, m.Formula.Response), Unmeasured: m.Unmeasured}
		switch {
		case n.Role == "" && m.Unmeasured:
			n.Role = "unmeasured"
		case n.Role == "":
			n.Role = "measured"
		}
		for _, name := range m.Formula.Predictors() {
			if !slices.Contains(n.Parents, nodeOf[name]) {
				n.Parents = append(n.Parents, nodeOf[name])
			}
		}
		add(m.Formula.Response, n)
	}
	return nodes
}

// role is empty for a variable that the question does not name.
func role(a *analysis.Analysis, name string) string {
	sets := func(e analysis.Effect) bool {
		return slices.ContainsFunc(e.Rules(), func(r analysis.Rule) bool { return r.Variable.Value == name })
	}
	switch {
	case name == a.Outcome.Value:
		return "outcome"
	case name == a.Exposure.Name.Value:
		return "exposure"
	case slices.ContainsFunc(a.Mediators, func(m analysis.Text) bool { return m.Value == name }):
		return "mediator"
	case slices.ContainsFunc(a.Effects, sets):
		return "treatment"
	}
	return ""
}
