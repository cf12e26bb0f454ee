package gformula

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/special"
)

// Shape says how a mean can be computed.
type Shape struct {
	// Obstacle, if set, says why there is no closed form.
	Obstacle string
	// Quadrature is set if the closed form integrates over gaussian variables.
	Quadrature bool
	// Terms bounds the number of terms in the closed form, for each row.
	Terms float64
	// TimeQuadrature is set if either method integrates numerically over time.
	TimeQuadrature bool
	// Held lists the variables that keep their observed values.
	Held []int
	// Drawn lists the numeric variables before the outcome that follow their models, and Gridded is set if any is not gaussian.
	Drawn   []int
	Gridded bool
	// Partials lists the terms that some of their values leave undefined.
	Partials []Partial
}

// Describe checks a mean and returns its Shape.
func Describe(s *model.System, mean Mean) (Shape, error) {
	g, err := newGraph(s, mean)
	if err != nil {
		return Shape{}, err
	}
	shape := g.shape(mean.Nodes)
	for _, n := range g.nodes[:len(g.nodes)-1] {
		if n.model != nil && n.model.Levels() == nil {
			shape.Drawn = append(shape.Drawn, n.variable)
			shape.Gridded = shape.Gridded || !n.model.Traits.Quadrature
		}
	}
	shape.Partials = g.partials()
	return shape, nil
}

func (g *graph) hasClosedForm(nodes int) bool {
	shape := g.shape(nodes)
	badNodes := shape.Quadrature && (nodes < 1 || nodes > special.MaxNodes)
	return shape.Obstacle == "" && shape.Terms <= MaxTerms && !badNodes
}

func (g *graph) shape(nodes int) Shape {
	shape := Shape{TimeQuadrature: g.time != nil && g.time.needsQuadrature(), Held: g.held}
	// states bounds the branches alive, and values how many different values each node has across them.
	states := 1.0
	values := make([]float64, len(g.nodes))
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
		case n == g.probed:
			branches = partialGrid
		case !n.model.Traits.Quadrature && g.grid > 0:
			branches = float64(g.grid)
		case n.model.Traits.Quadrature:
			shape.Quadrature = true
			branches = float64(nodes)
		default:
			shape.Obstacle = fmt.Sprintf("%s is %s, which has no finite sum", n.model.Name, n.model.Family)
		}
		values[i] = branches
		if !n.random() || g.outcomes(n) == nil && !family.IsCount(n.model.Law) {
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
		shape.Terms += float64(states * branches)
		states = math.Min(states*branches, live)
	}
	shape.Terms += states
	shape.Obstacle = cmp.Or(shape.Obstacle, g.jumpInConditions())
	return shape
}

// jump describes a step or kink in a continuous parent, which quadrature would miss.
func (g *graph) jump(n *node) string {
	var exprs []*model.Expr
	var name string
	if n.rule != nil {
		exprs = n.rule.exprs()
		name = g.system.Variables[n.variable].Name
	} else if n.model != nil {
		for _, cause := range n.model.Causes() {
			exprs = append(exprs, cause.Exprs()...)
		}
		name = n.model.Name
	}
	return g.jumpIn(name, exprs, n.parents)
}

// jumpInConditions is jump for the subgroups and the evidence.
func (g *graph) jumpInConditions() string {
	obstacle := g.jumpIn("the subgroup", slices.Collect(maps.Values(g.within)), g.conditionNodes)
	for _, e := range g.evidence {
		for _, m := range e.models {
			obstacle = cmp.Or(obstacle, g.jumpIn(m.Name, m.Exprs(), e.nodes))
		}
	}
	return obstacle
}

func (g *graph) jumpIn(name string, exprs []*model.Expr, parents []*node) string {
	for _, parent := range parents {
		jumps := func(e *model.Expr) bool { return slices.Contains(e.Jumps, parent.variable) }
		if g.continuous(parent) && slices.ContainsFunc(exprs, jumps) {
			return fmt.Sprintf("%s depends on a threshold in the continuous %s", name, g.system.Variables[parent.variable].Name)
		}
	}
	return ""
}
