package inference

import (
	"context"
	"slices"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
)

// These are usual for a posterior that is near normal.
const (
	usualLeapfrogs    = 7
	usualRotations    = 3
	usualCutGradients = 3
	// typicalDraws are enough to repay reading the rows.
	typicalDraws = 16
)

// Typical is a piece of a phase, for a caller with a clock to time. The whole takes Times as long.
type Typical struct {
	Run   func(context.Context) error
	Times float64
}

// typical makes a piece of total evaluations, from count of them at the centre.
func (p *Problem) typical(g *posterior.Geometry, task compute.Task, count, total int) Typical {
	width := len(g.Origin) + 1
	if task.ValueOnly {
		width = 1
	}
	task.Nodes, task.Thetas = g.Nodes, slices.Repeat(g.Origin, count)
	s := &summer{Problem: p.unmetered()}
	return Typical{Times: float64(total) / float64(count), Run: func(ctx context.Context) error {
		return s.sum(ctx, task, make([]float64, count*width))
	}}
}

// TypicalSampling is a piece of Sample.
func (p *Problem) TypicalSampling(g *posterior.Geometry) Typical {
	chains, draws, warmup := p.Settings.Chains, p.Settings.Draws, p.Settings.Warmup
	switch {
	case g.Cut != nil && g.Cut.Surrogate != nil:
		return p.typical(g, compute.Task{Thinning: g.Cut.Surrogate.Thinning}, typicalDraws, chains*draws*usualCutGradients)
	case g.Cut != nil:
		return p.typical(g, compute.Task{}, typicalDraws, chains*draws*usualCutGradients)
	case UsesBatch(g):
		return p.TypicalBatch(g)
	case warmup == nuts.AutoWarmup:
		warmup = nuts.ProbeIterations
	}
	steps := usualLeapfrogs
	if g.NearNormal {
		steps = usualRotations
	}
	return p.typical(g, compute.Task{}, chains, chains*(warmup+draws)*steps)
}

// TypicalBatch is a piece of the batch sampler's work, whether or not that is to run.
func (p *Problem) TypicalBatch(g *posterior.Geometry) Typical {
	return p.typical(g, compute.Task{ValueOnly: true}, typicalDraws, p.Settings.Chains*(p.batchWarmup()+p.Settings.Draws))
}

// TypicalEffects is a piece of Evaluate.
func (p *Problem) TypicalEffects(g *posterior.Geometry, plan *estimand.Plan) Typical {
	s := &summer{Problem: p.unmetered(), sample: plan.Sample}
	return Typical{Times: float64(p.Settings.Chains*p.Settings.Draws) / typicalDraws, Run: func(ctx context.Context) error {
		_, err := s.means(ctx, &plan.Query, slices.Repeat(g.Origin, typicalDraws), random.Seed(0).For("typical"), 0)
		return err
	}}
}

// TypicalChecks is a piece of the checks that follow the draws.
func (p *Problem) TypicalChecks(g *posterior.Geometry) Typical {
	return p.typical(g, compute.Task{}, typicalDraws, int(p.usualWork(PhaseChecks)))
}
