// Package likelihood computes one shard's log likelihood and its gradient, with
// the unmeasured variables summed out:
//
//	log L(θ) = Σ_rows w · log Σ_u Π_models p(response | parents, θ)
//
// A variable that only some rows lack is one of u in those rows. Each gap has a
// program of its own, so a complete row pays nothing for the others.
//
// The gradient is analytic. By Fisher's identity it is the sum of each model's
// score at each u, weighted by the row's posterior probability of that u. The
// log likelihood omits terms that do not depend on θ.
package likelihood

import (
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// maxSteps bounds a program's memory, which many models or levels could inflate.
const maxSteps = 2_000_000

// maxShift bounds the total by which the values of u may shift the predictors, for
// them to share exponentials. Within it nothing overflows, and no term that matters is lost.
const maxShift = 200

// Likelihood is a System's likelihood, compiled. It is safe for concurrent use.
type Likelihood struct {
	byGap []programs
}

// programs serves the rows that have one gap.
type programs struct {
	// fast shares exponentials between values of u.
	fast *tape.Program
	// general does not. It serves any θ beyond maxShift, and is compiled when first needed.
	general func() (*tape.Program, error)
}

// Compile builds the likelihood, with the given number of quadrature nodes for
// each continuous variable that is summed out.
func Compile(s *model.System, nodes int, kernels *vec.Kernels) (*Likelihood, error) {
	return compileAll(s, nodes, kernels, (*compiler).wantGradient)
}

// CompileValue is Compile for the log likelihood alone, which is then all that Evaluate writes.
func CompileValue(s *model.System, nodes int, kernels *vec.Kernels) (*Likelihood, error) {
	return compileAll(s, nodes, kernels, (*compiler).wantValue)
}

func compileAll(s *model.System, nodes int, kernels *vec.Kernels, want func(*compiler)) (*Likelihood, error) {
	compile := func(gap model.Gap, shareOdds bool) (*tape.Program, error) {
		c := newCompiler(s, gap)
		c.ShareOdds = shareOdds
		c.weight = func() tape.Value { return s.LikelihoodWeight(c.Builder) }
		want(&c)
		if err := c.emit(nodes); err != nil {
			return nil, err
		}
		return c.Compile(kernels), nil
	}
	byGap, err := forEachGap(s, nodes, func(gap model.Gap) (programs, error) {
		fast, err := compile(gap, true)
		general := sync.OnceValues(func() (*tape.Program, error) { return compile(gap, false) })
		return programs{fast: fast, general: general}, err
	})
	return &Likelihood{byGap: byGap}, err
}

func (c *compiler) wantGradient() {
	c.addTerms = c.Accumulate
	c.addApart = func(terms []tape.Term) { c.AccumulateLinear(len(c.system.Parameters), c.weight(), terms) }
}

// wantValue accumulates no score, so the tape drops the steps that made them.
func (c *compiler) wantValue() {
	c.addTerms = func(x tape.Value, terms ...tape.Term) {
		if len(terms) == 1 && terms[0].Index == len(c.system.Parameters) {
			c.Accumulate(x, tape.Term{Column: terms[0].Column})
		}
	}
	c.addApart = func(terms []tape.Term) { c.Accumulate(c.weight(), tape.Term{Column: c.Linear(tape.Zero, terms)}) }
}

// emit gives addTerms the gradient, and then the log likelihood as one more parameter's.
func (c compiler) emit(nodes int) error {
	s := c.system
	mixture, err := c.mixture(nodes)
	if err != nil {
		return err
	}
	log, factor := c.sumOut(mixture)

	// Models that no hidden variable touches stay outside the sum.
	direct := slices.DeleteFunc(slices.Clone(c.Models), c.Mixes)
	outside := c.joint(direct, s.Observed(c.Builder), nil)
	weight := c.weight()
	c.accumulateScores([]joint{outside}, []tape.Value{weight})
	for _, part := range slices.Concat(mixture[0].parts, outside.parts) {
		c.addApart(part.design.Apart)
	}
	loglik := len(s.Parameters)
	c.addTerms(weight, tape.Term{Index: loglik, Column: c.Add(log, outside.log, c.Log(c.Mul(factor, outside.factor)))})
	return nil
}

// mixture returns the mixed models' joint at each value of u.
func (c compiler) mixture(nodes int) (mixture []joint, _ error) {
	for values := range c.discreteValues(c.system.Observed(c.Builder)) {
		mixture = append(mixture, c.integrate(values, nodes)...)
		if c.Steps() > maxSteps {
			return nil, invalid.Errorf("the likelihood takes more than the limit of %d operations a row; use fewer unmeasured variables or levels", maxSteps)
		}
	}
	return mixture, nil
}

// Evaluate passes over the shard once. For each θ in turn it writes to out the
// gradient and then the log likelihood. Overflow shows as a value that is not finite.
func (l *Likelihood) Evaluate(shard Rows, thetas []tape.Draw, out []float64) error {
	clear(out)
	for _, g := range shard {
		if g.validated {
			continue
		}
		if err := l.byGap[g.gap].add(g.rows, thetas, out); err != nil {
			return err
		}
	}
	return nil
}

func (p programs) add(rows tape.Rows, thetas []tape.Draw, out []float64) error {
	exceedsMaxShift := func(d tape.Draw) bool { return p.fast.Shifts(d.Theta) > maxShift }
	if !slices.ContainsFunc(thetas, exceedsMaxShift) {
		p.fast.AddSum(rows, thetas, out)
		return nil
	}
	width := len(out) / len(thetas)
	// Choose the program for each θ alone, so that batching cannot change its bits.
	for d := range thetas {
		program := p.fast
		if exceedsMaxShift(thetas[d]) {
			var err error
			if program, err = p.general(); err != nil {
				return err
			}
		}
		program.AddSum(rows, thetas[d:d+1], out[d*width:(d+1)*width])
	}
	return nil
}

// Cost estimates the work for one θ on some rows, in vector operations.
func (l *Likelihood) Cost(shard Rows) (cost int) {
	for _, g := range shard {
		cost += len(g.rows.Weights) * l.byGap[g.gap].fast.Cost()
	}
	return cost
}
