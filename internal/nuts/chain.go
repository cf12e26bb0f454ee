// Package nuts is the multinomial No-U-Turn sampler (Hoffman and Gelman, 2014;
// Betancourt, 2017).
//
// It expects coordinates in which the target is near a standard normal, so its
// usual warm-up is short and tunes only the step size. When that expectation
// proves wrong, the warm-up goes on to learn a dense metric.
//
// An iteration depends only on the State before it and the chain's key, so a
// chain restored from a State continues with the same bits.
package nuts

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/random"
)

// Target is a log density. It fills gradient and returns the log density at x,
// or a value that is not finite where there is none, which is a divergence. An
// error is never a divergence: it ends the iteration, leaving the State as it was.
type Target func(x, gradient []float64) (float64, error)

// AutoWarmup as the length of the warm-up lets the chain choose.
const AutoWarmup = -1

// Config describes a chain.
type Config struct {
	Dimension int
	Warmup    int
	Key       random.Key
	// ShortOfMode says that the origin is not a mode, so a chain that climbs above it has not escaped.
	ShortOfMode bool
	// Rotate starts the chain with the integrator that is exact on a standard normal.
	Rotate bool
}

// State is all that a chain carries between iterations.
type State struct {
	// Iteration counts those completed, and Warmup is how many are warm-up.
	Iteration int       `json:"iteration"`
	Warmup    int       `json:"warmup"`
	Position  []float64 `json:"position"`
	StepSize  float64   `json:"step_size"`
	// Metric is the lower Cholesky factor of the inverse metric, by rows, or nil for the identity.
	Metric [][]float64 `json:"metric,omitempty"`
	// Rotates says that the steps are rotations and not leapfrogs. It is never set with a Metric.
	Rotates bool   `json:"rotates,omitempty"`
	Tuning  Tuning `json:"tuning"`
	// Gradients counts the evaluations of the target so far.
	Gradients int64 `json:"gradients"`
}

// Kept returns the number of draws made after the warm-up.
func (s *State) Kept() int { return max(0, s.Iteration-s.Warmup) }

// Info describes one iteration.
type Info struct {
	LogDensity, Energy float64
	// Acceptance is the mean Metropolis probability over the trajectory.
	Acceptance       float64
	Depth, Leapfrogs int
	Divergent        bool
}

// Chain is one Markov chain.
type Chain struct {
	config Config
	state  State
	tree   *tree
	// current caches the density and force at state.Position.
	current point
	cached  bool
}

// ErrNoStart says that the target is not finite anywhere near the origin.
var ErrNoStart = errors.New("the posterior is not finite near its mode")

// startSpread makes the first positions wider than the target, so that R-hat can fail.
const startSpread = 1.5

// Start returns a chain at a dispersed position.
func Start(target Target, config Config) (*Chain, error) {
	c := Restore(target, config, State{Warmup: config.Warmup, StepSize: 1, Rotates: config.Rotate, Position: make([]float64, config.Dimension)})
	if config.Warmup == AutoWarmup {
		c.state.Warmup = ProbeIterations
	}
	stream := config.Key.For("start").Stream()
	for spread := startSpread; !c.cached || math.IsInf(c.current.logDensity, -1); spread /= 2 {
		if spread < 1e-6 {
			return nil, ErrNoStart
		}
		for i := range c.state.Position {
			c.state.Position[i] = spread * stream.Normal()
		}
		if err := c.refresh(); err != nil {
			return nil, err
		}
	}
	var err error
	c.state.StepSize, err = c.tree.findStepSize(&c.current, 1, &stream)
	if err != nil {
		return nil, err
	}
	c.state.StepSize = min(c.state.StepSize, c.state.longestStep())
	acceptance := usualAcceptance
	if config.Rotate {
		acceptance = cautiousAcceptance
	}
	c.state.Tuning.restart(c.state.StepSize, acceptance)
	c.state.Gradients = c.tree.evaluations
	return c, nil
}

// Restore returns a chain that continues from a State.
func Restore(target Target, config Config, state State) *Chain {
	return &Chain{config: config, state: state, tree: newTree(target, config.Dimension), current: newPoint(config.Dimension)}
}

// State returns the chain's state. It shares memory with the chain until the next Step.
func (c *Chain) State() *State { return &c.state }

// refresh recomputes the cache.
func (c *Chain) refresh() error {
	c.tree.metric, c.tree.rotates = c.state.Metric, c.state.Rotates
	copy(c.current.position, c.state.Position)
	err := c.tree.evaluate(&c.current)
	c.cached = err == nil
	return err
}

// Step makes one iteration, unless the warm-up has ended in ErrStalled or ErrEscaped.
func (c *Chain) Step() (Info, error) {
	if !c.cached { // not counted, since an undisturbed chain would not need it
		if err := c.refresh(); err != nil {
			return Info{}, err
		}
	}
	if err := c.checkStall(); err != nil {
		return Info{}, err
	}
	s, before := &c.state, c.tree.evaluations
	stream := c.config.Key.At(s.Iteration).Stream()
	stepSize := s.StepSize
	if s.Tuning.SearchAgain {
		var err error
		if stepSize, err = c.tree.findStepSize(&c.current, stepSize, &stream); err != nil {
			return Info{}, err
		}
	}
	info, err := c.tree.transition(&c.current, stepSize, &stream)
	if err != nil {
		return Info{}, err
	}

	// Nothing below can fail, so the State changes all at once.
	copy(s.Position, c.current.position)
	s.Iteration++
	s.Gradients += c.tree.evaluations - before
	if s.Tuning.SearchAgain {
		s.Tuning.restart(stepSize, s.Tuning.Acceptance)
	}
	if s.Iteration <= s.Warmup {
		c.adapt(info, stepSize)
	}
	return info, nil
}

// point is a point in phase space. The position is in the target's coordinates.
// With inverse metric LLᵀ, momentum is Lᵀp and force is Lᵀ·gradient.
type point struct {
	position, momentum, force []float64
	logDensity                float64
}

func newPoint(n int) point {
	all := make([]float64, 3*n)
	return point{position: slices.Clip(all[:n]), momentum: slices.Clip(all[n : 2*n]), force: all[2*n:]}
}

func (p *point) set(from *point) {
	copy(p.position, from.position)
	copy(p.momentum, from.momentum)
	copy(p.force, from.force)
	p.logDensity = from.logDensity
}

// energy is +Inf where it is undefined.
func (p *point) energy() float64 {
	h := dot(p.momentum, p.momentum)/2 - p.logDensity
	if math.IsNaN(h) {
		return math.Inf(1)
	}
	return h
}

func dot(a, b []float64) float64 {
	var sum float64
	b = b[:len(a)]
	for i, x := range a {
		sum += x * b[i]
	}
	return sum
}
