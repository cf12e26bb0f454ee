package inference

import (
	"context"
	"encoding/json"
	"slices"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
)

// A batch of draws is large enough to repay finding a shard's distinct
// covariates, and small enough for progress to show.
const effectBatch = 250

// means evaluates a query for consecutive draws, the first of which has that index under key.
func (s *summer) means(ctx context.Context, q *gformula.Query, thetas []float64, key random.Key, first int) ([]float64, error) {
	keys := make([]uint64, len(thetas)/len(s.System.Parameters))
	for d := range keys {
		keys[d] = uint64(key.At(first + d))
	}
	return s.meansWithKeys(ctx, q, thetas, keys)
}

func (s *summer) meansWithKeys(ctx context.Context, q *gformula.Query, thetas []float64, keys []uint64) ([]float64, error) {
	asked := *q
	asked.PlugIn = q.PlugIn || s.sample.Thinning > 0 // an averagingError takes the place of the bootstrap
	text, err := json.Marshal(asked)
	if err != nil {
		return nil, err
	}
	sums := make([]float64, len(keys)*q.Width())
	err = s.sum(ctx, compute.Task{Thetas: thetas, Query: string(text), Keys: keys, Thinning: s.sample.Thinning}, sums)
	for one := range slices.Chunk(sums, q.Width()) {
		q.Shift(one, s.sample.Shifts)
	}
	return sums, err
}

// Evaluate reads each chain's draws from the journal and runs the g-formula on
// them. It returns the query's sums for each draw, chain after chain.
func (p *Problem) Evaluate(ctx context.Context, g *posterior.Geometry, plan *estimand.Plan, journal Journal) ([][]float64, error) {
	size, total := len(p.System.Parameters), p.Settings.Chains*p.Settings.Draws
	sums := make([][]float64, total)
	var done atomic.Int64
	p.Begin(PhaseEffects)
	p.report(PhaseEffects, 0, int64(total))
	averaging, err := p.newAveragingError(ctx, &plan.Query, plan.Sample, g.Origin)
	if err != nil {
		return nil, err
	}

	evaluate := func(ctx context.Context, chain int) error {
		draws, err := journal.Draws(chain)
		if err != nil {
			return err
		}
		s := &summer{Problem: p, sample: plan.Sample}
		key := random.Seed(p.Settings.Seed).For("effects").At(chain)
		first := 0
		thetas := make([]float64, 0, effectBatch*size)
		for batch := range slices.Chunk(draws, effectBatch*(size+Statistics)) {
			thetas = thetas[:0]
			for draw := range slices.Chunk(batch, size+Statistics) {
				thetas = append(thetas, draw[:size]...)
			}
			answer, err := s.means(ctx, &plan.Query, thetas, key, first)
			if err != nil {
				return err
			}
			for one := range slices.Chunk(answer, plan.Query.Width()) {
				averaging.add(one, key.At(first))
				sums[chain*p.Settings.Draws+first] = one
				first++
			}
			p.report(PhaseEffects, done.Add(int64(len(thetas)/size)), int64(total))
		}
		return nil
	}
	if err := p.eachChain(ctx, evaluate); err != nil {
		return nil, err
	}
	return sums, checkFinite(plan, sums)
}

const (
	// plugInDraws simulations are averaged for a plug-in, leaving a seventh of one's noise.
	plugInDraws = 50
	// plugInNodes is the quadrature rule of a plug-in that has none chosen.
	plugInNodes = 12
)

// PlugIn evaluates a query at one θ, with the rows weighted as they are counted.
// A query with no method gets the closed form if that is easy.
func (p *Problem) PlugIn(ctx context.Context, q gformula.Query, theta []float64) ([]float64, error) {
	if q.Method == "" {
		q = p.preferClosedForm(q)
		if q.Method == gformula.Simulation {
			if sums, err := p.onGrid(ctx, q, theta); sums != nil || err != nil {
				return sums, err
			}
		}
	}
	q.PlugIn = true
	if q.Method == gformula.Simulation {
		theta = slices.Repeat(theta, plugInDraws)
	}
	all, err := (&summer{Problem: p}).means(ctx, &q, theta, random.Seed(p.Settings.Seed).For("plug-in"), 0)
	if err != nil {
		return nil, err
	}
	sums := make([]float64, q.Width())
	for one := range slices.Chunk(all, len(sums)) {
		floats.Add(sums, one)
	}
	return sums, nil
}

// preferClosedForm gives a query the closed form, if it has that already or it is easy, and otherwise simulation.
func (p *Problem) preferClosedForm(q gformula.Query) gformula.Query {
	if q.Method == gformula.ClosedForm {
		return q
	}
	q.Method = gformula.ClosedForm
	q.Means = slices.Clone(q.Means)
	for i := range q.Means {
		q.Means[i].Nodes = plugInNodes
		if p.obstacle(q.Means[i], plugInNodes) != "" {
			q.Method = gformula.Simulation
		}
	}
	return q
}

// EffectDraws returns each effect's draws, from the sums that Evaluate gave.
func EffectDraws(plan *estimand.Plan, sums [][]float64) [][]float64 {
	draws := make([][]float64, len(plan.Effects))
	for i := range draws {
		draws[i] = each(sums, func(s []float64) float64 { return plan.Value(&plan.Effects[i], s) })
	}
	return draws
}

func each(rows [][]float64, f func(row []float64) float64) []float64 {
	values := make([]float64, len(rows))
	for i, row := range rows {
		values[i] = f(row)
	}
	return values
}
