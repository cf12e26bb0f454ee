package nuts

import (
	"errors"
	"math"

	"github.com/bdfusion/bdf/internal/vec"
)

// A chain whose step has collapsed spends 2^MaxDepth gradients on each iteration, and hardly
// moves. It is stopped by its counts alone, so the same chain stops at the same place anywhere.

const (
	// Under collapsedStep, the longest trajectory is too short to cross a standard normal.
	collapsedStep = math.Pi / (1 << MaxDepth)
	// A metric mends a mere difference of scales, so a chain has its first two windows to learn one.
	patientIterations = ProbeIterations + 3*firstWindow
	// It has stalled once this many trajectories are cut off under one metric.
	stalledCutOffs = 25

	// The log density of a chain that has escaped is this far above the origin's. Its
	// coordinates were made for another mode, so fewer trajectories are enough.
	escapedRise    = 10
	escapedCutOffs = 10
)

// These end a warm-up that cannot succeed.
var (
	ErrStalled = errors.New("the step size collapsed")
	ErrEscaped = errors.New("the step size collapsed where the density is far above the origin's")
)

// checkStall returns ErrStalled or ErrEscaped if the chain should go no further. It changes nothing.
func (c *Chain) checkStall() error {
	s, t := &c.state, &c.state.Tuning
	if s.Iteration > s.Warmup || t.SearchAgain || t.CutOffs < escapedCutOffs || vec.Exp(t.AverageStep) >= collapsedStep {
		return nil
	}
	origin := newPoint(c.config.Dimension)
	atOrigin, err := c.tree.target(origin.position, origin.force)
	switch {
	case err != nil:
		return err
	case c.current.logDensity > atOrigin+escapedRise && !c.config.ShortOfMode:
		return ErrEscaped
	case t.CutOffs >= stalledCutOffs && s.Iteration >= min(patientIterations, s.Warmup):
		return ErrStalled
	}
	return nil
}
