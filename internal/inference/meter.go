package inference

import (
	"sync"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

// Meter counts what a Problem asks of its workers other than for draws, and gives
// progress in the phases that are searches. A nil Meter counts nothing.
type Meter struct {
	mutex  sync.Mutex
	counts Counts
	// In the current phase, work and expected are in gradients of the whole table.
	phase          string
	work, expected float64
}

// Counts has the rounds, and the likelihoods of the whole table that were asked for without a gradient.
type Counts struct{ Rounds, Values int64 }

// AddTo adds the counts to a result's.
func (c Counts) AddTo(d *result.Diagnostics) {
	d.Rounds += c.Rounds
	d.LikelihoodEvaluations += c.Values
}

// A value of the likelihood, or of a query, is taken to be this share of a gradient's work.
const valueWork = 0.5

// Take returns the counts so far, and starts again from none.
func (m *Meter) Take() (counts Counts) {
	if m == nil {
		return counts
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	counts, m.counts = m.counts, Counts{}
	return counts
}

// Begin starts a phase whose progress is its work, beside what such a phase usually takes.
func (p *Problem) Begin(phase string) {
	p.report(phase, 0, 0)
	if m := p.Meter; m != nil && p.Progress != nil {
		m.mutex.Lock()
		defer m.mutex.Unlock()
		m.phase, m.work, m.expected = phase, 0, p.usualWork(phase)
	}
}

// usualWork is in gradients of the whole table. It is 0 for a phase that reports for itself.
func (p *Problem) usualWork(phase string) float64 {
	if phase != PhaseMode && phase != PhaseChecks {
		return 0
	}
	hessians, hessian, bends := posterior.UsualGradients(p.System, p.Patterns)
	if phase == PhaseChecks || p.Robust {
		bends = 0
	}
	return float64(hessians*hessian + bends)
}

// meter is told of each round.
func (p *Problem) meter(task *compute.Task) {
	m := p.Meter
	if m == nil {
		return
	}
	count := len(task.Thetas) / len(p.System.Parameters)
	work := float64(count) / float64(max(1, task.Thinning))
	if task.ValueOnly || task.Query != "" {
		work *= valueWork
	}

	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.counts.Rounds++
	if task.ValueOnly {
		m.counts.Values += int64(count)
	}
	if m.expected > 0 {
		const alwaysLeft = 0.1
		m.work += work
		m.expected = max(m.expected, (1+alwaysLeft)*m.work)
		p.report(m.phase, int64(m.work), int64(m.expected))
	}
}

// unmetered returns the problem for sampling, whose rounds follow from its draws, and so are the same after a resume.
func (p *Problem) unmetered() *Problem {
	other := *p
	other.Meter = nil
	return &other
}

// samplingCounts takes the most gradients of any chain, and all the draws.
func (p *Problem) samplingCounts(g *posterior.Geometry, mostGradients int64, draws [][]float64) Counts {
	chains, size := p.Settings.Chains, len(p.System.Parameters)
	switch {
	case g.Cut != nil:
		return Counts{Rounds: p.cutRounds(draws)}
	case UsesBatch(g):
		iterations := p.batchWarmup() + p.Settings.Draws
		rounds := divideUp(iterations, p.iterationsInRound()) * divideUp(chains*min(iterations, p.iterationsInRound()), p.thetasInRound(1))
		return Counts{Rounds: int64(rounds), Values: int64(chains * (1 + iterations))}
	}
	return Counts{Rounds: mostGradients * int64(divideUp(chains, p.thetasInRound(size+1)))}
}

func divideUp(n, by int) int { return (n + by - 1) / by }
