package posterior

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// The log odds or log rate of a cell with no events is bounded by the data on one side,
// within about 1, and by a vague prior on the other, within 40 or more. The sampler's
// steps must suit the first and its trajectories the second, whatever the metric. So
// each such cell is given an axis of its own, and a Warp along it.

const (
	// At an empty cell's mode the prior gives more than this share of the curvature: about 1/(1 + |log odds|).
	leastPriorShare = 0.02
	// keptPrior is the share of the prior that is kept in judging which directions the likelihood ties together.
	keptPrior = 0.01
	// Warps are worth having if some cell has a cliff: a fall of more than this in the log
	// density at two deviations, and of less than flatFall the other way.
	cliffFall = 30
	flatFall  = 2

	// A section covers the log density down to sectionDepth, in steps of at most sectionStep.
	sectionDepth  = 12
	sectionStep   = 0.5
	sectionRounds = 12
)

// cellFinder works in the span of a geometry's axes that are not soft, where the Hessian is minus the identity.
type cellFinder struct {
	*search
	stiff *mat.Dense
	// information is the likelihood's part of that Hessian. Cells are orthogonal under it,
	// though a prior on the intercept ties them together.
	information *mat.SymDense
	// cells have unit length, and point towards their cliffs.
	cells [][]float64
	// informed has the information along each.
	informed []float64
	anyCliff bool
}

// warpEmptyCells leaves g as it is if there are none.
func (s *search) warpEmptyCells(g *Geometry) error {
	if g.Soft == s.size || !s.converged() {
		return nil
	}
	f := s.newCellFinder(g.Soft)
	if err := f.findCells(); err != nil || !f.anyCliff {
		return err
	}
	others, ok := f.otherAxes()
	if !ok {
		return nil
	}
	g.Axes = slices.Clone(g.Axes[:g.Soft])
	for _, axis := range slices.Concat(f.cells, others) {
		g.Axes = append(g.Axes, multiply(f.stiff, axis))
	}
	for axis := g.Soft; axis < g.Soft+len(f.cells); axis++ {
		points, err := s.section(g.Axes[axis])
		if err != nil {
			return err
		}
		g.Warps = append(g.Warps, points.warp(axis))
	}
	return nil
}

func (s *search) newCellFinder(soft int) *cellFinder {
	f := &cellFinder{search: s, stiff: mat.DenseCopyOf(s.axes.Slice(0, s.size, soft, s.size)), information: &mat.SymDense{}}
	var priorRoot mat.Dense
	priorRoot.Mul(s.whiten.Dense, f.stiff)
	f.information.SymOuterK(keptPrior-1, priorRoot.T())
	for k := range s.size - soft {
		f.information.SetSym(k, k, 1+f.information.At(k, k))
	}
	return f
}

// vagueParameters lists those that the main table should identify, and whose prior is weak or inflated.
func (p *Posterior) vagueParameters() (vague []int) {
	for _, m := range p.system.Models {
		block := p.prior.Blocks[m.Index]
		for i, parameter := range m.Parameters() {
			if !parameter.Bias && (block.Inflation[i] > 1 || slices.Contains(block.Weak, i)) {
				vague = append(vague, m.First+i)
			}
		}
	}
	return vague
}

// findCells tries each parameter's profile, less the cells already found. The intercept
// comes first, so an empty reference level is found once and not in every contrast.
func (f *cellFinder) findCells() error {
	var factor mat.Cholesky
	if !factor.Factorize(f.information) {
		return nil
	}
	for _, i := range f.vagueParameters() {
		var solved mat.VecDense
		if factor.SolveVecTo(&solved, f.stiff.RowView(i)) != nil {
			continue
		}
		direction := f.apartFromCells(solved.RawVector().Data)
		if direction == nil || 1-f.informationAlong(direction) < leastPriorShare {
			continue
		}
		falls, err := f.fallsEitherWay(f.at.theta, 2, [][]float64{multiply(f.stiff, direction)})
		if err != nil {
			return err
		}
		fall := falls[0]
		if fall.down > fall.up {
			floats.Scale(-1, direction)
		}
		steep, gentle := max(fall.up, fall.down), min(fall.up, fall.down)
		f.anyCliff = f.anyCliff || steep > cliffFall && gentle < flatFall
		if steep > emptyFall && gentle < emptyFall {
			f.cells = append(f.cells, direction)
			f.informed = append(f.informed, f.informationAlong(direction))
		}
	}
	return nil
}

// apartFromCells returns the unit vector along the part of a direction that moves no cell found, or nil if none is left.
func (f *cellFinder) apartFromCells(direction []float64) []float64 {
	before := floats.Norm(direction, 2)
	pull := multiply(f.information, direction)
	for k, cell := range f.cells {
		floats.AddScaled(direction, -floats.Dot(cell, pull)/f.informed[k], cell)
	}
	length := floats.Norm(direction, 2)
	if !(length > 1e-6*before) {
		return nil
	}
	floats.Scale(1/length, direction)
	return direction
}

func (f *cellFinder) informationAlong(direction []float64) float64 {
	v := mat.NewVecDense(len(direction), direction)
	return mat.Inner(v, f.information, v)
}

// otherAxes is an orthonormal basis of the directions that move no cell.
func (f *cellFinder) otherAxes() ([][]float64, bool) {
	size := f.information.SymmetricDim()
	var pulls, products mat.Dense
	pulls.Mul(mat.NewDense(len(f.cells), size, slices.Concat(f.cells...)), f.information)
	products.Mul(pulls.T(), &pulls)
	_, vectors, ok := eigen(&products)
	if !ok {
		return nil, false
	}
	return columnsOf(vectors)[len(f.cells):], true
}

// section evaluates the log density along an axis through the mode, halving each interval over which it changes much.
func (s *search) section(axis []float64) (points section, _ error) {
	pending := []float64{0}
	for x := 0.25; x <= 64; x *= 2 {
		pending = append(pending, x, -x)
	}
	for round := 0; round < sectionRounds && pending != nil; round++ {
		var thetas [][]float64
		for _, x := range pending {
			thetas = append(thetas, floats.AddScaledTo(make([]float64, s.size), s.at.theta, x, axis))
		}
		values, err := s.evaluate(s.nodes, thetas...)
		if err != nil {
			return nil, err
		}
		for k, x := range pending {
			points = append(points, sectionPoint{x: x, logDensity: max(-10*sectionDepth, values[k].logDensity-s.at.logDensity)})
		}
		slices.SortFunc(points, func(a, b sectionPoint) int { return cmp.Compare(a.x, b.x) })
		pending = points.coarseMidpoints()
	}
	return points, nil
}

func (points section) coarseMidpoints() (midpoints []float64) {
	for k, to := range points[1:] {
		from := points[k]
		if max(from.logDensity, to.logDensity) > -sectionDepth && math.Abs(to.logDensity-from.logDensity) > sectionStep {
			midpoints = append(midpoints, (from.x+to.x)/2)
		}
	}
	return midpoints
}
