package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// The cut posterior lets nothing flow from the main table back to the bias
// parameters B. They keep their prior. Given them, the others are N(Î(B), V),
// where Î(B) maximises the likelihood times their prior, and V is its sandwich
// covariance, taken at the prior mean of B.
//
// Its Geometry is the linearisation: the first Soft axes move B by a root of its
// covariance, and I by the first-order change in Î. The other axes are a root of V.

const (
	// The quadrature is judged at the centre, and at this many draws of B.
	cutProbes = 8
)

// Meat returns the variance over samples of the main table's total score at θ.
type Meat func(nodes int, theta []float64) (*mat.SymDense, error)

// Cut is what a Geometry has besides, if it is that of a cut posterior.
type Cut struct {
	// Steps whiten the Hessian in I at the origin, and serve the search for each Î(B).
	Steps [][]float64 `json:"steps"`
	Doubts
	// Nudged is as in a Conditional, and Unbounded names the effects that it changes.
	Nudged    []float64 `json:"-"`
	Unbounded []string  `json:"unbounded,omitempty"`
	// Calibration is nil if no source has a masked fit.
	Calibration *Calibration `json:"calibration,omitempty"`
	// Surrogate is set if each Î(B) is to be sought on a sample of the rows.
	Surrogate *Surrogate `json:"surrogate,omitempty"`
}

// FindCut returns the cut posterior's geometry, with a quadrature rule that is accurate there.
func (p *Posterior) FindCut(l Likelihood, meat Meat) (*Geometry, error) {
	counts, err := likelihood.AllNodeCounts(p.system)
	if err != nil {
		return nil, err
	}
	head, err := p.findHeadStart(l, counts, p.prior.SearchStart())
	if err != nil {
		return nil, err
	}
	g, err := p.findCut(l, meat, head.counts, head.theta)
	if err == nil {
		g.Gradients += head.gradients
	}
	return g, err
}

// FindCutNear is FindCut with a given rule, and a search that starts from near.
func (p *Posterior) FindCutNear(l Likelihood, meat Meat, nodes int, near []float64) (*Geometry, error) {
	return p.findCut(l, meat, []int{nodes}, p.withBiasOf(p.mean, near))
}

// withBiasOf returns the bias parameters of one θ with the other parameters of another.
func (p *Posterior) withBiasOf(bias, others []float64) []float64 {
	theta := slices.Clone(others)
	for i, parameter := range p.system.Parameters {
		if parameter.Bias {
			theta[i] = bias[i]
		}
	}
	return theta
}

func (p *Posterior) findCut(l Likelihood, meat Meat, nodeCounts []int, start []float64) (*Geometry, error) {
	var gradients int64
	counted := func(nodes int, thetas, out []float64) error {
		gradients += int64(len(thetas) / p.size)
		return l(nodes, thetas, out)
	}
	var g *Geometry
	var c *Conditional
	var err error
	for _, nodes := range nodeCounts {
		if !p.worthTrying(nodes, g) {
			break
		}
		from := start
		if g != nil && g.QuadratureShift < 1 { // else so coarse a rule may have led the search astray
			from = c.Theta
		}
		if c, err = p.maximiseGivenBias(counted, nodes, from); err != nil {
			return nil, err
		}
		if g, err = p.biasAxes(c, nodes); err != nil {
			return nil, err
		}
		g.QuadratureShift, err = c.quadratureShift(g)
		if err != nil {
			return nil, err
		}
	}
	if err := c.judge(g); err != nil {
		return nil, err
	}
	if err := c.addSandwichAxes(g, meat); err != nil {
		return nil, err
	}
	g.Cut.Calibration = c.calibration(g)
	for len(g.Axes) < p.size { // a sandwich may lack full rank
		g.Axes = append(g.Axes, make([]float64, p.size))
	}
	g.Gradients = gradients
	return g, nil
}

// biasAxes begins the geometry.
func (p *Posterior) biasAxes(c *Conditional, nodes int) (*Geometry, error) {
	sensitivity, err := c.Sensitivity()
	if err != nil {
		return nil, err
	}
	biasRoot := mat.NewDense(p.size, p.size, nil)
	for i, parameter := range p.system.Parameters {
		if parameter.Bias {
			biasRoot.SetRow(i, p.scale.RawRowView(i))
		}
	}
	var covariance mat.SymDense
	covariance.SymOuterK(1, biasRoot)

	g := &Geometry{Origin: c.Theta, Axes: sandwich.Root(&covariance), Nodes: nodes, Cut: &Cut{}}
	g.Soft = len(g.Axes)
	for _, axis := range g.Axes {
		floats.Add(axis, multiply(sensitivity, axis))
	}
	return g, nil
}

// drawBias moves from the origin along the soft axes by standard normal amounts.
func (g *Geometry) drawBias(stream *random.Stream) []float64 {
	return scatter(g.Origin, g.Axes[:g.Soft], stream)
}

func scatter(centre []float64, axes [][]float64, stream *random.Stream) []float64 {
	theta := slices.Clone(centre)
	for _, axis := range axes {
		floats.AddScaled(theta, stream.Normal(), axis)
	}
	return theta
}

// quadratureShift is how far twice the nodes would typically move Î(B), in its standard deviations.
func (c *Conditional) quadratureShift(g *Geometry) (float64, error) {
	s := c.search
	if s == nil || s.nodes == 0 {
		return 0, nil
	}
	thetas := [][]float64{g.Origin}
	stream := random.Seed(0).For("probes").Stream()
	for range cutProbes {
		if theta := g.drawBias(&stream); s.system.Admissible(theta) {
			thetas = append(thetas, theta)
		}
	}
	coarse, err := s.evaluate(s.nodes, thetas...)
	if err != nil {
		return 0, err
	}
	fine, err := s.evaluate(2*s.nodes, thetas...)
	if err != nil {
		return 0, err
	}
	var squares float64
	for k := range thetas {
		shift := floats.Distance(s.slope(fine[k]), s.slope(coarse[k]), 2)
		squares += shift * shift
	}
	return boundedShift(math.Sqrt(squares / float64(len(thetas)))), nil
}

// addSandwichAxes completes the geometry with a root of V.
func (c *Conditional) addSandwichAxes(g *Geometry, meat Meat) error {
	s := c.search
	if s == nil {
		return nil
	}
	m, err := meat(s.nodes, c.Theta)
	if err != nil {
		return err
	}
	var root [][]float64
	for _, column := range sandwich.Root(c.whitenedSandwich(m)) {
		root = append(root, multiply(s.axes, column))
	}
	g.Cut.Steps = columnsOf(s.axes)
	g.Cut.Doubts, err = c.checkNormality(root)
	g.Axes = append(g.Axes, root...)
	if err != nil || g.Cut.Empty == nil {
		return err
	}
	err = c.findUnbounded()
	g.Cut.Nudged = c.Nudged
	return err
}

func columnsOf(m *mat.Dense) [][]float64 {
	_, count := m.Dims()
	columns := make([][]float64, count)
	for k := range columns {
		columns[k] = mat.Col(nil, k, m)
	}
	return columns
}
