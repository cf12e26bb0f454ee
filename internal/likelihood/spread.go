package likelihood

import (
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Gauss–Hermite quadrature needs a smooth integrand with one peak. A threshold gives it an
// edge, and a square that a precise response reads gives it two peaks. For one continuous
// variable, the nodes can then be spread over its whole range: evenly if it has no
// breaks, and otherwise by a Gauss–Legendre rule between each break and the next.

const (
	// reach is that range, in standard deviations.
	reach = 8
	// Each stretch between steps has this many nodes more than are asked for, to follow the normal density itself.
	spareNodes = 8
	// A panel's rule is small enough to be tabulated, and so the same on every machine.
	panelNodes = 64
	// leastStretch keeps finite the log weight of a stretch that is out of reach.
	leastStretch = 1e-300
)

// spreadOver is integrate for the one continuous variable, which m models.
func (c compiler) spreadOver(m *model.Model, values model.Values, nodes int) (joints []joint) {
	points, weights := c.stretchRule(nodes)
	ends := c.stretchEnds(m, values)
	for k, from := range ends[:len(ends)-1] {
		length := c.Max(c.Const(leastStretch), c.Sub(ends[k+1], from))
		for q, x := range points {
			j := c.joint(c.mixed, values, []tape.Value{c.Add(from, c.Scale(x, length))})
			j.log = c.Add(j.log, c.Const(vec.Log(weights[q])), c.Log(length))
			joints = append(joints, j)
		}
	}
	return joints
}

// stretchRule is on (0, 1), and serves each stretch.
func (c compiler) stretchRule(nodes int) (points, weights []float64) {
	switch {
	case c.breaks.at == nil:
		return midpointRule(nodes)
	case c.breaks.stepped:
		return panelRule(nodes + spareNodes)
	}
	// Kinks come here only after every Gauss–Hermite rule. They may need
	// few nodes or very many, so these run from 16 to the limit by fours.
	return panelRule(nodes * nodes / MaxJointValues)
}

// stretchEnds gives the range's ends and the breaks between them, as standardised residuals.
func (c compiler) stretchEnds(m *model.Model, values model.Values) []tape.Value {
	law, predictors := m.Law.(family.Integrable), c.observe(m, values).Design().Predictors
	mean := law.FromStandard(c.Builder, predictors, tape.Zero)
	sd := c.Sub(law.FromStandard(c.Builder, predictors, tape.One), mean)
	least, most := c.Const(-reach), c.Const(reach)
	ends := []tape.Value{least}
	for _, at := range c.breaks.at {
		ends = append(ends, c.Min(most, c.Max(least, c.Div(c.Sub(c.Const(at), mean), sd))))
	}
	return append(ends, most)
}

// midpointRule is on (0, 1). For a smooth function that vanishes at both ends, no rule is better.
func midpointRule(nodes int) (points, weights []float64) {
	for q := range nodes {
		points = append(points, (float64(q)+0.5)/float64(nodes))
		weights = append(weights, 1/float64(nodes))
	}
	return points, weights
}

// panelRule is on (0, 1), and has at least that many nodes.
func panelRule(nodes int) (points, weights []float64) {
	panels := (nodes + panelNodes - 1) / panelNodes
	for k := range panels {
		x, w := special.LegendreRule((nodes+panels-1)/panels, float64(k)/float64(panels), float64(k+1)/float64(panels))
		points = append(points, x...)
		weights = append(weights, w...)
	}
	return points, weights
}
