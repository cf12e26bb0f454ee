package posterior

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/random"
)

const (
	// A search for Î(B) ends with a step shorter than this, in standard deviations of
	// I given B. That step is still taken, and leaves a small fraction of itself.
	lastStep = 0.05
	// It is given up after this many gradients.
	maxCutGradients = 200
	// Its quasi-Newton steps remember this many earlier ones.
	rememberedSteps = 20
	// A draw outside the parameter space is made again, up to this many times.
	maxRedraws = 100
)

// CutSampler makes independent draws from a cut posterior. It solves for Î(B) at
// every draw of B, so nothing is interpolated. It is not safe for concurrent use.
type CutSampler struct {
	search   *search
	geometry *Geometry
}

// CutDraw is one draw.
type CutDraw struct {
	Theta     []float64
	Gradients int
	// Unsolved says that the search for Î(B) was given up, and Theta rests on its last point.
	Unsolved bool
}

// NewCutSampler takes the geometry that FindCut gave. If that has a Surrogate, l is not used.
func (p *Posterior) NewCutSampler(g *Geometry, l Likelihood) *CutSampler {
	if surrogate := g.Cut.Surrogate; surrogate != nil {
		l = surrogate.correct(p.Shortcuts.Sample(surrogate.Thinning), g.Origin, p.kernels)
	}
	s := &search{Posterior: p, likelihood: l, nodes: g.Nodes}
	if steps := g.Cut.Steps; len(steps) > 0 {
		s.axes = mat.DenseCopyOf(mat.NewDense(len(steps), p.size, slices.Concat(steps...)).T())
	}
	return &CutSampler{search: s, geometry: g}
}

// Draw makes a draw for each key. Their searches share rounds of the likelihood,
// but each depends on its own key alone.
func (c *CutSampler) Draw(keys []random.Key) ([]CutDraw, error) {
	g := c.geometry
	ascents := make([]*ascent, len(keys))
	biasStreams := make([]random.Stream, len(keys))
	for d, key := range keys {
		ascents[d] = &ascent{done: g.Soft == 0 || c.search.axes == nil}
		ascents[d].trial, biasStreams[d] = c.start(key.For("bias"))
	}
	if err := c.solve(ascents); err != nil {
		return nil, err
	}
	draws := make([]CutDraw, len(keys))
	for d, a := range ascents {
		stream := keys[d].For("others").Stream()
		centre, noise := a.trial, g.Axes[g.Soft:]
		if surrogate := g.Cut.Surrogate; surrogate != nil {
			centre = floats.AddTo(make([]float64, len(centre)), centre, surrogate.Shift)
		}
		if calibration := g.Cut.applied(); calibration != nil {
			centre = scatter(centre, calibration.Along, &biasStreams[d])
			floats.Add(centre, calibration.Shift)
			noise = slices.Concat(noise, calibration.Noise)
		}
		theta, ok := c.admissible(func() []float64 { return scatter(centre, noise, &stream) })
		if !ok {
			theta = a.trial
		}
		draws[d] = CutDraw{Theta: theta, Gradients: a.gradients, Unsolved: a.givenUp || !ok}
	}
	return draws, nil
}

// start draws B, and sets I to the linear prediction of Î(B). replay gives the normal variates that it used.
func (c *CutSampler) start(key random.Key) (theta []float64, replay random.Stream) {
	g, stream := c.geometry, key.Stream()
	theta, ok := c.admissible(func() []float64 {
		replay = stream
		theta := g.drawBias(&stream)
		if !c.search.system.Admissible(theta) { // which may be the prediction's fault, and not B's
			return c.search.withBiasOf(theta, g.Origin)
		}
		return theta
	})
	if !ok {
		return g.Origin, replay
	}
	return theta, replay
}

// admissible truncates a distribution to the parameter space.
func (c *CutSampler) admissible(draw func() []float64) (theta []float64, ok bool) {
	for range maxRedraws {
		if theta := draw(); c.search.system.Admissible(theta) {
			return theta, true
		}
	}
	return nil, false
}

func (c *CutSampler) solve(ascents []*ascent) error {
	active := slices.Clone(ascents)
	for {
		active = slices.DeleteFunc(active, func(a *ascent) bool { return a.done })
		if len(active) == 0 {
			return nil
		}
		trials := make([][]float64, len(active))
		for k, a := range active {
			trials[k] = a.trial
		}
		values, err := c.search.evaluate(c.search.nodes, trials...)
		if err != nil {
			return err
		}
		for k, a := range active {
			c.advance(a, values[k])
		}
	}
}

// ascent is one search for Î(B), by L-BFGS in the coordinates that whiten the
// Hessian at the origin. The identity is then a good first guess at every B.
type ascent struct {
	// trial is the θ to evaluate next, or the solution once it is done.
	trial         []float64
	done, givenUp bool
	gradients     int

	// best is the last point accepted, with its slope. step leads from there to trial.
	best        *value
	slope, step []float64
	history     []secant
}

// secant is a step, and the fall in the slope over it.
type secant struct {
	step, fall []float64
	curvature  float64
}

// advance takes in the value at an ascent's trial, and chooses the next.
func (c *CutSampler) advance(a *ascent, v *value) {
	s := c.search
	a.gradients++
	slope := s.slope(v)
	switch {
	case a.best == nil && !v.finite():
		a.trial = s.withBiasOf(a.trial, c.geometry.Origin)
		a.givenUp = a.gradients > 1
		a.done = a.givenUp
		return
	case a.best == nil || a.improves(v, slope):
		a.accept(v, slope)
		a.done = floats.Norm(a.step, 2) < lastStep
	default:
		floats.Scale(0.25, a.step)
	}
	a.trial = s.moved(a.best.theta, 1, a.step)
	a.givenUp = !a.done && a.gradients == maxCutGradients
	if a.givenUp || a.done && !s.system.Admissible(a.trial) {
		a.trial = a.best.theta
		a.done = true
	}
}

// improves also takes a flatter point that is about as high, since under
// quadrature the gradient is not exactly the value's.
func (a *ascent) improves(v *value, slope []float64) bool {
	rise := v.logDensity - a.best.logDensity
	return rise > 0 || rise > -1 && floats.Norm(slope, 2) < floats.Norm(a.slope, 2)
}

func (a *ascent) accept(v *value, slope []float64) {
	if a.best != nil {
		fall := floats.SubTo(make([]float64, len(slope)), a.slope, slope)
		if curvature := floats.Dot(a.step, fall); curvature > 0 {
			a.history = append(a.history, secant{step: a.step, fall: fall, curvature: curvature})
			a.history = a.history[max(0, len(a.history)-rememberedSteps):]
		}
	}
	a.best = v
	a.slope = slope
	a.step = quasiNewtonStep(slope, a.history)
}

// quasiNewtonStep is the two-loop recursion of Nocedal (1980).
func quasiNewtonStep(slope []float64, history []secant) []float64 {
	step := slices.Clone(slope)
	shares := make([]float64, len(history))
	for k, h := range slices.Backward(history) {
		shares[k] = floats.Dot(h.step, step) / h.curvature
		floats.AddScaled(step, -shares[k], h.fall)
	}
	for k, h := range history {
		floats.AddScaled(step, shares[k]-floats.Dot(h.fall, step)/h.curvature, h.step)
	}
	return step
}
