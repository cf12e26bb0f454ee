package posterior

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/sandwich"
)

// Under a wrong model, even the right B gives a wrong Î(B). The external table
// measures that error, since there I can be estimated both with the confounder and
// with it hidden. Two-stage calibration adds the difference δ to every draw. δ is
// itself an estimate, whose error is partly B's and partly its own.

// Calibration is δ, in the coordinates of a cut posterior's Geometry.
type Calibration struct {
	Shift []float64 `json:"shift"`
	// Along has δ's change along each of the soft axes, and Noise is a root of the covariance that is left.
	Along [][]float64 `json:"along"`
	Noise [][]float64 `json:"noise"`
	// Applied says that the draws have it.
	Applied bool `json:"applied"`
}

// calibration returns nil if the prior has no masked fit.
func (c *Conditional) calibration(g *Geometry) *Calibration {
	s := c.search
	if s == nil || !s.prior.CanCalibrate() {
		return nil
	}
	m := s.prior.Masked
	// I's own prior is centred on the estimate that saw the confounder, so only the likelihood's share of Î needs δ.
	inTheta := func(change []float64) []float64 {
		whole := make([]float64, s.size)
		for a, i := range m.Parameters {
			whole[i] = change[a]
		}
		floats.Sub(whole, multiply(c.Covariance, s.whiten.transposedTimes(s.whiten.times(whole))))
		return whole
	}

	calibration := &Calibration{Shift: inTheta(m.Shifts)}
	for _, axis := range g.Axes[:g.Soft] {
		change := make([]float64, len(m.Parameters))
		for a, slopes := range m.Slopes {
			for b, i := range m.Bias {
				change[a] += slopes[b] * axis[i]
			}
		}
		calibration.Along = append(calibration.Along, inTheta(change))
	}
	for _, column := range sandwich.Root(mat.NewSymDense(len(m.Residual), slices.Concat(m.Residual...))) {
		calibration.Noise = append(calibration.Noise, inTheta(column))
	}
	return calibration
}

func (c *Cut) applied() *Calibration {
	if c.Calibration == nil || !c.Calibration.Applied {
		return nil
	}
	return c.Calibration
}

// Normal returns a cut posterior to first order: its centre and a root of its covariance, with any calibration.
func (g *Geometry) Normal() (centre []float64, axes [][]float64) {
	c := g.Cut.applied()
	if c == nil {
		return g.Origin, g.Axes
	}
	sum := func(a, b []float64) []float64 { return floats.AddTo(make([]float64, len(a)), a, b) }
	axes = slices.Concat(g.Axes, c.Noise)
	for k, along := range c.Along {
		axes[k] = sum(axes[k], along)
	}
	return sum(g.Origin, c.Shift), axes
}
