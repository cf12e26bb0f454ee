// Package inference takes a loaded analysis to its posterior effects. It runs
// the chains and the g-formula against Workers, and records draws in a Journal,
// without knowing whether either is in this process.
package inference

import (
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/vec"
)

// Workers holds all the shards of a run.
type Workers interface {
	// Run writes each shard's answer to its own equal part of out, in shard
	// order. It is safe for concurrent use.
	Run(ctx context.Context, task *compute.Task, out []float64) error
}

// The phases of a run, as Progress names them.
const (
	PhaseLoad    = "load"
	PhaseMode    = "mode"
	PhaseWarmup  = "warmup"
	PhaseSample  = "sampling"
	PhaseEffects = "effects"
	PhaseChecks  = "checks"
	// PhaseFits counts whole fits, in a command that makes many.
	PhaseFits = "fits"
)

// Progress hears how much of a phase is done, from several goroutines at once.
type Progress func(phase string, done, total int64)

// Problem is a loaded analysis, with workers for its shards.
type Problem struct {
	System   *model.System
	Prior    *prior.Prior
	Settings Settings
	Kernels  *vec.Kernels
	// Robust asks for the cut posterior, and not the joint one.
	Robust bool
	// Calibration says when a cut posterior is calibrated. It is one of analysis.Calibrations, or empty for auto.
	Calibration string
	// Restart may be nil. It is as in a posterior.Posterior.
	Restart []float64

	Workers        Workers
	Shards         int
	Rows, Patterns int64
	// EachShard passes over the main table in this process. visit must not change a shard.
	EachShard func(ctx context.Context, visit func(index int, shard *frame.Frame) error) error
	// Lockstep carries all chains' gradients in one round. Without it each chain
	// calls the workers by itself, which is better when a gradient costs less
	// than passing it between goroutines.
	Lockstep bool

	Progress Progress
	Meter    *Meter
}

const (
	// A round's request and its answer each stay below these numbers of values.
	maxRequestValues = 1 << 17
	maxAnswerValues  = 1 << 22
	// A round has more than usualChains values of θ only while its answer stays below
	// usualAnswerValues, so that a worker's memory is mostly shards. A run that wants
	// few rounds allows batchAnswerValues.
	usualAnswerValues = 1 << 18
	batchAnswerValues = 1 << 20
	usualChains       = 8
)

func (p *Problem) report(phase string, done, total int64) {
	if p.Progress != nil {
		p.Progress(phase, done, total)
	}
}

// summer adds the shards' answers. It keeps scratch space, so each goroutine has its own.
type summer struct {
	*Problem
	// sample is that on which queries are evaluated.
	sample   gformula.Sample
	part     compute.Task
	partials []float64
}

// sum evaluates a task on the whole table, in as few rounds as the limits allow.
// The shards are added in order, so the bits do not depend on where they are held.
func (s *summer) sum(ctx context.Context, task compute.Task, out []float64) error {
	size := len(s.System.Parameters)
	count := len(task.Thetas) / size
	width := len(out) / count
	batch := s.thetasInRound(width)
	for from := 0; from < count; from += batch {
		to := min(from+batch, count)
		s.part = task
		s.part.Thetas = task.Thetas[from*size : to*size]
		if task.Keys != nil {
			s.part.Keys = task.Keys[from:to]
		}
		total := out[from*width : to*width]
		if len(s.partials) < s.Shards*len(total) {
			s.partials = make([]float64, s.Shards*len(total))
		}
		if err := s.Workers.Run(ctx, &s.part, s.partials[:s.Shards*len(total)]); err != nil {
			return err
		}
		s.meter(&s.part)
		copy(total, s.partials)
		for shard := 1; shard < s.Shards; shard++ {
			floats.Add(total, s.partials[shard*len(total):(shard+1)*len(total)])
		}
	}
	return nil
}

// thetasInRound is the most values of θ that one round carries, when each shard answers each with width values.
func (p *Problem) thetasInRound(width int) int {
	answer := p.Shards * width
	usual := max(usualChains, usualAnswerValues/answer)
	if p.WantsBatch() {
		usual = max(usualChains, batchAnswerValues/answer)
	}
	return max(1, min(usual, maxRequestValues/len(p.System.Parameters), maxAnswerValues/answer))
}

// eachChain does something for a few chains at a time, which is enough to keep the workers busy.
func (p *Problem) eachChain(ctx context.Context, do func(ctx context.Context, chain int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(max(2, runtime.GOMAXPROCS(0)))
	for chain := range p.Settings.Chains {
		group.Go(func() error { return Protect(func() error { return do(ctx, chain) }) })
	}
	return group.Wait()
}

func (p *Problem) likelihood(ctx context.Context) posterior.Likelihood {
	return (&summer{Problem: p}).likelihood(ctx, compute.Task{})
}

// likelihood fills in a task of some kind.
func (s *summer) likelihood(ctx context.Context, task compute.Task) posterior.Likelihood {
	return func(nodes int, thetas, out []float64) error {
		task.Nodes, task.Thetas = nodes, thetas
		return s.sum(ctx, task, out)
	}
}

// posterior returns that under a prior. Its shortcuts are for one goroutine.
func (p *Problem) posterior(ctx context.Context, under *prior.Prior) (*posterior.Posterior, error) {
	post, err := posterior.New(p.System, under, p.Kernels)
	if err != nil {
		return nil, err
	}
	s := &summer{Problem: p}
	post.Patterns = p.Patterns
	post.Shortcuts = &posterior.Shortcuts{
		Value:  s.likelihood(ctx, compute.Task{ValueOnly: true}),
		Sample: func(thinning int) posterior.Likelihood { return s.likelihood(ctx, compute.Task{Thinning: thinning}) },
	}
	return post, nil
}

// FindGeometry finds the posterior's centre and the sampler's coordinates, and chooses the sampler.
func (p *Problem) FindGeometry(ctx context.Context) (*posterior.Geometry, error) {
	p.Begin(PhaseMode)
	post, err := p.posterior(ctx, p.Prior)
	if err != nil {
		return nil, err
	}
	post.Restart = p.Restart
	var g *posterior.Geometry
	if p.Robust {
		g, err = post.FindCut(p.likelihood(ctx), p.Meat(ctx))
	} else {
		g, err = post.FindGeometry(p.likelihood(ctx))
	}
	if err != nil {
		return nil, err
	}
	return g, p.chooseSampler(ctx, post, g)
}

// GivenBias maximises the main table's likelihood with the bias parameters held as they are in start.
func (p *Problem) GivenBias(ctx context.Context, g *posterior.Geometry, start []float64) (*posterior.Conditional, error) {
	post, err := p.posterior(ctx, p.Prior)
	if err != nil {
		return nil, err
	}
	return post.GivenBias(p.likelihood(ctx), g.Nodes, start)
}

func (p *Problem) coordinates(g *posterior.Geometry) (*posterior.Map, error) {
	post, err := posterior.New(p.System, p.Prior, p.Kernels)
	if err != nil {
		return nil, err
	}
	return post.Compile(g), nil
}

// Local is the embedded worker: a job that holds every shard.
type Local struct {
	job    *compute.Job
	shards []int
}

// NewLocal returns the Workers of a job that holds all of its shards.
func NewLocal(job *compute.Job, shards int) *Local {
	l := &Local{job: job}
	for i := range shards {
		l.shards = append(l.shards, i)
	}
	return l
}

// Run implements Workers.
func (l *Local) Run(ctx context.Context, task *compute.Task, out []float64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return l.job.Run(ctx, task, l.shards, out)
}
