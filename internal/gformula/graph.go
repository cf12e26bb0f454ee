package gformula

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// The people whose variables a graph holds. The numbers are part of the names of random streams.
const (
	// subject is the person whose outcome is wanted.
	subject = 0
	// independentCopy has the subject's baseline covariates, and supplies G(a).
	independentCopy = 1
)

// node is a counterfactual variable: a variable of one person, with the nodes
// that stand for its parents. A parent that is as observed has no node.
type node struct {
	index int
	// variable is that of model.Model.Response, for a time to an event.
	variable int
	// person is subject or independentCopy.
	person  int
	model   *model.Model // unless there is a rule
	rule    *BoundRule
	parents []*node
	// lastUse is the index of the last node that has this one as a parent.
	lastUse int
}

// graph lists the ancestors of a mean's outcome, parents first and the outcome last.
type graph struct {
	system *model.System
	nodes  []*node
	event  []int
	// time is set if the outcome is a time to an event.
	time *timeMeasure
	// held lists the variables that stay as observed.
	held    []int
	jointly *BoundRule
	// baseline marks the variables of the mean's Baseline.
	baseline []bool
	// given is set if all of those have values already.
	given bool
	// evidence has an entry for each person whose law is conditional on something.
	evidence []*evidence
	// within has the mean's conditions, by their text, and conditionNodes what they read.
	within         map[string]*model.Expr
	conditionNodes []*node
	// natural has the value that the mean is Given, by variable.
	natural map[int]*BoundRule

	grid  int
	clamp *Bounds
	// undefined is set if the mean is the chance of that, which comes of the probed node.
	undefined func(*tape.Builder, model.Values) tape.Value
	probed    *node
}

// RecantingError says that a mean needs one person's Variable under two
// exposures at once. No data identifies their joint law.
type RecantingError struct{ Variable string }

func (e *RecantingError) Error() string {
	return fmt.Sprintf("%s would need its value under both exposures at once", e.Variable)
}

// world is a World with its rules bound.
type world struct {
	person    int
	rules     map[int]*BoundRule
	mediators []int
	source    *world
	// subject is set for an independent copy, who has that person's baseline variables.
	subject  *world
	nodes    map[int]*node
	visiting map[int]bool
}

func newWorld(s *model.System, rules []Rule, person int) (*world, error) {
	w := &world{person: person, rules: map[int]*BoundRule{}, nodes: map[int]*node{}, visiting: map[int]bool{}}
	for _, r := range rules {
		bound, err := BindRule(s, r)
		if err != nil {
			return nil, err
		}
		w.rules[bound.Variable] = bound
	}
	return w, nil
}

// bindWorld binds the subject's world, and that in which its mediators arise.
func bindWorld(s *model.System, written World) (*world, error) {
	w, err := newWorld(s, written.Rules, subject)
	if err != nil {
		return nil, err
	}
	for _, name := range written.Mediators {
		w.mediators = append(w.mediators, s.Variable(name))
	}
	sourcePerson := subject
	if written.Independent {
		sourcePerson = independentCopy
	}
	w.source, err = newWorld(s, written.Source, sourcePerson)
	if err == nil && written.Independent {
		w.source.subject = w
	}
	return w, err
}

func newGraph(s *model.System, mean Mean) (*graph, error) {
	w, err := bindWorld(s, mean.World)
	if err != nil {
		return nil, err
	}
	outcome := s.Model(mean.Outcome)
	if outcome == nil || w.rules[outcome.Response] != nil || slices.Contains(w.mediators, outcome.Response) {
		return nil, fmt.Errorf("the outcome %q must follow a model", mean.Outcome)
	}
	g := &graph{system: s, baseline: make([]bool, len(s.Variables)), grid: mean.Grid, clamp: mean.Clamp}
	if mean.Grid < 0 || mean.Grid == 1 || mean.Grid > MaxGrid {
		return nil, fmt.Errorf("a grid cannot have %d values", mean.Grid)
	}
	for _, name := range mean.Baseline {
		v := s.Variable(name)
		if v < 0 || v >= s.Measured || v == outcome.Response || slices.Contains(w.mediators, v) {
			return nil, fmt.Errorf("%q cannot be a baseline variable", name)
		}
		g.baseline[v] = true
	}
	if mean.Undefined != nil {
		return g, g.endWithPartial(w, *mean.Undefined)
	}
	g.time, err = newTimeMeasure(outcome, mean)
	if err != nil {
		return nil, err
	}
	for _, level := range mean.Event {
		k := slices.Index(outcome.Levels(), level)
		if k < 0 {
			return nil, fmt.Errorf("%q is not a level of the outcome", level)
		}
		g.event = append(g.event, k)
	}
	var condition *node
	if mean.Jointly != nil {
		if condition, err = g.restrict(w, *mean.Jointly, outcome); err != nil {
			return nil, err
		}
	}
	if err := g.bindWithin(w, mean.Within); err != nil {
		return nil, err
	}
	if err := g.addEvidence(w, mean); err != nil {
		return nil, err
	}
	last, err := g.resolveOutcome(w, outcome)
	if err != nil {
		return nil, err
	}
	if condition != nil {
		last.parents = append(last.parents, condition)
		condition.lastUse = last.index
	}
	g.keepConditionsUntil(last)
	return g, nil
}

// bindWithin adds the nodes that some subgroups' conditions read.
func (g *graph) bindWithin(w *world, conditions []string) error {
	g.within = map[string]*model.Expr{}
	for _, text := range conditions {
		condition, err := BindGroup(g.system, text)
		if err != nil {
			return err
		}
		nodes, err := g.resolveAll(w, condition.Reads)
		if err != nil {
			return err
		}
		g.within[text] = condition
		g.conditionNodes = append(g.conditionNodes, nodes...)
	}
	return nil
}

// keepConditionsUntil keeps the values that the evidence and the subgroups read until the last node is reached.
func (g *graph) keepConditionsUntil(last *node) {
	kept := slices.Clone(g.conditionNodes)
	for _, e := range g.evidence {
		kept = slices.Concat(kept, e.nodes, e.shared)
	}
	for _, n := range kept {
		n.lastUse = last.index
	}
}

// restrict binds a mean's Jointly, and returns the node of its variable, if that has one.
func (g *graph) restrict(w *world, jointly Rule, outcome *model.Model) (*node, error) {
	s := g.system
	bound, err := BindRule(s, jointly)
	if err != nil {
		return nil, err
	}
	_, isConstant := bound.Constant()
	tooLate := s.ModelOf(bound.Variable) != nil && Position(s, bound.Variable) >= float64(outcome.Index)
	if !isConstant || tooLate {
		return nil, errors.New("the outcome can be restricted only to one value of an earlier variable")
	}
	g.jointly = bound
	return g.resolve(w, bound.Variable)
}

func (n *node) random() bool { return n.rule == nil || n.rule.Value == nil }

// outcomes lists the values of a random node, or is nil if they are not finite.
func (g *graph) outcomes(n *node) []float64 {
	switch {
	case n.rule != nil:
		return n.rule.Outcomes
	case n.model.Levels() != nil:
		return g.system.LevelValues(n.variable)
	}
	return nil
}

// continuous reports whether a node takes uncountably many values for one row.
func (g *graph) continuous(n *node) bool {
	if n.random() {
		return g.outcomes(n) == nil && (g.grid == 0 || !family.IsCount(n.model.Law))
	}
	return !n.rule.Value.Logical && slices.ContainsFunc(n.parents, g.continuous)
}
