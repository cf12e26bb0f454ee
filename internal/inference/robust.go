package inference

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// cutBatch draws of a chain are solved together. It affects no draw.
const cutBatch = 250

// Meat returns the variance over samples of the main table's total score.
func (p *Problem) Meat(ctx context.Context) posterior.Meat {
	size := len(p.System.Parameters)
	return func(nodes int, theta []float64) (*mat.SymDense, error) {
		if p.System.Design == nil {
			triangle := make([]float64, sandwich.TriangleSize(size))
			err := (&summer{Problem: p}).sum(ctx, compute.Task{Thetas: theta, Nodes: nodes, Meat: true}, triangle)
			return sandwich.Unpack(triangle, size), err
		}

		// A cluster or a stratum may have rows in every shard, so their totals are gathered here.
		scores, err := likelihood.CompileScores(p.System, nodes, p.Kernels)
		if err != nil {
			return nil, err
		}
		return p.gatherMeat(ctx, size, func(meat *sandwich.Meat, _ int, shard *frame.Frame) { scores.AddTo(meat, shard, theta) })
	}
}

// FindCutNear gives the cut posterior's geometry for a problem that may be a joint one.
func (p *Problem) FindCutNear(ctx context.Context, nodes int, near []float64) (*posterior.Geometry, error) {
	post, err := p.posterior(ctx, p.Prior.Robust())
	if err != nil {
		return nil, err
	}
	return post.FindCutNear(p.likelihood(ctx), p.Meat(ctx), nodes, near)
}

// sampleCut is Sample for a cut posterior. Its draws are independent, and are
// kept in chains only so that they are stored and read as NUTS's are.
func (p *Problem) sampleCut(ctx context.Context, g *posterior.Geometry, journal Journal) error {
	var done atomic.Int64
	advance := func(draws int) {
		p.report(PhaseSample, done.Add(int64(draws)), int64(p.Settings.Chains*p.Settings.Draws))
	}
	return p.eachChain(ctx, func(ctx context.Context, chain int) error {
		post, err := p.posterior(ctx, p.Prior)
		if err != nil {
			return err
		}
		return p.runCutChain(ctx, chain, post.NewCutSampler(g, p.likelihood(ctx)), journal, advance)
	})
}

func (p *Problem) runCutChain(ctx context.Context, chain int, sampler *posterior.CutSampler, journal Journal, advance func(draws int)) error {
	state, err := journal.State(chain)
	if err != nil {
		return err
	}
	state = cmp.Or(state, &nuts.State{})
	advance(state.Iteration)
	var pending []float64
	commit := func() error {
		if len(pending) == 0 {
			return nil
		}
		err := journal.Commit(chain, state, pending)
		pending = pending[:0]
		return err
	}

	key := random.Seed(p.Settings.Seed).For("cut").At(chain)
	for state.Iteration < p.Settings.Draws {
		keys := make([]random.Key, min(cutBatch, p.Settings.Draws-state.Iteration))
		for d := range keys {
			keys[d] = key.At(state.Iteration + d)
		}
		draws, err := sampler.Draw(keys)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return errors.Join(err, commit())
		}
		for _, draw := range draws {
			pending = appendCutDraw(pending, draw)
			state.Iteration++
			state.Gradients += int64(draw.Gradients)
		}
		advance(len(draws))
		if journal.Due(chain) {
			if err := commit(); err != nil {
				return err
			}
		}
	}
	return commit()
}

// appendCutDraw stores the search's gradients in the place of leapfrogs, and its failure in that of a divergence.
func appendCutDraw(values []float64, draw posterior.CutDraw) []float64 {
	var statistics [Statistics]float64
	statistics[Leapfrogs] = float64(draw.Gradients)
	if draw.Unsolved {
		statistics[Divergent] = 1
	}
	return append(append(values, draw.Theta...), statistics[:]...)
}

// cutRounds counts the rounds that gave some draws. Each carries the searches of a batch that are still going.
func (p *Problem) cutRounds(draws [][]float64) (rounds int64) {
	size := len(p.System.Parameters)
	for chain := range slices.Chunk(draws, p.Settings.Draws) {
		for batch := range slices.Chunk(chain, cutBatch) {
			going := each(batch, func(draw []float64) float64 { return draw[size+Leapfrogs] })
			for made := 0.0; len(going) > 0; made++ {
				going = slices.DeleteFunc(going, func(gradients float64) bool { return gradients <= made })
				rounds += int64(divideUp(len(going), p.thetasInRound(size+1)))
			}
		}
	}
	return rounds
}
