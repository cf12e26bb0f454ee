package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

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
	// The crest is surveyed at soft coordinates this much wider than the
	// posterior, since divergences come from its tails.
	surveySpread = 1.5
	// A crest missed by less than this, in standard deviations, needs no higher degree.
	nearCrest = 0.15
	// Each point of the survey takes at most this many steps to the crest.
	crestSteps = 8
)

// straighten returns g with whichever bends bring the posterior nearest to normal.
func (s *search) straighten(g *Geometry) (*Geometry, error) {
	for _, p := range s.system.Parameters {
		if p.Bias && g.Soft < maxSoft {
			g.Soft++
		}
	}
	if g.Soft == 0 || g.Soft == s.size {
		return g, nil
	}
	best, err := s.misfit(g)
	for degree := 2; err == nil; degree++ {
		var next *Geometry
		if degree == 2 {
			next, err = s.quadraticBends(g)
		} else {
			next, err = s.fittedBends(g)
		}
		if next == nil {
			break
		}
		var misfit float64
		misfit, err = s.misfit(next)
		if !(misfit < best) {
			break
		}
		g, best = next, misfit
	}
	return g, err
}

// misfit is the variance of the log ratio of the posterior to the standard
// normal, over a wide spread of points.
func (s *search) misfit(g *Geometry) (float64, error) {
	thetas, ratios := s.Compile(g).Probes(2*probes, surveySpread)
	values, err := s.evaluate(s.nodes, thetas...)
	if err != nil || !allFinite(values) {
		return math.Inf(1), err
	}
	for k, v := range values {
		ratios[k] -= v.logDensity - s.at.logDensity
	}
	return stat.Variance(ratios, nil), nil
}

// raised returns a copy of g with the monomials of the next degree, not yet bent.
func (g *Geometry) raised() *Geometry {
	next := *g
	next.Monomials, next.Bends = slices.Clone(g.Monomials), slices.Clone(g.Bends)
	size := len(g.Axes)
	// A monomial is extended by coordinates up to its last, so that none appears twice.
	extend := func(feature, last int) {
		for j := range last + 1 {
			next.Monomials, next.Bends = append(next.Monomials, [2]int{feature, j}), append(next.Bends, make([]float64, size))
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
	var thetas [][]float64
	for _, pair := range bent.Monomials {
		direction := make([]float64, s.size)
		direction[pair[0]], direction[pair[1]] = 1, 1
		thetas = append(thetas, s.moved(g.Origin, bendStep, direction), s.moved(g.Origin, -bendStep, direction))
	}
	values, err := s.evaluate(s.nodes, thetas...)
	if err != nil || !allFinite(values) {
		return nil, err
	}
	// halfSecond is half the second derivative of the slope along e_i + e_j, or along e_i if j = i.
	halfSecond := func(i, j int) []float64 {
		m := i*(i+1)/2 + j
		d := floats.AddTo(make([]float64, s.size), values[2*m].gradient, values[2*m+1].gradient)
		floats.AddScaled(d, -2, s.at.gradient)
		floats.Scale(0.5/(bendStep*bendStep), d)
		return multiply(s.axes.T(), d)
	}
	for k := range g.Soft {
		bent.Shears = append(bent.Shears, make([]float64, k*(k+1)/2))
	}
	for m, pair := range bent.Monomials {
		i, j := pair[0], pair[1]
		t := halfSecond(i, j)
		if i != j {
			floats.Sub(t, halfSecond(i, i))
			floats.Sub(t, halfSecond(j, j))
		}
		for k := i + 1; k < g.Soft; k++ {
			bent.Shears[k][m] = t[k]
		}
		clear(t[:g.Soft])
		bent.Bends[m] = multiply(s.axes, t)
	}
	return bent, nil
}

// fittedBends raises the degree, and corrects all terms by least squares on a
// survey of the crest. It returns nil if that is needless or too large.
func (s *search) fittedBends(g *Geometry) (*Geometry, error) {
	bent := g.raised()
	if len(bent.Monomials) > maxMonomials {
		return nil, nil
	}
	_, misses, err := s.survey(g, probes, 1)
	if err != nil || len(misses) == 0 || floats.Norm(slices.Concat(misses...), 2) < nearCrest*math.Sqrt(float64(len(misses))) {
		return nil, err
	}
	terms := 1 + g.Soft + len(bent.Monomials)
	points, misses, err := s.survey(g, 3*terms, crestSteps)
	if err != nil || len(points) < 2*terms {
		return nil, err
	}

	design, features := mat.NewDense(len(points), terms, nil), make([]float64, s.size+len(bent.Monomials))
	for k, z := range points {
		bent.expand(features, z)
		design.SetRow(k, slices.Concat([]float64{1}, features[:g.Soft], features[s.size:]))
	}
	var gram mat.SymDense
	var factor mat.Cholesky
	var products, corrections mat.Dense
	gram.SymOuterK(1, design.T())
	products.Mul(design.T(), mat.NewDense(len(points), s.size, slices.Concat(misses...)))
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

// survey draws n values of the soft coordinates, and finds at each how far the
// crest is from where g puts it. The Hessian across the ridge is near the
// identity, so each step is just the slope. Points that get lost are left out.
func (s *search) survey(g *Geometry, n, steps int) (points, misses [][]float64, err error) {
	type walker struct {
		z, theta, miss []float64
		step           float64
	}
	density, stream := s.Compile(g).NewDensity(nil), random.Seed(0).For("survey").Stream()
	walkers := make([]walker, n)
	for k := range walkers {
		z := make([]float64, s.size)
		for i := range g.Soft {
			z[i] = surveySpread * stream.Normal()
		}
		walkers[k] = walker{z, slices.Clone(density.Theta(z)), make([]float64, s.size), math.Inf(1)}
	}
	for left := steps; left > 0 && len(walkers) > 0; left-- {
		var thetas [][]float64
		for _, w := range walkers {
			thetas = append(thetas, s.moved(w.theta, 1, w.miss))
		}
		values, err := s.evaluate(s.nodes, thetas...)
		if err != nil {
			return nil, nil, err
		}
		var walking []walker
		for k, w := range walkers {
			slope := s.slope(values[k])
			clear(slope[:g.Soft])
			floats.Add(w.miss, slope)
			switch step := floats.Norm(slope, 2); {
			case !values[k].finite() || step > w.step:
			case step < nearCrest/5 || left == 1:
				points, misses = append(points, w.z), append(misses, w.miss)
			default:
				w.step = step
				walking = append(walking, w)
			}
		}
		walkers = walking
	}
	return points, misses, nil
}
