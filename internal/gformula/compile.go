package gformula

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// strategy is how a random node divides a row among its values.
type strategy uint8

const (
	// byProbability gives each value its probability: the closed form.
	byProbability strategy = iota
	// byCounts deals out the row's people as multinomial counts.
	byCounts
	// byPerson draws one value, for a row that is one person.
	byPerson
)

// branch is a share of a row, with the values that nodes take in it.
type branch struct {
	share  tape.Value
	values []tape.Value // by node
}

type compiler struct {
	*tape.Builder
	system    *model.System
	strategy  strategy
	observed  model.Values
	pieces    map[pieceKey]piece
	marginals map[marginalKey][2]tape.Value
}

func newCompiler(system *model.System, s strategy) *compiler {
	b := tape.NewBuilder()
	return &compiler{Builder: b, system: system, strategy: s, observed: system.Observed(b), pieces: map[pieceKey]piece{}, marginals: map[marginalKey][2]tape.Value{}}
}

// count is the number of people in each pattern: as observed in the closed form,
// and as resampled in a simulation. It is not their weight.
func (c *compiler) count() tape.Value { return c.Weight() }

// means returns Σ share·E[outcome | branch] over the graph's branches: under "" for all
// of them, and under each of its conditions for those that meet it. With no outcome, they are chances.
func (c *compiler) means(g *graph, nodes int) map[string]tape.Value {
	outcome := g.nodes[len(g.nodes)-1]
	sums := map[string]tape.Value{}
	for _, b := range c.branches(g, nodes) {
		at := c.valuesOf(outcome.parents, b)
		if g.jointly != nil {
			b.share = c.Mul(b.share, c.Equal(at[g.jointly.Variable], g.jointly.value(c.Builder, at)))
		}
		term := c.Mul(b.share, c.evidenceWeight(g, b, nodes))
		if outcome.model != nil {
			term = c.Mul(term, c.outcomeMean(g, at))
		} else if g.undefined != nil {
			term = c.Mul(term, g.undefined(c.Builder, at))
		}
		sums[""] = c.Add(sums[""], term)
		for _, text := range slices.Sorted(maps.Keys(g.within)) {
			member := g.within[text].Emit(c.Builder, c.valuesOf(g.conditionNodes, b))
			sums[text] = c.Add(sums[text], c.Choose(member, term, tape.Zero))
		}
	}
	return sums
}

// branches walks the graph up to its last node, keeping a branch for each joint value of the nodes still needed.
func (c *compiler) branches(g *graph, nodes int) []branch {
	branches := []branch{{share: tape.One, values: make([]tape.Value, len(g.nodes))}}
	if c.strategy == byCounts {
		branches[0].share = c.count()
	}
	last := len(g.nodes) - 1
	for _, n := range g.nodes[:last] {
		var next []branch
		for at, from := range branches {
			values, shares := c.divide(g, n, from, at, nodes)
			for k, value := range values {
				to := branch{share: shares[k], values: slices.Clone(from.values)}
				to.values[n.index] = value
				next = append(next, to)
			}
		}
		branches = c.forget(g, n.index, next)
	}
	return branches
}

// forget sums out the nodes that nothing after the current one reads.
func (c *compiler) forget(g *graph, current int, branches []branch) []branch {
	var merged []branch
	index := map[string]int{}
	for _, b := range branches {
		for _, n := range g.nodes[:current+1] {
			if n.lastUse <= current {
				b.values[n.index] = tape.Zero
			}
		}
		key := fmt.Sprint(b.values[:current+1])
		if at, seen := index[key]; seen {
			merged[at].share = c.Add(merged[at].share, b.share)
		} else {
			index[key] = len(merged)
			merged = append(merged, b)
		}
	}
	return merged
}

// valuesOf gives the variables their observed values, or those that some nodes have in a branch.
func (c *compiler) valuesOf(parents []*node, b branch) model.Values {
	values := slices.Clone(c.observed)
	for _, parent := range parents {
		values[parent.variable] = b.values[parent.index]
	}
	return values
}

func (c *compiler) outcomeMean(g *graph, at model.Values) tape.Value {
	if g.time != nil {
		return c.timeMean(g.time, at)
	}
	m := g.nodes[len(g.nodes)-1].model
	if law, ok := m.Law.(family.Numeric); ok {
		return law.Mean(c.Builder, m.Design(c.Builder, at).Predictors)
	}
	p := c.probabilities(m, at)
	sum := tape.Zero
	for _, level := range g.event {
		sum = c.Add(sum, p[level])
	}
	return sum
}

// probabilities gives those of a response's levels. An absorbing event is certain after an earlier one.
func (c *compiler) probabilities(m *model.Model, at model.Values) []tape.Value {
	p := m.Law.(family.Finite).Probabilities(c.Builder, m.Design(c.Builder, at).Predictors)
	if earlier := m.LastAbsorbing(); earlier != nil && m.Absorbing {
		ended := earlier.Y(c.Builder, at)
		atRisk := c.Sub(tape.One, ended)
		return []tape.Value{c.Mul(atRisk, p[0]), c.Add(ended, c.Mul(atRisk, p[1]))}
	}
	return p
}

