package inference

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// A round has about this many proposals, over all chains. It affects no draw.
	proposalsInRound = 400
	// A chain forgets its start at its first acceptance, and most proposals are accepted.
	batchWarmup = 10
	// batchSpread makes the first positions wider than the target, so that R-hat can fail.
	batchSpread = 1.5
)

// batchChain is an independence sampler (Tierney, 1994). An iteration depends only on
// the position before it and the chain's key, so a resume gives the same bits.
type batchChain struct {
	key   random.Key
	state *nuts.State
	// current is state.Position evaluated, or nil until the first round.
	current *posterior.Point
	// pending has the draws since the last commit, which was at the iteration committed.
	pending   []float64
	committed int
}

func (p *Problem) batchWarmup() int {
	if p.Settings.Warmup == nuts.AutoWarmup {
		return batchWarmup
	}
	return p.Settings.Warmup
}

// iterationsInRound is the number that each chain makes in a round.
func (p *Problem) iterationsInRound() int { return max(1, proposalsInRound/p.Settings.Chains) }

func (p *Problem) beginBatchChain(index int, journal Journal) (*batchChain, error) {
	state, err := journal.State(index)
	if err != nil {
		return nil, err
	}
	c := &batchChain{key: random.Seed(p.Settings.Seed).For("batch").At(index), state: state}
	if state == nil {
		c.state = &nuts.State{Warmup: p.batchWarmup()}
		stream := c.key.For("start").Stream()
		for range p.System.Parameters {
			c.state.Position = append(c.state.Position, batchSpread*stream.Normal())
		}
	}
	c.committed = c.state.Iteration
	return c, nil
}

// sampleBatch is Sample by independent proposals.
func (p *Problem) sampleBatch(ctx context.Context, g *posterior.Geometry, journal Journal) error {
	post, err := p.posterior(ctx, p.Prior)
	if err != nil {
		return err
	}
	coordinates := post.Compile(g)
	chains := make([]*batchChain, p.Settings.Chains)
	for index := range chains {
		chains[index], err = p.beginBatchChain(index, journal)
		if err != nil {
			return err
		}
	}
	commit := func(wanted func(chain int) bool) (err error) {
		for index, c := range chains {
			if c.state.Iteration > c.committed && wanted(index) {
				err = errors.Join(err, journal.Commit(index, c.state, c.pending))
				c.pending, c.committed = c.pending[:0], c.state.Iteration
			}
		}
		return err
	}
	always := func(int) bool { return true }

	for p.reportBatch(chains) {
		if err := cmp.Or(ctx.Err(), p.batchRound(coordinates, g.Proposal, chains)); err != nil {
			return errors.Join(err, commit(always))
		}
		if err := commit(journal.Due); err != nil {
			return err
		}
	}
	return commit(always)
}

// reportBatch tells the progress, and reports whether any is left to make.
func (p *Problem) reportBatch(chains []*batchChain) bool {
	var done, total int64
	for _, c := range chains {
		done += int64(c.state.Iteration)
		total += int64(c.state.Warmup + p.Settings.Draws)
	}
	p.report(PhaseSample, done, total)
	return done < total
}

// batchRound weighs some proposals for every chain, and then takes their steps.
func (p *Problem) batchRound(coordinates *posterior.Map, proposal *posterior.Proposal, chains []*batchChain) error {
	var zs [][]float64
	uniforms := make([][]float64, len(chains))
	for index, c := range chains {
		if c.current == nil {
			zs = append(zs, c.state.Position)
		}
		end := min(c.state.Iteration+p.iterationsInRound(), c.state.Warmup+p.Settings.Draws)
		for iteration := c.state.Iteration; iteration < end; iteration++ {
			stream := c.key.At(iteration).Stream()
			uniforms[index] = append(uniforms[index], stream.Uniform())
			zs = append(zs, proposal.Draw(&stream))
		}
	}
	points, err := coordinates.Weigh(proposal, zs)
	if err != nil {
		return err
	}
	for index, c := range chains {
		if c.current == nil {
			c.current, points = &points[0], points[1:]
		}
		if err := c.leaveBadStart(coordinates, proposal); err != nil {
			return err
		}
		for _, uniform := range uniforms[index] {
			c.step(&points[0], uniform)
			points = points[1:]
		}
	}
	return nil
}

// leaveBadStart goes to the mode if the dispersed start has no density, lest a short warm-up keep that as a draw.
func (c *batchChain) leaveBadStart(coordinates *posterior.Map, proposal *posterior.Proposal) error {
	if !math.IsInf(c.current.LogWeight, -1) {
		return nil
	}
	mode, err := coordinates.Weigh(proposal, [][]float64{make([]float64, len(proposal.Centre))})
	if err == nil {
		c.current = &mode[0]
	}
	return err
}

// step is Metropolis's. A draw is stored with its proposal's log weight in the place of an energy.
func (c *batchChain) step(proposed *posterior.Point, uniform float64) {
	acceptance := vec.Exp(min(0, proposed.LogWeight-c.current.LogWeight))
	if uniform < acceptance {
		c.current = proposed
	}
	c.state.Position = c.current.Z
	c.state.Iteration++
	if c.state.Kept() == 0 {
		return
	}
	var statistics [Statistics]float64
	statistics[LogDensity], statistics[Energy], statistics[Acceptance] = c.current.LogDensity, proposed.LogWeight, acceptance
	c.pending = append(append(c.pending, c.current.Theta...), statistics[:]...)
}
