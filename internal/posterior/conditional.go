package posterior

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// flatness divides the prior's standard deviations, to give a nearly flat prior.
// It keeps finite a term that the main table cannot estimate, and moves no other visibly.
const flatness = 1e-5

// Conditional is the main table's maximum likelihood estimate of the parameters
// that it identifies, with the bias parameters held fixed.
type Conditional struct {
	Theta []float64
	// Covariance is that of the estimate, and zero for the bias parameters.
	Covariance *mat.SymDense

	// Unbounded lists any parameters that have no finite estimate, as under separation. Nudged is
	// then Theta with those moved a little, and whatever differs between the two has no estimate either.
	Unbounded []int
	Nudged    []float64

	// search is nil if every parameter is a bias parameter.
	search *search
}

// GivenBias starts from start, and keeps its bias parameters. A search that fails is refused as invalid.
func (p *Posterior) GivenBias(l Likelihood, nodes int, start []float64) (*Conditional, error) {
	flat := *p
	flat.mean = start
	diagonal := mat.NewDense(p.size, p.size, nil)
	for i, parameter := range p.system.Parameters {
		if !parameter.Bias {
			diagonal.Set(i, i, flatness/p.priorSD(i))
		}
	}
	flat.whiten = newWhitening(diagonal)
	c, err := flat.maximiseGivenBias(l, nodes, start)
	if err != nil || c.search == nil {
		return c, err
	}
	if !c.Converged() {
		return nil, errNoConditionalMaximum
	}
	if err := c.checkQuadrature(); err != nil {
		return nil, err
	}
	return c, c.findUnbounded()
}

// checkQuadrature is for a rule that was chosen at another θ. Where a term is not
// linear, the search may have gone where the integrand is too sharp for it.
func (c *Conditional) checkQuadrature() error {
	s := c.search
	if !likelihood.HasCurves(s.system) {
		return nil
	}
	finer, err := s.evaluate(2*s.nodes, s.at.theta)
	if err == nil && !(floats.Distance(s.slope(finer[0]), s.slope(s.at), 2) <= MaterialShift) {
		return errNoConditionalMaximum
	}
	return err
}

// maximiseGivenBias is GivenBias for the likelihood times p's own prior.
func (p *Posterior) maximiseGivenBias(l Likelihood, nodes int, start []float64) (*Conditional, error) {
	axes := p.axesGivenBias()
	if axes == nil {
		return &Conditional{Theta: start, Covariance: mat.NewSymDense(p.size, nil)}, nil
	}
	s := &search{Posterior: p, likelihood: l, nodes: nodes, axes: mat.DenseCopyOf(axes)}
	start, err := s.approach(start)
	if err != nil {
		return nil, err
	}
	if err := s.find(start, axes); err != nil {
		return nil, err
	}
	// The search stops a little short, and one whole Newton step makes that up.
	c := &Conditional{Theta: s.moved(s.at.theta, 1, s.slope(s.at)), Covariance: &mat.SymDense{}, search: s}
	c.Covariance.SymOuterK(1, s.axes)
	return c, nil
}

// axesGivenBias has the prior's axes that leave the bias parameters alone, or is nil if there are none.
func (p *Posterior) axesGivenBias() *mat.Dense {
	var axes []float64
	for i, parameter := range p.system.Parameters {
		if !parameter.Bias {
			axes = append(axes, p.withBiasOf(make([]float64, p.size), mat.Col(nil, i, p.scale))...)
		}
	}
	if axes == nil {
		return nil
	}
	return mat.DenseCopyOf(mat.NewDense(len(axes)/p.size, p.size, axes).T())
}

// Converged reports whether the search reached a maximum.
func (c *Conditional) Converged() bool {
	return c.search == nil || c.search.converged()
}

// Sandwich returns the covariance of Theta that does not trust the model, given the likelihood's meat.
func (c *Conditional) Sandwich(meat *mat.SymDense) *mat.SymDense {
	if c.search == nil {
		return c.Covariance
	}
	return sandwich.Covariance(c.search.axes, c.whitenedSandwich(meat))
}

// whitenedSandwich is H⁻¹·(M + P)·H⁻¹ along the search's axes, where H is the
// identity. The prior's precision P is the variance of its own score. With it, a
// right model gives H⁻¹, and a term that only the prior informs keeps its variance.
func (c *Conditional) whitenedSandwich(meat *mat.SymDense) *mat.SymDense {
	s := c.search
	var priorRoot mat.Dense
	priorRoot.Mul(s.whiten.Dense, s.axes)
	covariance := sandwich.Covariance(s.axes.T(), meat)
	covariance.SymRankK(covariance, 1, priorRoot.T())
	return covariance
}

// Sensitivity returns the derivative of Theta in each bias parameter, as that
// parameter's column of a square matrix. It is zero in the bias parameters' rows.
func (c *Conditional) Sensitivity() (*mat.Dense, error) {
	sensitivity := mat.NewDense(len(c.Theta), len(c.Theta), nil)
	s := c.search
	var directions [][]float64
	var bias []int
	for i := range c.Theta {
		if s != nil && s.system.Parameters[i].Bias {
			direction := make([]float64, s.size)
			direction[i] = s.priorSD(i)
			directions = append(directions, direction)
			bias = append(bias, i)
		}
	}
	if bias == nil {
		return sensitivity, nil
	}
	changes, err := s.gradientChanges(c.Theta, directions)
	if err != nil {
		return nil, err
	}
	if changes == nil {
		return nil, errNoConditionalMaximum
	}
	for k, i := range bias {
		floats.Scale(1/s.priorSD(i), changes.RawRowView(k))
		sensitivity.SetCol(i, multiply(c.Covariance, changes.RawRowView(k)))
	}
	return sensitivity, nil
}
