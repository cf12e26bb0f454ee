package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
)

// These are in standard deviations.
const (
	// A search that ends farther than this from a maximum has failed.
	farFromMaximum = 0.1
	// From farther than this, not even the sampler's warm-up can be left to find the posterior.
	beyondWarmup = 100
	// MaterialShift is the quadrature shift at which an analysis is refused.
	MaterialShift = 0.5
	// Where the likelihood may jump with θ, a shift above this shows that it does. The joint sampler then all but stops.
	jaggedShift = 0.1
)

// A model has no residual variance if the search took the logarithm of its dispersion this far from the
// prior's mean, which leaves only rounding error, or half as far and found no maximum.
const vanishedDispersion = 23

var (
	errNotFinite = invalid.Errorf("the likelihood of the main table is not finite at the prior's mean; check that both tables use the same units, that cut points ascend, and that no term takes the logarithm or root of an unmeasured variable that can be zero or negative")
	errNoMode    = invalid.Errorf("the search for the posterior's mode did not converge, so nothing can be estimated; check that the main table and the prior's source use the same units and coding, and look for extreme values in the columns that `bdf check` lists")

	errNoConditionalMaximum = invalid.Errorf("the main table's likelihood has no clear maximum with the confounder's effects held at their prior; check that both tables use the same units and coding, or use inference: joint")
)

// distance is how far the mode still is, if the posterior is normal.
func (s *search) distance() float64 { return floats.Norm(s.slope(s.at), 2) }

func (s *search) converged() bool { return s.settled && s.distance() < farFromMaximum }

// find climbs from start. If that fails it begins again from elsewhere, along the axes
// given, since far from the data an exponential leaves no digits for the Hessian.
func (s *search) find(start []float64, axes mat.Matrix) error {
	if err := s.climb(start); err != nil {
		return err
	}
	for _, restart := range s.restarts(start) {
		if s.settled && s.distance() < beyondWarmup {
			break
		}
		before := *s
		s.axes = mat.DenseCopyOf(axes)
		if err := s.climb(restart); err != nil {
			return err
		}
		if !s.converged() && s.at.logDensity < before.at.logDensity {
			s.at, s.axes, s.settled = before.at, before.axes, before.settled
		}
	}
	if !s.at.finite() {
		return errNotFinite
	}
	return nil
}

// restarts lists other starts with the same bias parameters, after a climb from the first.
func (s *search) restarts(start []float64) (restarts [][]float64) {
	if s.Restart != nil {
		start = s.withBiasOf(start, s.Restart)
		restarts = append(restarts, start)
	}
	if !s.at.finite() && restarts == nil { // so gross a conflict is a mistake in the input
		return nil
	}
	null := slices.Clone(start)
	for i, p := range s.system.Parameters {
		if !p.Bias && s.isCoefficient(i) {
			null[i] = 0
		}
	}
	return append(restarts, null)
}

// judge refuses a joint posterior that the sampler could not be trusted with.
func (s *search) judge(g *Geometry) error {
	tolerated := MaterialShift
	if likelihood.MayJump(s.system) {
		tolerated = jaggedShift
	}
	if err := s.commonFault(g, tolerated); err != nil {
		return err
	}
	if !s.settled || !(s.distance() < beyondWarmup) {
		return errNoMode
	}
	return nil
}

// judge is stricter for a cut posterior, which rests on the maximum itself.
func (c *Conditional) judge(g *Geometry) error {
	if c.search == nil {
		return nil
	}
	if err := c.search.commonFault(g, MaterialShift); err != nil {
		return err
	}
	if !c.Converged() {
		return errNoConditionalMaximum
	}
	return nil
}

// commonFault names the causes that defeat either kind of inference.
func (s *search) commonFault(g *Geometry, toleratedShift float64) error {
	for _, m := range s.system.Models {
		if !m.Traits.UnboundedOnlyIfExact || m.Unmeasured() {
			continue
		}
		dispersion := m.First + m.Size() - 1
		moved := math.Abs(s.at.theta[dispersion] - s.mean[dispersion])
		if moved > vanishedDispersion || moved > vanishedDispersion/2 && !s.converged() {
			return invalid.Errorf("the model of %s cannot be fitted to the main table: %w", m.Name, m.Traits.ExplainUnbounded(m.Name, nil))
		}
	}
	if g.QuadratureShift > toleratedShift {
		return invalid.Errorf("quadrature is not accurate even with %d nodes, which is the limit: twice as many would move the posterior by %.2g standard deviations. %s",
			g.Nodes, g.QuadratureShift, likelihood.ExplainInaccuracy(s.system))
	}
	return nil
}
