package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
)

// The main table says little about the soft coordinates but pins the others
// given them. The posterior is therefore a curved ridge that thins as the table
// grows, and no constant metric fits it. Bends make the other coordinates
// measure the distance from its crest.

const (
	// bendStep, in standard deviations, gives third derivatives by differences.
	bendStep = 0.05
	// Quadratic bends take soft² gradients to find, and soft²/2 columns to apply.
	maxSoft = 80

	// Higher degrees are fitted while they have at most this many monomials.
	maxMonomials = 500
	// The crest is located at soft coordinates this much wider than the
	// posterior, since divergences come from its tails.
	tailSpread = 1.5
	// A crest missed by less than this, in standard deviations, needs no higher degree.
	nearCrest = 0.15
	// Each sampled point takes at most this many steps to the crest.
	crestSteps = 8
)

// straighten returns g with whichever bends bring the posterior nearest to normal.
func (s *search) straighten(g *Geometry) (*Geometry, error) {
	g.Soft = min(maxSoft, biasCount(s.system)+len(s.prior.Scarce))
	if g.Soft == 0 || g.Soft == s.size {
		return g, nil
	}
	best, err := s.misfit(g)
	if err != nil {
		return nil, err
	}
	raiseDegree := s.quadraticBends
	for {
		next, err := raiseDegree(g)
		if err != nil || next == nil {
			return g, err
		}
		misfit, err := s.misfit(next)
		if err != nil || !(misfit < best) {
			return g, err
		}
		g, best = next, misfit
		raiseDegree = s.fittedBends
	}
}

func biasCount(s *model.System) (count int) {
	for _, parameter := range s.Parameters {
		if parameter.Bias {
			count++
		}
	}
	return count
}

// misfit is the variance of the log ratio of the posterior to the standard
// normal, over a wide spread of points.
func (s *search) misfit(g *Geometry) (float64, error) {
	thetas, ratios := s.Compile(g).Probes(2*probes, tailSpread)
	densities, err := s.logDensities(thetas)
	if err != nil || !isFinite(floats.Sum(densities)) {
		return math.Inf(1), err
	}
	for k, density := range densities {
		ratios[k] -= density - s.at.logDensity
	}
	return stat.Variance(ratios, nil), nil
}

// raised returns a copy of g with the monomials of the next degree, not yet bent.
func (g *Geometry) raised() *Geometry {
	next := *g
	next.Monomials = slices.Clone(g.Monomials)
	next.Bends = slices.Clone(g.Bends)
	size := len(g.Axes)
	// A monomial is extended by coordinates up to its last, so that none appears twice.
	extend := func(feature, last int) {
		for j := range last + 1 {
			next.Monomials = append(next.Monomials, [2]int{feature, j})
			next.Bends = append(next.Bends, make([]float64, size))
		}
	}
	if len(g.Monomials) == 0 {
		for i := range g.Soft {
			extend(i, i)
		}
		return &next
	}
	lastExtended := g.Monomials[len(g.Monomials)-1][0]
	for m, pair := range g.Monomials {
		if size+m > lastExtended {
			extend(size+m, pair[1])
		}
	}
	return &next
}

// quadraticBends follows the crest to second order at the mode, where it is
// x_r = ½ Σ T_rij x_i x_j with T the third derivatives of the log posterior.
func (s *search) quadraticBends(g *Geometry) (*Geometry, error) {
	bent := g.raised()
	thinning := len(bent.Monomials) / s.size // so that they cost about one Hessian
	sampled := s.isLarge() && thinning >= leastThinning
	measure := s.centralBends
	if sampled {
		measure = s.onSample(min(thinning, s.thinning())).forwardBends
	}
	changes, err := measure(bent)
	if err != nil || changes == nil {
		return nil, err
	}
	for k := range g.Soft {
		bent.Shears = append(bent.Shears, make([]float64, k*(k+1)/2))
	}
	for m, pair := range bent.Monomials {
		t := multiply(s.axes.T(), changes[m])
		for k := pair[0] + 1; k < g.Soft && !sampled; k++ { // along the ridge, a sample shows only its own noise
			bent.Shears[k][m] = t[k]
		}
		clear(t[:g.Soft])
		bent.Bends[m] = multiply(s.axes, t)
	}
	return bent, nil
}

// centralBends gives the gradient's coefficient of each of g's monomials, or nil if the density is not finite.
func (s *search) centralBends(g *Geometry) ([][]float64, error) {
	var thetas [][]float64
	for _, pair := range g.Monomials {
		direction := make([]float64, s.size)
		direction[pair[0]], direction[pair[1]] = 1, 1
		thetas = append(thetas, s.moved(g.Origin, bendStep, direction), s.moved(g.Origin, -bendStep, direction))
	}
	values, err := s.evaluate(s.nodes, thetas...)
	if err != nil || !allFinite(values) {
		return nil, err
	}
	// halfSecond is half the second derivative of the gradient along e_i + e_j, or along e_i if j = i.
	halfSecond := func(i, j int) []float64 {
		m := i*(i+1)/2 + j
		d := floats.AddTo(make([]float64, s.size), values[2*m].gradient, values[2*m+1].gradient)
		floats.AddScaled(d, -2, s.at.gradient)
		floats.Scale(0.5/(bendStep*bendStep), d)
		return d
	}
	changes := make([][]float64, len(g.Monomials))
	for m, pair := range g.Monomials {
		i, j := pair[0], pair[1]
		changes[m] = halfSecond(i, j)
		if i != j {
			floats.Sub(changes[m], halfSecond(i, i))
			floats.Sub(changes[m], halfSecond(j, j))
		}
	}
	return changes, nil
}

