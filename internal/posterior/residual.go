package posterior

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/random"
)

// A residual is what the posterior's gradient has beyond a standard normal's.

const (
	residualDraws = 48
	// The logarithm of a rate from n events has residuals of variance 1/(2n). With under five,
	// its upper tail is too steep for a long step.
	nearNormalVariance = 0.1
)

// TestNearNormal sets g's NearNormal. It uses no seed, so the verdict depends on the analysis and data alone.
func (p *Posterior) TestNearNormal(g *Geometry, l Likelihood) error {
	if g.ShortOfMode {
		return nil
	}
	stream := random.Seed(0).For("residuals").Stream()
	residuals, err := p.Compile(g).residualGradients(l, make([]float64, p.size), &stream)
	g.Gradients += residualDraws
	if err != nil || len(residuals) < residualDraws {
		return err
	}
	var components stat.PC
	if components.PrincipalComponents(mat.NewDense(residualDraws, p.size, slices.Concat(residuals...)), nil) {
		g.NearNormal = components.VarsTo(nil)[0] < nearNormalVariance
	}
	return nil
}

// residualGradients takes them at draws of a normal about the centre. It leaves out any that is not finite.
func (m *Map) residualGradients(l Likelihood, centre []float64, stream *random.Stream) (residuals [][]float64, _ error) {
	zs := make([][]float64, residualDraws)
	for k := range zs {
		for _, c := range centre {
			zs[k] = append(zs[k], c+stream.Normal())
		}
	}
	gradients, err := m.gradientsAt(l, zs)
	for k, gradient := range gradients {
		if gradient != nil {
			floats.Add(gradient, zs[k])
			floats.Sub(gradient, centre)
			residuals = append(residuals, gradient)
		}
	}
	return residuals, err
}

// gradientsAt is LogDensity for several z, in one call of the likelihood. It gives nil where the density is not finite.
func (m *Map) gradientsAt(l Likelihood, zs [][]float64) ([][]float64, error) {
	// The first pass only gathers each θ, and the second is handed the answers.
	var thetas, answers []float64
	gathering := m.NewDensity(func(_ int, theta, _ []float64) error {
		thetas = append(thetas, theta...)
		return nil
	})
	answering := m.NewDensity(func(_ int, _, out []float64) error {
		answers = answers[copy(out, answers):]
		return nil
	})
	for _, z := range zs {
		_, _ = gathering.LogDensity(z, make([]float64, m.size)) // its likelihood cannot fail
	}
	if thetas == nil {
		return nil, nil
	}
	answers = make([]float64, len(thetas)/m.size*(m.size+1))
	if err := l(m.geometry.Nodes, thetas, answers); err != nil {
		return nil, err
	}
	gradients := make([][]float64, len(zs))
	for k, z := range zs {
		gradient := make([]float64, m.size)
		if log, _ := answering.LogDensity(z, gradient); isFinite(log + floats.Dot(gradient, gradient)) {
			gradients[k] = gradient
		}
	}
	return gradients, nil
}
