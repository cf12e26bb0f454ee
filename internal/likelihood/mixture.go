package likelihood

import (
	"iter"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

type compiler struct {
	*tape.Builder
	system *model.System
	gap    model.Gap
	model.Summation
	// mixed lists the models that involve a hidden variable.
	mixed []*model.Model
	// continuous lists those of hidden variables that have no levels. If there is just one, and it is unmeasured, breaks has its breaks.
	continuous []*model.Model
	breaks     breaks
	// weight gives a pattern's weight. addTerms takes x·term.Column into each term's
	// parameter: for the gradient as a sum over rows, and for Scores row by row.
	weight   func() tape.Value
	addTerms func(x tape.Value, terms ...tape.Term)
	// addApart takes a Design's Apart into the gradient and the log likelihood.
	addApart func(terms []tape.Term)
}

func newCompiler(s *model.System, gap model.Gap) compiler {
	c := compiler{Builder: tape.NewBuilder(), system: s, gap: gap, Summation: s.Summation(gap)}
	for _, m := range c.Models {
		if c.Mixes(m) {
			c.mixed = append(c.mixed, m)
		}
		if c.Mixes(m) && c.isContinuous(m) {
			c.continuous = append(c.continuous, m)
		}
	}
	if len(c.continuous) == 1 && c.continuous[0].Unmeasured() {
		c.breaks = breaksIn(s, c.continuous[0].Response)
	}
	return c
}

// observe masks nothing but the rows that ended early, and a gap says where those with one end.
func (c compiler) observe(m *model.Model, values model.Values) model.Observation {
	if m.MayEndEarly() && c.gap.Lacks == nil {
		return m.Observe(c.Builder, values)
	}
	return m.At(c.Builder, values)
}

// part is what one model gives to a joint.
type part struct {
	design model.Design
	scores []tape.Value
}

// joint is the product of some models' densities at one u, as factor·exp(log + fixedLog)·Π exp(hiddenLogs).
type joint struct {
	log, factor tape.Value
	// hiddenLogs holds the log probabilities of u: those of the hidden variables with levels.
	hiddenLogs []tape.Value
	// fixedLog is that of a node that is in the same place for every row.
	fixedLog float64
	parts    []part
	// values has u, beside the measured variables.
	values model.Values
}

func (c compiler) wholeLog(j joint) tape.Value {
	return c.Add(c.Add(j.hiddenLogs...), j.log, c.Const(j.fixedLog))
}

// discreteValues yields each joint value of the hidden variables that have levels.
func (c compiler) discreteValues(observed model.Values) iter.Seq[model.Values] {
	var variables, sizes []int
	for _, m := range c.mixed {
		if c.Hides(m) && m.Levels() != nil {
			variables = append(variables, m.Response)
			sizes = append(sizes, len(m.Levels()))
		}
	}
	return func(yield func(model.Values) bool) {
		for levels := range grid(sizes) {
			values := slices.Clone(observed)
			for i, v := range variables {
				values[v] = c.Const(c.system.LevelValues(v)[levels[i]])
			}
			if !yield(values) {
				return
			}
		}
	}
}

// grid yields each combination of indexes below sizes, the last varying fastest.
func grid(sizes []int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		at := make([]int, len(sizes))
		for yield(at) {
			i := len(at) - 1
			for i >= 0 && at[i] == sizes[i]-1 {
				at[i] = 0
				i--
			}
			if i < 0 {
				return
			}
			at[i]++
		}
	}
}

// joint multiplies the models' densities. standard has the standardised residual
// of each continuous hidden variable, in causal order.
func (c compiler) joint(models []*model.Model, values model.Values, standard []tape.Value) joint {
	values = slices.Clone(values)
	j := joint{log: tape.Zero, factor: tape.One, values: values}
	for _, m := range models {
		observation := c.observe(m, values)
		var design model.Design
		var density family.Density
		if c.isContinuous(m) {
			design = observation.Design()
			law := m.Law.(family.Integrable)
			values[m.Response] = law.FromStandard(c.Builder, design.Predictors, standard[0])
			density = observation.Restrict(law.StandardDensity(c.Builder, design.Predictors, standard[0]))
			standard = standard[1:]
		} else {
			design, density = observation.Density()
		}
		number, isConstant := c.Constant(density.Log)
		switch {
		case c.Hides(m) && !c.isContinuous(m):
			j.hiddenLogs = append(j.hiddenLogs, density.Log)
		case c.Hides(m) && isConstant:
			j.fixedLog += number
		default:
			j.log = c.Add(j.log, density.Log)
		}
		j.factor = c.Mul(j.factor, density.Factor)
		j.parts = append(j.parts, part{design: design, scores: density.Scores})
	}
	return j
}

// sumOut accumulates the mixture's gradient, and returns its sum as factor·exp(log).
func (c compiler) sumOut(mixture []joint) (log, factor tape.Value) {
	if len(c.mixed) == 0 {
		return tape.Zero, tape.One
	}
	log, shares := c.shares(mixture)
	factor = c.Add(shares...)
	perShare := c.Div(c.weight(), factor)
	for u := range shares {
		shares[u] = c.Mul(shares[u], perShare)
	}
	c.accumulateScores(mixture, shares)
	return log, factor
}

// shares writes the joints as shares·exp(log), with the largest share of moderate size.
func (c compiler) shares(mixture []joint) (log tape.Value, shares []tape.Value) {
	log = mixture[0].log
	if !slices.ContainsFunc(mixture, func(j joint) bool { return j.log != log }) {
		// Only the probabilities of u differ in their logs, and those sum to 1.
		for _, j := range mixture {
			share := j.factor
			for _, own := range append(j.hiddenLogs, c.Const(j.fixedLog)) {
				share = c.Mul(share, c.Exp(own))
			}
			shares = append(shares, share)
		}
		return log, shares
	}
	log = c.wholeLog(mixture[0])
	for _, j := range mixture[1:] {
		log = c.Max(log, c.wholeLog(j))
	}
	for _, j := range mixture {
		shares = append(shares, c.ScaledExp(j.factor, c.wholeLog(j), log))
	}
	return log, shares
}

// accumulateScores adds Σ_u weights[u]·score·column to the gradient.
func (c compiler) accumulateScores(mixture []joint, weights []tape.Value) {
	type group struct {
		score, weight tape.Value
		varying       []tape.Term
	}
	for m, first := range mixture[0].parts {
		for p, shared := range first.design.Shared {
			// Values of u that a model does not read give it the same score.
			var groups []group
			index := map[[2]tape.Value]int{}
			for u, j := range mixture {
				part := j.parts[m]
				key := [2]tape.Value{part.design.Predictors[p], part.scores[p]}
				if _, seen := index[key]; !seen {
					index[key] = len(groups)
					groups = append(groups, group{score: part.scores[p], varying: part.design.Varying[p]})
				}
				g := &groups[index[key]]
				g.weight = c.Add(g.weight, weights[u])
			}
			total := tape.Zero
			for _, g := range groups {
				residual := c.Mul(g.weight, g.score)
				c.addTerms(residual, g.varying...)
				total = c.Add(total, residual)
			}
			c.addTerms(total, shared...)
		}
	}
}