// divide gives a node's values in a branch, and the share of each. at is the
// branch's index, which names its random stream.
func (c *compiler) divide(g *graph, n *node, from branch, at, nodes int) (values, shares []tape.Value) {
	parents := c.valuesOf(n.parents, from)
	whole := []tape.Value{from.share}
	if !n.random() {
		return c.clamped(g, n, n.rule.value(c.Builder, parents)), whole
	}
	// Naming streams by variable and person makes all worlds share their random numbers.
	stream := fmt.Sprintf("%d %s", n.person, c.system.Variables[n.variable].Name)

	if n.rule != nil && n.rule.ReadsItself() {
		stream += " set" // which must be independent of the natural value
	}

	outcomes := g.outcomes(n)
	var probabilities []tape.Value
	switch {
	case n.rule != nil:
		probabilities = n.rule.probabilities(c.Builder, parents)
	case outcomes != nil:
		probabilities = c.probabilities(n.model, parents)
	case c.strategy == byPerson && n != g.probed:
		predictors := n.model.Design(c.Builder, parents).Predictors
		return c.clamped(g, n, n.model.Law.(family.Numeric).Draw(c.Builder, predictors, c.uniform(stream))), whole
	default:
		values, probabilities = c.numericValues(g, n, n.model.Design(c.Builder, parents).Predictors, nodes)
		values = c.clamped(g, n, values...)
	}

	if c.strategy == byPerson && outcomes != nil {
		level := family.DrawLevel(c.Builder, probabilities, c.uniform(stream))
		return []tape.Value{model.Translate(c.Builder, level, model.Indexes(len(outcomes)), outcomes)}, whole
	}
	for _, x := range outcomes {
		values = append(values, c.Const(x))
	}
	if c.strategy == byCounts && n != g.probed {
		return values, c.multinomial(fmt.Sprintf("%s %d", stream, at), from.share, probabilities)
	}
	for _, p := range probabilities {
		shares = append(shares, c.Mul(from.share, p))
	}
	return values, shares
}

// numericValues puts a numeric variable's law on some values. The probabilities are NaN if they leave much of it out.
func (c *compiler) numericValues(g *graph, n *node, predictors []tape.Value, nodes int) (values, probabilities []tape.Value) {
	if n == g.probed {
		return n.model.Law.(family.Gridded).Grid(c.Builder, predictors, partialGrid)
	}
	if law, ok := n.model.Law.(family.Integrable); ok {
		points, weights := special.NormalRule(nodes)
		for q, x := range points {
			values = append(values, law.FromStandard(c.Builder, predictors, c.Const(x)))
			probabilities = append(probabilities, c.Const(weights[q]))
		}
		return values, probabilities
	}
	const mostLeftOut = 1e-9
	values, probabilities = n.model.Law.(family.Gridded).Grid(c.Builder, predictors, g.grid)
	enough := c.Less(c.Const(1-mostLeftOut), c.Add(probabilities...))
	probabilities[0] = c.Choose(enough, probabilities[0], c.Const(math.NaN()))
	return values, probabilities
}

// clamped brings a node's values within the graph's bounds, if those are its own.
func (c *compiler) clamped(g *graph, n *node, values ...tape.Value) []tape.Value {
	computed := n.rule != nil && n.rule.FixedValues() == nil
	if g.clamp != nil && g.clamp.Variable == c.system.Variables[n.variable].Name && (g.clamp.Set && computed || !g.clamp.Set && n.rule == nil) {
		for k, x := range values {
			values[k] = c.Max(c.Const(g.clamp.Min), c.Min(c.Const(g.clamp.Max), x))
		}
	}
	return values
}

// compile returns a program for the chosen means, and for the groups' weights
// unless it runs person by person.
func (e *Evaluator) compile(s strategy, chosen func(mean int) bool, kernels *vec.Kernels) (*tape.Program, error) {
	c := newCompiler(e.system, s)
	people := c.count()
	if s == byProbability && !e.query.PlugIn && e.system.Design == nil {
		people = c.bayesianBootstrap(people)
	}
	weightOf := e.system.WeightOf
	if e.query.Unweighted {
		weightOf = func(_ *tape.Builder, rows tape.Value) tape.Value { return rows }
	}
	weight := weightOf(c.Builder, people)
	for k, group := range e.groups {
		if s != byPerson && group.chance == nil {
			c.Accumulate(weight, tape.Term{Index: e.query.weightIndex(k), Column: c.member(group)})
		} else if s != byCounts && group.chance != nil {
			c.Accumulate(weight, tape.Term{Index: e.query.weightIndex(k), Column: c.share(group)})
		}
	}
	if s == byCounts { // the shares are numbers of people already
		weight = weightOf(c.Builder, tape.One)
	}
	for mean, g := range e.graphs {
		if !chosen(mean) {
			continue
		}
		means := c.means(g, e.query.Means[mean].Nodes)
		for k, group := range e.groups {
			c.Accumulate(weight, tape.Term{Index: e.query.index(k, mean), Column: c.within(group, means)})
		}
		if c.Steps() > maxSteps {
			return nil, invalid.Errorf("the effects take more than the limit of %d operations a row; ask for fewer at a time", maxSteps)
		}
	}
	return c.Compile(kernels), nil
}
