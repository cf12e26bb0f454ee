package posterior

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
)

const (
	// QuadratureTolerance is the most that doubling the nodes may move the
	// posterior, in standard deviations: less than the usual Monte Carlo error.
	QuadratureTolerance = 0.02
	// probes is the number of random points at which a geometry is judged.
	probes = 16
	// maxQuadratureShift stands for any quadrature shift that is larger or not a number, which JSON could not hold.
	maxQuadratureShift = 1e6
)

// CheckSize refuses a system whose unmeasured variables cannot be summed over.
func CheckSize(s *model.System) error {
	_, err := likelihood.NodeCounts(s)
	return err
}

// FindGeometry finds the mode, a quadrature rule that is accurate there, and
// the coordinates for the sampler. It uses no seed: every run of an analysis
// gets the same.
func (p *Posterior) FindGeometry(l Likelihood) (*Geometry, error) {
	counts, err := likelihood.AllNodeCounts(p.system)
	if err != nil {
		return nil, err
	}
	head, err := p.findHeadStart(l, counts, p.prior.SearchStart())
	if err != nil {
		return nil, err
	}
	s := &search{Posterior: p, gradients: head.gradients}
	var g *Geometry
	for _, nodes := range head.counts {
		if !p.worthTrying(nodes, g) {
			break
		}
		s.Posterior, s.likelihood, s.nodes = p, l, nodes
		start := p.prior.SearchStart()
		// Go on from the last rule's mode, unless that rule was too coarse to trust.
		switch {
		case g == nil:
			start, s.axes = head.theta, p.jointAxes(head)
		case g.QuadratureShift < 1:
			start = g.Walls.confine(s.at.theta)
		default:
			s.axes = mat.DenseCopyOf(p.scale)
		}
		if g, err = s.geometryFrom(start); err != nil {
			return nil, err
		}
		if err := s.refuseHeywoodCase(g); err != nil {
			return nil, err
		}
	}
	if err := s.judge(g); err != nil {
		return nil, err
	}
	if err := s.warpEmptyCells(g); err != nil {
		return nil, err
	}
	g.Origin = g.Walls.confine(g.Origin)
	g.Gradients = s.gradients
	return g, nil
}

// worthTrying reports whether a rule should follow the one that gave last, which is nil for the first.
func (p *Posterior) worthTrying(nodes int, last *Geometry) bool {
	if last == nil || last.QuadratureShift > jaggedShift {
		return true
	}
	return last.QuadratureShift > QuadratureTolerance && !likelihood.Costly(p.system, nodes, p.Patterns)
}

// geometryFrom finds the geometry under one quadrature rule. Its Origin is not yet confined by its Walls.
func (s *search) geometryFrom(start []float64) (*Geometry, error) {
	if err := s.find(start, s.scale); err != nil {
		return nil, err
	}
	if err := s.softenNearWalls(start); err != nil {
		return nil, err
	}
	s.alignWithPrior()
	g, err := s.straighten(&Geometry{Origin: s.at.theta, Axes: columnsOf(s.axes), Nodes: s.nodes})
	if err != nil {
		return nil, err
	}
	g.QuadratureShift, err = s.quadratureShift(g)
	g.Walls = s.walls
	g.ShortOfMode = !s.converged()
	return g, err
}

// alignWithPrior rotates the axes so that those on which the prior supplies most
// of the curvature come first. The main table says little along them. The same goes
// for those that move a scarce parameter.
func (s *search) alignWithPrior() {
	var root, precision mat.Dense
	root.Mul(s.whiten.Dense, s.axes)
	precision.Mul(root.T(), &root)
	for _, i := range s.prior.Scarce {
		along := s.axes.RowView(i)
		precision.RankOne(&precision, 1/mat.Dot(along, along), along, along)
	}
	if _, vectors, ok := eigen(&precision); ok {
		s.axes.Mul(mat.DenseCopyOf(s.axes), vectors)
	}
}

// Probes returns n fixed normal draws of z with the given spread, as θ, with the
// standard normal log density at each. Draws outside the parameter space
// are pulled in towards the mode.
func (m *Map) Probes(n int, spread float64) (thetas [][]float64, logDensities []float64) {
	density := m.NewDensity(nil)
	stream := random.Seed(0).For("probes").Stream()
	z := make([]float64, m.size)
	for range n {
		for i := range z {
			z[i] = spread * stream.Normal()
		}
		for tries := 0; tries < 100 && !m.admissible(density.Theta(z)); tries++ {
			floats.Scale(0.5, z)
		}
		thetas = append(thetas, slices.Clone(density.Theta(z)))
		logDensities = append(logDensities, -floats.Dot(z, z)/2)
	}
	return thetas, logDensities
}

// quadratureShift measures how far twice the nodes would move the posterior: by
// the change in the gradient at the mode, and in the density from there to the probes.
func (s *search) quadratureShift(g *Geometry) (float64, error) {
	if s.nodes == 0 {
		return 0, nil
	}
	thetas, _ := s.Compile(g).Probes(probes, 1)
	thetas = append(thetas, s.at.theta)
	coarse, err := s.evaluate(s.nodes, thetas...)
	if err != nil {
		return 0, err
	}
	fine, err := s.evaluate(2*s.nodes, thetas...)
	if err != nil {
		return 0, err
	}
	changes := make([]float64, len(thetas))
	for k := range thetas {
		changes[k] = fine[k].logDensity - coarse[k].logDensity
	}
	shift := max(floats.Distance(s.slope(fine[probes]), s.slope(coarse[probes]), 2), stat.StdDev(changes, nil))
	return boundedShift(shift), nil
}

// boundedShift keeps a shift finite, so that it can be stored.
func boundedShift(shift float64) float64 {
	if !(shift < maxQuadratureShift) {
		return maxQuadratureShift
	}
	return shift
}