// forwardBends is centralBends from half as many gradients, with a shorter step for its greater error.
func (s *search) forwardBends(g *Geometry) ([][]float64, error) {
	const step = bendStep / 5
	along := func(theta []float64, axis int) []float64 {
		return floats.AddScaledTo(make([]float64, s.size), theta, step, g.Axes[axis])
	}
	thetas := [][]float64{g.Origin}
	for i := range g.Soft {
		thetas = append(thetas, along(g.Origin, i))
	}
	for _, pair := range g.Monomials {
		thetas = append(thetas, along(thetas[1+pair[0]], pair[1]))
	}
	values, err := s.evaluate(s.nodes, thetas...)
	if err != nil || !allFinite(values) {
		return nil, err
	}
	changes := make([][]float64, len(g.Monomials))
	for m, pair := range g.Monomials {
		d := values[1+g.Soft+m].gradient
		floats.Sub(d, values[1+pair[0]].gradient)
		floats.Sub(d, values[1+pair[1]].gradient)
		floats.Add(d, values[0].gradient)
		floats.Scale(1/(step*step), d)
		if pair[0] == pair[1] {
			floats.Scale(0.5, d)
		}
		changes[m] = d
	}
	return changes, nil
}

// fittedBends raises the degree, and corrects all terms by least squares on a
// sample of the crest. It returns nil if that is needless or too large.
func (s *search) fittedBends(g *Geometry) (*Geometry, error) {
	bent := g.raised()
	if len(bent.Monomials) > maxMonomials {
		return nil, nil
	}
	_, offsets, err := s.sampleCrest(g, probes, 1)
	if err != nil || len(offsets) == 0 || floats.Norm(slices.Concat(offsets...), 2) < nearCrest*math.Sqrt(float64(len(offsets))) {
		return nil, err
	}
	terms := 1 + g.Soft + len(bent.Monomials)
	points, offsets, err := s.sampleCrest(g, 3*terms, crestSteps)
	if err != nil || len(points) < 2*terms {
		return nil, err
	}

	design := mat.NewDense(len(points), terms, nil)
	features := make([]float64, s.size+len(bent.Monomials))
	for k, z := range points {
		bent.expand(features, z)
		design.SetRow(k, slices.Concat([]float64{1}, features[:g.Soft], features[s.size:]))
	}
	var gram mat.SymDense
	var factor mat.Cholesky
	var products, corrections mat.Dense
	gram.SymOuterK(1, design.T())
	products.Mul(design.T(), mat.NewDense(len(points), s.size, slices.Concat(offsets...)))
	if !factor.Factorize(&gram) || factor.SolveTo(&corrections, &products) != nil {
		return nil, nil
	}

	bent.Axes = slices.Clone(g.Axes)
	corrected := func(column []float64, term int) []float64 { return s.moved(column, 1, corrections.RawRowView(term)) }
	bent.Origin = corrected(g.Origin, 0)
	for i := range g.Soft {
		bent.Axes[i] = corrected(g.Axes[i], 1+i)
	}
	for m, bend := range bent.Bends {
		bent.Bends[m] = corrected(bend, 1+g.Soft+m)
	}
	return bent, nil
}

// sampleCrest draws n values of the soft coordinates, and finds at each how far the
// crest is from where g puts it. The Hessian across the ridge is near the
// identity, so each step is just the slope. Points that diverge are left out.
func (s *search) sampleCrest(g *Geometry, n, steps int) (points, offsets [][]float64, err error) {
	type probe struct {
		z, theta []float64
		offset   []float64 // from theta to the crest so far, along the axes
		step     float64   // the length of the last
	}
	density := s.Compile(g).NewDensity(nil)
	stream := random.Seed(0).For("survey").Stream()
	pending := make([]probe, n)
	for k := range pending {
		z := make([]float64, s.size)
		for i := range g.Soft {
			z[i] = tailSpread * stream.Normal()
		}
		pending[k] = probe{z: z, theta: slices.Clone(density.Theta(z)), offset: make([]float64, s.size), step: math.Inf(1)}
	}
	for left := steps; left > 0 && len(pending) > 0; left-- {
		var thetas [][]float64
		for _, p := range pending {
			thetas = append(thetas, s.moved(p.theta, 1, p.offset))
		}
		values, err := s.evaluate(s.nodes, thetas...)
		if err != nil {
			return nil, nil, err
		}
		var unfinished []probe
		for k, p := range pending {
			slope := s.slope(values[k])
			clear(slope[:g.Soft])
			floats.Add(p.offset, slope)
			step := floats.Norm(slope, 2)
			switch {
			case !values[k].finite() || step > p.step:
			case step < nearCrest/5 || left == 1:
				points = append(points, p.z)
				offsets = append(offsets, p.offset)
			default:
				p.step = step
				unfinished = append(unfinished, p)
			}
		}
		pending = unfinished
	}
	return points, offsets, nil
}
