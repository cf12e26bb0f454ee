package posterior

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Where a cell has no events, or nothing else, the likelihood rises for ever, and a search
// stops only because the rise has become small. What then depends on where it stopped
// is no estimate. The rest, such as a risk that the cell adds nothing to, has reached its limit.

// nudge is a share of a parameter's prior standard deviation.
const nudge = 0.01

// findUnbounded sets Unbounded and Nudged.
func (c *Conditional) findUnbounded() error {
	s := c.search
	free, directions := s.profiles()
	falls, err := c.profileFalls(directions)
	if err != nil {
		return err
	}
	for k, i := range free {
		if falls[k] <= emptyFall || !s.staysAdmissible(c.Theta, directions[k]) {
			continue
		}
		if c.Nudged == nil {
			c.Nudged = slices.Clone(c.Theta)
		}
		c.Unbounded = append(c.Unbounded, i)
		uneven := 1 + float64(k)/float64(len(free)) // so that two moves do not cancel in a contrast
		floats.AddScaled(c.Nudged, uneven*nudge*s.priorSD(i)/directions[k][i], directions[k])
	}
	return nil
}

// staysAdmissible tells a cliff in the likelihood from the edge of the parameter space, two deviations either way.
func (s *search) staysAdmissible(theta, direction []float64) bool {
	moved := make([]float64, s.size)
	return s.admissible(floats.AddScaledTo(moved, theta, 2, direction)) && s.admissible(floats.AddScaledTo(moved, theta, -2, direction))
}
