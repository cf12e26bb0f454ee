package gformula

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
)

// resolveOutcome is resolve for a model. A time to an event has the parents of all its causes.
func (g *graph) resolveOutcome(w *world, outcome *model.Model) (*node, error) {
	if outcome.Survival == nil {
		return g.resolve(w, outcome.Response)
	}
	var reads []int
	for _, cause := range outcome.Causes() {
		reads = append(reads, cause.Parents...)
	}
	parents, err := g.resolveAll(w, slices.Compact(slices.Sorted(slices.Values(reads))))
	if err != nil {
		return nil, err
	}
	return g.add(&node{variable: outcome.Response, model: outcome, parents: parents})
}

// resolve returns the node of a variable in a world, adding it if it is new.
func (g *graph) resolve(w *world, variable int) (*node, error) {
	if slices.Contains(w.mediators, variable) {
		return g.resolve(w.source, variable)
	}
	if w.subject != nil && g.baseline[variable] {
		return g.resolve(w.subject, variable)
	}
	if n, ok := w.nodes[variable]; ok {
		return n, nil
	}
	if w.visiting[variable] {
		return nil, fmt.Errorf("the rule for %s depends on %[1]s itself, through another variable; a rule may read only earlier variables", g.system.Variables[variable].Name)
	}
	w.visiting[variable] = true
	resolve := g.resolveNatural
	if w.rules[variable] != nil {
		resolve = g.resolveRule
	}
	n, err := resolve(w, variable)
	w.nodes[variable] = n
	return n, err
}

// resolveRule adds the node of a variable that is set. In its own rule, its name means the value that it would have had.
func (g *graph) resolveRule(w *world, variable int) (*node, error) {
	n := &node{variable: variable, person: w.person, rule: w.rules[variable]}
	others := slices.DeleteFunc(n.rule.Reads(), func(v int) bool { return v == variable })
	var err error
	n.parents, err = g.resolveAll(w, others)
	if err == nil && n.rule.ReadsItself() {
		var natural *node
		natural, err = g.resolveNatural(w, variable)
		if natural != nil {
			n.parents = append(n.parents, natural)
		}
	}
	if err != nil {
		return nil, err
	}
	return g.add(n)
}

// resolveNatural adds the node of a variable as it would be with no rule of its own. One that is as observed has none.
func (g *graph) resolveNatural(w *world, variable int) (*node, error) {
	s := g.system
	n := &node{variable: variable, person: w.person, model: s.ModelOf(variable)}
	switch {
	case g.natural[variable] != nil:
		for _, cause := range s.Ancestors(variable) {
			if w.rules[cause] != nil {
				return nil, &RecantingError{s.Variables[cause].Name}
			}
		}
		return g.add(&node{variable: variable, person: w.person, rule: g.natural[variable]})
	case n.model == nil && s.IsFollowUp(variable):
		return nil, fmt.Errorf("%s is known only when follow-up ends, so no rule can read it", s.Variables[variable].Name)
	case n.model == nil || g.isHeld(variable):
		g.held = append(g.held, variable)
		return nil, nil
	}
	reads := n.model.Parents
	if earlier := n.model.LastAbsorbing(); earlier != nil && n.model.Absorbing {
		reads = append(slices.Clone(reads), earlier.Response)
	}
	var err error
	n.parents, err = g.resolveAll(w, reads)
	if err != nil {
		return nil, err
	}
	return g.add(n)
}

// isHeld reports whether a variable that has a model stays as observed all the same.
func (g *graph) isHeld(variable int) bool {
	return g.baseline[variable] && (g.given || g.system.FullyRecorded(variable))
}

// resolveAll returns the nodes of those variables that have one.
func (g *graph) resolveAll(w *world, variables []int) ([]*node, error) {
	// Taking the latest first sums out its ancestors before others are begun.
	variables = slices.Clone(variables)
	slices.SortStableFunc(variables, func(a, b int) int { return cmp.Compare(Position(g.system, b), Position(g.system, a)) })
	var nodes []*node
	for _, v := range variables {
		n, err := g.resolve(w, v)
		if err != nil {
			return nil, err
		}
		if n != nil {
			nodes = append(nodes, n)
		}
	}
	return nodes, nil
}

// add shares a node between worlds where it has the same causes in both.
func (g *graph) add(n *node) (*node, error) {
	for _, other := range g.nodes {
		switch {
		case other.variable != n.variable || other.person != n.person || !n.random() || !other.random():
		case slices.Contains(n.parents, other): // a rule, and the natural value that it reads
		case other.rule == n.rule && slices.Equal(other.parents, n.parents):
			return other, nil
		default:
			return nil, &RecantingError{g.system.Variables[n.variable].Name}
		}
	}
	n.index = len(g.nodes)
	g.nodes = append(g.nodes, n)
	for _, parent := range n.parents {
		parent.lastUse = n.index
	}
	return n, nil
}
