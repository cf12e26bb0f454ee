package gformula

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
)

// node is a counterfactual variable: a variable of one person, with the nodes
// that stand for its parents. A parent that is as observed has no node.
type node struct {
	index    int
	variable int
	// person is 1 for the independent person who lends G its value.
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
	among  *BoundRule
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
	nodes     map[int]*node
	visiting  map[int]bool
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

func newGraph(s *model.System, mean Mean) (*graph, error) {
	w, err := newWorld(s, mean.World.Rules, 0)
	if err != nil {
		return nil, err
	}
	lender := 0
	if mean.World.Independent {
		lender = 1
	}
	if w.source, err = newWorld(s, mean.World.Source, lender); err != nil {
		return nil, err
	}
	for _, name := range mean.World.Mediators {
		w.mediators = append(w.mediators, s.Variable(name))
	}

	g, outcome := &graph{system: s}, s.Variable(mean.Outcome)
	if outcome < 0 || s.ModelOf(outcome) == nil || w.rules[outcome] != nil || slices.Contains(w.mediators, outcome) {
		return nil, fmt.Errorf("the outcome %q must follow a model", mean.Outcome)
	}
	for _, level := range mean.Event {
		if g.event = append(g.event, slices.Index(s.ModelOf(outcome).Levels(), level)); slices.Contains(g.event, -1) {
			return nil, fmt.Errorf("%q is not a level of the outcome", level)
		}
	}
	var gate *node
	if mean.Among != nil {
		if g.among, err = BindRule(s, *mean.Among); err != nil {
			return nil, err
		}
		if _, isConstant := g.among.Constant(); !isConstant || Position(s, g.among.Variable) >= Position(s, outcome) && s.ModelOf(g.among.Variable) != nil {
			return nil, fmt.Errorf("the outcome can be restricted only to one value of an earlier variable")
		}
		if gate, err = g.resolve(w, g.among.Variable); err != nil {
			return nil, err
		}
	}
	last, err := g.resolve(w, outcome)
	if err == nil && gate != nil {
		last.parents, gate.lastUse = append(last.parents, gate), last.index
	}
	return g, err
}

// resolve returns the node of a variable in a world, adding it if it is new.
func (g *graph) resolve(w *world, variable int) (*node, error) {
	if slices.Contains(w.mediators, variable) {
		return g.resolve(w.source, variable)
	}
	if n, ok := w.nodes[variable]; ok {
		return n, nil
	}
	n := &node{variable: variable, person: w.person, rule: w.rules[variable]}
	var reads []int
	if n.rule != nil {
		reads = n.rule.Reads()
	} else if n.model = g.system.ModelOf(variable); n.model != nil {
		reads = slices.Clone(n.model.Parents)
	} else {
		return nil, nil
	}
	if w.visiting[variable] {
		return nil, fmt.Errorf("the rule for %s depends on %[1]s itself; a rule may read only earlier variables", g.system.Variables[variable].Name)
	}
	w.visiting[variable] = true

	// Taking the latest parent first sums out its ancestors before others are begun.
	slices.SortStableFunc(reads, func(a, b int) int { return cmp.Compare(Position(g.system, b), Position(g.system, a)) })
	for _, v := range reads {
		parent, err := g.resolve(w, v)
		if err != nil {
			return nil, err
		}
		if parent != nil {
			n.parents = append(n.parents, parent)
		}
	}
	n, err := g.add(n)
	w.nodes[variable] = n
	return n, err
}

// add shares a node between worlds where it has the same causes in both.
func (g *graph) add(n *node) (*node, error) {
	for _, other := range g.nodes {
		switch {
		case other.variable != n.variable || other.person != n.person || !n.random() || !other.random():
		case other.rule == n.rule && slices.Equal(other.parents, n.parents):
			return other, nil
		default:
			return nil, &RecantingError{g.system.Variables[n.variable].Name}
		}
	}
	n.index, g.nodes = len(g.nodes), append(g.nodes, n)
	for _, parent := range n.parents {
		parent.lastUse = n.index
	}
	return n, nil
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
		return g.outcomes(n) == nil
	}
	return !n.rule.Value.Logical && slices.ContainsFunc(n.parents, g.continuous)
}

// Shape says how a mean can be computed.
type Shape struct {
	// Obstacle, if set, says why there is no closed form.
	Obstacle string
	// Quadrature is set if the closed form integrates over gaussian variables.
	Quadrature bool
	// Terms bounds the number of terms in the closed form, for each row.
	Terms float64
}

// Describe checks a mean and returns its Shape.
func Describe(s *model.System, mean Mean) (Shape, error) {
	g, err := newGraph(s, mean)
	if err != nil {
		return Shape{}, err
	}
	return g.shape(mean.Nodes), nil
}

func (g *graph) shape(nodes int) Shape {
	var shape Shape
	// values bounds how many different values each node has across the terms.
	states, values := 1.0, make([]float64, len(g.nodes))
	for i, n := range g.nodes {
		shape.Obstacle = cmp.Or(shape.Obstacle, g.jump(n))
		if i == len(g.nodes)-1 {
			break
		}
		branches := 1.0
		switch {
		case !n.random():
		case g.outcomes(n) != nil:
			branches = float64(len(g.outcomes(n)))
		case n.model.Traits.Quadrature:
			shape.Quadrature, branches = true, float64(nodes)
		default:
			shape.Obstacle = fmt.Sprintf("%s is %s, which has no finite sum", n.model.Name, n.model.Family)
		}
		if values[i] = branches; !n.random() || g.outcomes(n) == nil {
			for _, parent := range n.parents {
				values[i] *= values[parent.index]
			}
		}
		live := 1.0
		for _, earlier := range g.nodes[:i+1] {
			if earlier.lastUse > i {
				live *= values[earlier.index]
			}
		}
		shape.Terms += states * branches
		states = math.Min(states*branches, live)
	}
	shape.Terms += states
	return shape
}

// jump describes a step or kink in a continuous parent, which quadrature would miss.
func (g *graph) jump(n *node) string {
	var exprs []*model.Expr
	if n.rule != nil {
		exprs = n.rule.exprs()
	} else {
		exprs = n.model.Exprs()
	}
	for _, parent := range n.parents {
		if g.continuous(parent) && slices.ContainsFunc(exprs, func(e *model.Expr) bool { return slices.Contains(e.Jumps, parent.variable) }) {
			return fmt.Sprintf("%s depends on a threshold in the continuous %s", g.system.Variables[n.variable].Name, g.system.Variables[parent.variable].Name)
		}
	}
	return ""
}
