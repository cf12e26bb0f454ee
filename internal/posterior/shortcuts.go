package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/model"
)

// In a large table each gradient is dear, and a search saves them in three ways. It gets near
// with Hessians from a sample of the rows, takes differences on one side only, and asks for
// values alone where those will do. It still ends by the whole table's gradient and Hessian.

const (
	// A sample for a Hessian has at least leastSample patterns, and patternsForParameter for each parameter.
	leastSample          = 1 << 14
	patternsForParameter = 64
	// A table is large if such a sample is at most one in this many of its patterns.
	leastThinning = 4
	maxThinning   = 1 << 12

	maxApproachSteps = 30
	// After a step of more standard deviations than this, the Hessian may have changed.
	longStep = 30
)

// Shortcuts are cheaper ways than a Likelihood to ask about the main table.
type Shortcuts struct {
	// Value is a Likelihood that writes no gradients.
	Value Likelihood
	// Sample returns an unbiased estimate of the Likelihood, from a fixed sample of one in so many rows.
	Sample func(thinning int) Likelihood
}

func hessianThinning(patterns int64, parameters int) int {
	return int(min(maxThinning, patterns/int64(max(leastSample, patternsForParameter*parameters))))
}

// UsualGradients says how many Hessians a search usually takes, and the gradients for each and for the bends.
func UsualGradients(s *model.System, patterns int64) (hessians, forHessian, forBends int) {
	size, soft := len(s.Parameters), min(maxSoft, biasCount(s))
	byLevel := 2 * (size - len(slices.Concat(s.ParametersByLevel()...)) + len(s.Models))
	if hessianThinning(patterns, size) < leastThinning {
		return 7, min(2*size, byLevel), soft * soft
	}
	return 4, min(size, byLevel), min(soft*soft, 2*size)
}

func (p *Posterior) thinning() int { return hessianThinning(p.Patterns, p.size) }

// isLarge is false between walls, whose Jacobian the shortcuts lack.
func (p *Posterior) isLarge() bool {
	return p.Shortcuts != nil && p.walls == nil && p.thinning() >= leastThinning
}

// onSample returns the search with an estimate of its likelihood, and a count of gradients of its own.
func (s *search) onSample(thinning int) *search {
	sampled := *s
	sampled.likelihood = s.Shortcuts.Sample(thinning)
	return &sampled
}

// logDensities is evaluate for a use that needs no gradients.
func (s *search) logDensities(thetas [][]float64) ([]float64, error) {
	densities := make([]float64, len(thetas))
	if !s.isLarge() {
		values, err := s.evaluate(s.nodes, thetas...)
		for k, v := range values {
			densities[k] = v.logDensity
		}
		return densities, err
	}
	if err := s.Shortcuts.Value(s.nodes, slices.Concat(thetas...), densities); err != nil {
		return nil, err
	}
	for k, theta := range thetas {
		distance := s.priorDistance(theta)
		densities[k] -= floats.Dot(distance, distance) / 2
		if !isFinite(densities[k]) || !s.admissible(theta) {
			densities[k] = math.Inf(-1)
		}
	}
	return densities, nil
}

func isFinite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// approach takes a search that holds the bias parameters from start to near its maximum, and returns
// that point. It leaves the axes near their best. With the bias parameters free, a sample's
// Hessian would be of no use: its noise is greater than the little that the table says of them.
func (s *search) approach(start []float64) ([]float64, error) {
	if !s.isLarge() || s.prior.Scarce != nil {
		return start, nil
	}
	values, err := s.evaluate(s.nodes, start)
	if err != nil || !values[0].finite() {
		return start, err
	}
	s.at = values[0]
	stale := true
	for range maxApproachSteps {
		if stale {
			settled, err := s.onSample(s.thinning()).rewhiten()
			if err != nil {
				return nil, err
			}
			stale = !settled
		}
		before := s.distance()
		if before < nearMode/2 && !stale {
			break
		}
		if err := s.stepUp(); err != nil {
			return nil, err
		}
		stale = stale || before > longStep
		if !stale && s.distance() > before/2 {
			break
		}
	}
	return s.at.theta, nil
}

// stepUp takes Newton's step, or the first of a few shorter ones that rises.
func (s *search) stepUp() error {
	step := s.slope(s.at)
	for _, fraction := range []float64{1, 1. / 4, 1. / 16} {
		values, err := s.evaluate(s.nodes, s.moved(s.at.theta, fraction, step))
		if err != nil {
			return err
		}
		if values[0].logDensity > s.at.logDensity {
			s.at = values[0]
			break
		}
	}
	return nil
}

// headStart is a point on the ridge of a large table, with axes that nearly whiten the Hessian across it.
type headStart struct {
	theta []float64
	// axes is nil if there is no head start.
	axes *mat.Dense
	// counts leaves out the quadrature rules that are too coarse there.
	counts    []int
	gradients int64
}

func (p *Posterior) findHeadStart(l Likelihood, counts []int, start []float64) (h headStart, err error) {
	h = headStart{theta: start, counts: counts}
	s := &search{Posterior: p, likelihood: l, nodes: counts[0], axes: p.axesGivenBias()}
	if !p.isLarge() || s.axes == nil {
		return h, nil
	}
	h.theta, err = s.approach(start)
	if err != nil || s.at == nil {
		return h, err
	}
	h.axes = s.axes
	for len(h.counts) > 1 {
		fine, err := s.evaluate(2*s.nodes, s.at.theta)
		if err != nil {
			return h, err
		}
		const alongRidge = 4 // allows for the shift along the ridge, which is not yet known
		shift := &Geometry{QuadratureShift: boundedShift(alongRidge * floats.Distance(s.slope(fine[0]), s.slope(s.at), 2))}
		if !p.worthTrying(h.counts[1], shift) {
			break
		}
		h.counts = h.counts[1:]
		s.nodes = h.counts[0]
		h.theta, err = s.approach(h.theta)
		if err != nil {
			return h, err
		}
	}
	h.gradients = s.gradients
	return h, nil
}

// jointAxes adds the prior's axes of the bias parameters to any of the head start.
func (p *Posterior) jointAxes(h headStart) *mat.Dense {
	axes := mat.DenseCopyOf(p.scale)
	next := 0
	for i, parameter := range p.system.Parameters {
		if h.axes != nil && !parameter.Bias {
			axes.SetCol(i, mat.Col(nil, next, h.axes))
			next++
		} else if h.axes != nil {
			axes.SetCol(i, p.withBiasOf(mat.Col(nil, i, p.scale), make([]float64, p.size)))
		}
	}
	return axes
}
