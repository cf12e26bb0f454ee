// Package likelihood computes one shard's log likelihood and its gradient, with
// the unmeasured variables summed out:
//
//	log L(θ) = Σ_rows w · log Σ_u Π_models p(response | parents, θ)
//
// The gradient is analytic. By Fisher's identity it is the sum of each model's
// score at each u, weighted by the row's posterior probability of that u. The
// log likelihood omits terms that do not depend on θ.
package likelihood

import (
	"fmt"
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// MaxJointValues bounds the sum over u, counting quadrature nodes.
const MaxJointValues = 4096

// maxSteps bounds a program's memory, which many models or levels could inflate.
const maxSteps = 2_000_000

// Sharing exponentials between values of u saves much of the work. It cannot
// overflow, or lose a term that matters, while the shifts total less than this.
const tameShifts = 200

// Likelihood is a System's likelihood, compiled. It is safe for concurrent use.
type Likelihood struct {
	// fast shares exponentials. careful does not, and serves the absurd θ that fast cannot.
	fast    *tape.Program
	careful func() (*tape.Program, error)
}

// JointValues counts the terms of the sum over u, with the given number of
// nodes for each continuous variable. It is a float so that it cannot overflow.
func JointValues(s *model.System, nodes int) float64 {
	count := 1.0
	for _, m := range s.Models {
		if m.Unmeasured() && m.Levels() != nil {
			count *= float64(len(m.Levels()))
		} else if m.Unmeasured() {
			count *= float64(nodes)
		}
	}
	return count
}

// Compile builds the likelihood, with the given number of quadrature nodes for
// each continuous unmeasured variable.
func Compile(s *model.System, nodes int, kernels *vec.Kernels) (*Likelihood, error) {
	fast, err := compile(s, nodes, true, kernels)
	return &Likelihood{fast, sync.OnceValues(func() (*tape.Program, error) { return compile(s, nodes, false, kernels) })}, err
}

func compile(s *model.System, nodes int, shareOdds bool, kernels *vec.Kernels) (*tape.Program, error) {
	c := compiler{Builder: tape.NewBuilder(), system: s}
	c.ShareOdds = shareOdds
	var direct []*model.Model
	for _, m := range s.Models {
		if m.Unmeasured() || s.AnyUnmeasured(m.Parents) {
			c.mixed = append(c.mixed, m)
		} else {
			direct = append(direct, m)
		}
	}
	if HasQuadrature(s) && (nodes < 1 || nodes > special.MaxNodes) || JointValues(s, nodes) > MaxJointValues {
		return nil, fmt.Errorf("the unmeasured variables cannot be summed over with %d nodes: the limit is %d joint values", nodes, MaxJointValues)
	}

	observed := s.Observed(c.Builder)
	mixture := []joint{}
	for values := range c.discreteValues(observed) {
		if mixture = append(mixture, c.integrate(values, nodes)...); c.Steps() > maxSteps {
			return nil, invalid.Errorf("the likelihood takes more than the limit of %d operations a row; use fewer unmeasured variables or levels", maxSteps)
		}
	}
	log, factor := c.sumOut(mixture)

	// Models that no unmeasured variable touches stay outside the sum.
	outside := c.joint(direct, observed, nil)
	c.accumulateScores([]joint{outside}, []tape.Value{c.Weight()})
	loglik := len(s.Parameters)
	c.Accumulate(c.Weight(), tape.Term{Index: loglik, Column: c.Add(log, outside.log, c.Log(c.Mul(factor, outside.factor)))})
	return c.Compile(kernels), nil
}

// Evaluate passes over the shard once. For each θ in turn it writes to out the
// gradient and then the log likelihood. Overflow shows as a value that is not finite.
func (l *Likelihood) Evaluate(shard *frame.Frame, thetas []tape.Draw, out []float64) error {
	wild := func(d tape.Draw) bool { return l.fast.Shifts(d.Theta) > tameShifts }
	if !slices.ContainsFunc(thetas, wild) {
		l.fast.Sum(tape.RowsOf(shard), thetas, out)
		return nil
	}
	width := len(out) / len(thetas)
	for d := range thetas { // each θ has the same program in any company
		program := l.fast
		if wild(thetas[d]) {
			var err error
			if program, err = l.careful(); err != nil {
				return err
			}
		}
		program.Sum(tape.RowsOf(shard), thetas[d:d+1], out[d*width:(d+1)*width])
	}
	return nil
}

// Cost estimates the work for one row and one θ, in vector operations.
func (l *Likelihood) Cost() int { return l.fast.Cost() }

type compiler struct {
	*tape.Builder
	system *model.System
	// mixed lists the models that involve an unmeasured variable.
	mixed []*model.Model
}

// part is what one model gives to a joint.
type part struct {
	design model.Design
	scores []tape.Value
}

// joint is the product of some models' densities at one u, as factor·exp(log)·Π exp(hidden).
type joint struct {
	log, factor tape.Value
	// hidden holds the logs that belong to unmeasured variables with levels.
	hidden []tape.Value
	parts  []part
}

func (c compiler) wholeLog(j joint) tape.Value { return c.Add(c.Add(j.hidden...), j.log) }

// discreteValues yields each joint value of the unmeasured variables that have levels.
func (c compiler) discreteValues(observed model.Values) func(yield func(model.Values) bool) {
	var variables, sizes []int
	for _, m := range c.mixed {
		if m.Unmeasured() && m.Levels() != nil {
			variables, sizes = append(variables, m.Response), append(sizes, len(m.Levels()))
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
func grid(sizes []int) func(yield func([]int) bool) {
	return func(yield func([]int) bool) {
		at := make([]int, len(sizes))
		for yield(at) {
			i := len(at) - 1
			for ; i >= 0 && at[i] == sizes[i]-1; i-- {
				at[i] = 0
			}
			if i < 0 {
				return
			}
			at[i]++
		}
	}
}

// joint multiplies the models' densities. Each continuous unmeasured variable
// lies the next of standard's deviations from its mean.
func (c compiler) joint(models []*model.Model, values model.Values, standard []tape.Value) joint {
	j, values := joint{log: tape.Zero, factor: tape.One}, slices.Clone(values)
	for _, m := range models {
		design := m.Design(c.Builder, values)
		var density family.Density
		if isContinuous(m) {
			values[m.Response] = family.FromStandard(c.Builder, design.Predictors, standard[0])
			density, standard = family.StandardDensity(c.Builder, design.Predictors, standard[0]), standard[1:]
		} else {
			density = m.Law.Density(c.Builder, m.Y(c.Builder, values), design.Predictors)
		}
		if m.Unmeasured() && !isContinuous(m) {
			j.hidden = append(j.hidden, density.Log)
		} else {
			j.log = c.Add(j.log, density.Log)
		}
		j.factor = c.Mul(j.factor, density.Factor)
		j.parts = append(j.parts, part{design, density.Scores})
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
	perShare := c.Div(c.Weight(), factor)
	for u := range shares {
		shares[u] = c.Mul(shares[u], perShare)
	}
	c.accumulateScores(mixture, shares)
	return log, factor
}

// shares writes the joints as shares·exp(log), with the largest share of moderate size.
func (c compiler) shares(mixture []joint) (log tape.Value, shares []tape.Value) {
	if log = mixture[0].log; !slices.ContainsFunc(mixture, func(j joint) bool { return j.log != log }) {
		// Only the probabilities of u differ in their logs, and those sum to 1.
		for _, j := range mixture {
			share := j.factor
			for _, hidden := range j.hidden {
				share = c.Mul(share, c.Exp(hidden))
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
					index[key], groups = len(groups), append(groups, group{score: part.scores[p], varying: part.design.Varying[p]})
				}
				g := &groups[index[key]]
				g.weight = c.Add(g.weight, weights[u])
			}
			total := tape.Zero
			for _, g := range groups {
				residual := c.Mul(g.weight, g.score)
				c.Accumulate(residual, g.varying...)
				total = c.Add(total, residual)
			}
			c.Accumulate(total, shared...)
		}
	}
}
