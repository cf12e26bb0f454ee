package analysis

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/result"
)

// Graph has an arrow for each variable in each formula. Covariates that enter
// the same models share a node.
func (a *Analysis) Graph() result.Graph {
	g := graphBuilder{Analysis: a, nodeOf: map[string]int{}}
	unmodelled := a.unmodelled()
	g.addCovariates(unmodelled)
	for _, name := range unmodelled {
		if role := a.role(name); role != "" {
			g.add(result.Node{Name: name, Role: role})
		}
	}
	for _, m := range a.Models {
		g.addModel(m)
	}
	return g.graph
}

type graphBuilder struct {
	*Analysis
	graph  result.Graph
	nodeOf map[string]int
}

func (g *graphBuilder) add(n result.Node) {
	g.nodeOf[n.Name] = len(g.graph.Nodes)
	g.graph.Nodes = append(g.graph.Nodes, n)
}

// addCovariates adds those of the variables that the question does not name.
func (g *graphBuilder) addCovariates(names []string) {
	nodeOfModels := map[string]int{}
	for _, name := range names {
		if g.role(name) != "" {
			continue
		}
		var enters []bool
		for _, m := range g.Models {
			enters = append(enters, slices.Contains(m.Formula.Predictors(), name))
		}
		at, seen := nodeOfModels[fmt.Sprint(enters)]
		if !seen {
			nodeOfModels[fmt.Sprint(enters)] = len(g.graph.Nodes)
			g.add(result.Node{Name: name, Role: "covariate"})
			continue
		}
		g.nodeOf[name] = at
		g.graph.Nodes[at].Name += ", " + name
		g.graph.Nodes[at].Role = "covariates"
	}
}

func (g *graphBuilder) addModel(m Model) {
	n := result.Node{Name: m.Formula.Response, Role: g.role(m.Formula.Response), Unmeasured: m.Unmeasured}
	switch {
	case n.Role == "" && m.Unmeasured:
		n.Role = "unmeasured"
	case n.Role == "" && m.Formula.Surv != nil:
		n.Role = "other event"
	case n.Role == "":
		n.Role = "measured"
	}
	for _, name := range m.Formula.Predictors() {
		if !slices.Contains(n.Parents, g.nodeOf[name]) {
			n.Parents = append(n.Parents, g.nodeOf[name])
		}
	}
	g.add(n)
	g.graph.Models = append(g.graph.Models, result.Model{Formula: m.Written, Family: m.Family, Link: m.Link, Unmeasured: m.Unmeasured})
}

// role is empty for a variable that the question does not name.
func (a *Analysis) role(name string) string {
	sets := func(e Effect) bool {
		return slices.ContainsFunc(e.Rules(), func(r Rule) bool { return r.Variable.Value == name })
	}
	switch {
	case name == a.Outcome.Value:
		return "outcome"
	case name == a.Exposure.Name.Value:
		return "exposure"
	case slices.ContainsFunc(a.Mediators, func(m Text) bool { return m.Value == name }):
		return "mediator"
	case slices.ContainsFunc(a.Effects, sets):
		return "treatment"
	}
	return ""
}
