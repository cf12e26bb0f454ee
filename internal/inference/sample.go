package inference

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
)

// A stored draw is θ followed by these statistics of its iteration.
const (
	LogDensity = iota
	Energy
	Acceptance
	Depth
	Leapfrogs
	Divergent
	Statistics // their number
)

// Journal keeps the chains' draws. Different chains may use it concurrently.
type Journal interface {
	// State returns a chain's last committed state, or nil if it has none.
	State(chain int) (*nuts.State, error)
	// Due reports whether a chain should commit what it has.
	Due(chain int) bool
	// Commit records a state together with the draws made since the last. It keeps neither.
	Commit(chain int, state *nuts.State, draws []float64) error
	// Draws returns all of a chain's draws, one after another.
	Draws(chain int) ([]float64, error)
}

// Sample runs each chain to its end, from wherever the journal has it. If it
// fails or is cancelled, every completed iteration has been committed.
func (p *Problem) Sample(ctx context.Context, g *posterior.Geometry, journal Journal) error {
	p = p.unmetered()
	if g.Cut != nil {
		return p.sampleCut(ctx, g, journal)
	}
	if UsesBatch(g) {
		return p.sampleBatch(ctx, g, journal)
	}
	coordinates, err := p.coordinates(g)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	shared := &rounds{likelihood: p.likelihood(ctx)}
	s := &sampler{Problem: p, journal: journal, geometry: g, chains: make([]chainProgress, p.Settings.Chains)}
	densities := make([]*posterior.Density, p.Settings.Chains)
	for chain := range densities {
		if p.Lockstep {
			densities[chain] = coordinates.NewDensity(shared.join())
		} else {
			densities[chain] = coordinates.NewDensity(p.likelihood(ctx))
		}
	}
	for chain, density := range densities {
		group.Go(func() error {
			if p.Lockstep {
				defer shared.leave()
			}
			return Protect(func() error { return s.run(chain, density) })
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return s.stall.err
}

type sampler struct {
	*Problem
	geometry *posterior.Geometry
	journal  Journal
	chains   []chainProgress
	stall    firstStall
}

type chainProgress struct{ iteration, warmup atomic.Int64 }

func (s *sampler) begin(index int, density *posterior.Density) (*nuts.Chain, error) {
	config := nuts.Config{
		Dimension: len(s.System.Parameters), Warmup: s.Settings.Warmup,
		Key:         random.Seed(s.Settings.Seed).For("chain").At(index),
		ShortOfMode: s.geometry.ShortOfMode, Rotate: s.geometry.NearNormal,
	}
	state, err := s.journal.State(index)
	switch {
	case err != nil:
		return nil, err
	case state != nil:
		return nuts.Restore(density.LogDensity, config, *state), nil
	}
	return nuts.Start(density.LogDensity, config)
}

func (s *sampler) run(index int, density *posterior.Density) error {
	chain, err := s.begin(index, density)
	if err != nil {
		return err
	}
	state, committed := chain.State(), chain.State().Iteration
	draws := make([]float64, 0, min(s.Settings.Draws, 1000)*(len(s.System.Parameters)+Statistics))
	commit := func() error {
		if state.Iteration == committed {
			return nil
		}
		err := s.journal.Commit(index, state, draws)
		draws = draws[:0]
		committed = state.Iteration
		return err
	}

	s.track(index, state)
	for state.Kept() < s.Settings.Draws && !s.stall.precedes(state.Gradients) {
		kept := state.Kept()
		info, err := chain.Step()
		if isStall(err) {
			s.stall.record(index, state.Gradients, explainStall(err, state, density))
			break
		}
		if err != nil {
			return errors.Join(err, commit())
		}
		if state.Kept() > kept {
			divergent := 0.0
			if info.Divergent {
				divergent = 1
			}
			draws = append(draws, density.Theta(state.Position)...)
			draws = append(draws, info.LogDensity, info.Energy, info.Acceptance, float64(info.Depth), float64(info.Leapfrogs), divergent)
		}
		if s.journal.Due(index) {
			if err := commit(); err != nil {
				return err
			}
		}
		s.track(index, state)
	}
	return commit()
}

// track reports the chains' progress as a whole: warm-up until the last has finished it.
func (s *sampler) track(index int, state *nuts.State) {
	if s.Progress == nil {
		return
	}
	s.chains[index].warmup.Store(int64(state.Warmup))
	s.chains[index].iteration.Store(int64(state.Iteration))
	var done, total int64
	phase := PhaseSample
	for i := range s.chains {
		iteration, warmup := s.chains[i].iteration.Load(), s.chains[i].warmup.Load()
		if iteration < warmup || iteration == 0 {
			phase = PhaseWarmup
		}
		done += iteration
		total += warmup + int64(s.Settings.Draws)
	}
	s.report(phase, done, total)
}
