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

// nudgeUnbounded returns Theta moved along the profile of each parameter that has no maximum, or nil if all have one.
func (c *Conditional) nudgeUnbounded() ([]float64, error) {
	s := c.search
	root := columnsOf(s.axes)
	var free []int
	var directions [][]float64
	for i, parameter := range s.system.Parameters {
		if !parameter.Bias {
			free = append(free, i)
			directions = append(directions, profile(root, i))
		}
	}
	falls, err := c.falls(2, directions...)
	if err != nil {
		return nil, err
	}
	var nudged []float64
	for k, i := range free {
		if falls[k] <= emptyFall || !s.staysAdmissible(c.Theta, directions[k]) {
			continue
		}
		if nudged == nil {
			nudged = slices.Clone(c.Theta)
		}
		uneven := 1 + float64(k)/float64(len(free)) // so that two moves do not cancel in a contrast
		floats.AddScaled(nudged, uneven*nudge*s.priorSD(i)/directions[k][i], directions[k])
	}
	return nudged, nil
}

// staysAdmissible tells a cliff in the likelihood from the edge of the parameter space, two deviations either way.
func (s *search) staysAdmissible(theta, direction []float64) bool {
	moved := make([]float64, s.size)
	return s.admissible(floats.AddScaledTo(moved, theta, 2, direction)) && s.admissible(floats.AddScaledTo(moved, theta, -2, direction))
}
