package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// differenceStep, in units of the directions taken, gives the Hessian by differences.
const differenceStep = 1e-4

// gradientChanges has a row for the gradient's derivative along each direction, or is nil if the density is not finite there.
func (s *search) gradientChanges(theta []float64, directions [][]float64) (*mat.Dense, error) {
	gradients := 2 * len(directions)
	if s.isLarge() {
		gradients = len(directions)
	}
	if s.walls != nil || s.levels() == nil || 2*len(s.levels().directions) >= gradients {
		return s.differences(theta, directions, !s.isLarge())
	}
	hessian, err := s.hessianByLevel(theta)
	if err != nil || hessian == nil {
		return nil, err
	}
	var changes mat.Dense
	changes.Mul(mat.NewDense(len(directions), s.size, slices.Concat(directions...)), hessian)
	return &changes, nil
}

// differences is gradientChanges from gradients on both sides of θ, or on one.
func (s *search) differences(theta []float64, directions [][]float64, central bool) (*mat.Dense, error) {
	var above, below [][]float64
	for _, direction := range directions {
		above = append(above, floats.AddScaledTo(make([]float64, s.size), theta, differenceStep, direction))
		below = append(below, floats.AddScaledTo(make([]float64, s.size), theta, -differenceStep, direction))
	}
	span := 2 * differenceStep
	if !central {
		below, span = [][]float64{theta}, differenceStep
	}
	values, err := s.evaluate(s.nodes, append(above, below...)...)
	if err != nil || !allFinite(values) {
		return nil, err
	}
	changes := mat.NewDense(len(directions), s.size, nil)
	for k := range directions {
		floats.SubTo(changes.RawRowView(k), values[k].gradient, values[len(directions)+k%len(below)].gradient)
	}
	changes.Scale(1/span, changes)
	return changes, nil
}

// No row reads the parameters of two levels of a factor, so the likelihood has no second
// derivative between them. One difference can then move a parameter of every level at once
// (Powell and Toint, 1979), and a Hessian costs as the terms do and not as the levels.

// levelPlan has the directions for that.
type levelPlan struct {
	byLevel [][]int
	// shared lists the parameters of no level. The first directions span them, and unmix
	// turns changes along those into changes along the parameters themselves.
	shared []int
	unmix  *mat.Dense
	// Each later direction moves the first, second and so on of every level's parameters.
	directions [][]float64
}

// newLevelPlan scales the directions by the prior before inflation, which knows how the columns
// are related. It returns nil if there is no factor that would repay it.
func (p *Posterior) newLevelPlan() *levelPlan {
	plan := &levelPlan{byLevel: p.system.ParametersByLevel()}
	owned := slices.Concat(plan.byLevel...)
	if 2*len(owned) <= p.size || len(owned) == p.size {
		return nil
	}
	var root mat.TriDense
	var covariance, precision, sharedPrecision mat.SymDense
	var factor mat.Cholesky
	covariance.SymOuterK(1, p.scale)
	if !factor.Factorize(&covariance) || factor.InverseTo(&precision) != nil {
		return nil
	}
	for i := range p.size {
		if !slices.Contains(owned, i) {
			plan.shared = append(plan.shared, i)
		}
	}
	sharedPrecision.SubsetSym(&precision, plan.shared)
	if !factor.Factorize(&sharedPrecision) {
		return nil
	}
	factor.LTo(&root)
	plan.unmix = mat.DenseCopyOf(&root)
	if root.InverseTri(&root) != nil {
		return nil
	}

	for k := range plan.shared {
		direction := make([]float64, p.size)
		for j, i := range plan.shared {
			direction[i] = root.At(k, j)
		}
		plan.directions = append(plan.directions, direction)
	}
	for _, own := range plan.byLevel {
		for k, i := range own {
			if len(plan.shared)+k == len(plan.directions) {
				plan.directions = append(plan.directions, make([]float64, p.size))
			}
			plan.directions[len(plan.shared)+k][i] = 1 / math.Sqrt(precision.At(i, i))
		}
	}
	return plan
}

// hessianByLevel returns that of the log posterior, or nil if the density is not finite.
func (s *search) hessianByLevel(theta []float64) (*mat.Dense, error) {
	plan := s.levels()
	changes, err := s.differences(theta, plan.directions, true)
	if err != nil || changes == nil {
		return nil, err
	}
	// The prior ties the levels together, so its part is taken out, and put back whole.
	var ofPrior, alongDirections, ofShared mat.Dense
	ofPrior.Mul(s.whiten.T(), s.whiten.Dense)
	alongDirections.Mul(mat.NewDense(len(plan.directions), s.size, slices.Concat(plan.directions...)), &ofPrior)
	changes.Add(changes, &alongDirections)

	hessian := mat.NewDense(s.size, s.size, nil)
	ofShared.Mul(plan.unmix, changes.Slice(0, len(plan.shared), 0, s.size))
	for k, i := range plan.shared {
		hessian.SetRow(i, ofShared.RawRowView(k))
		hessian.SetCol(i, ofShared.RawRowView(k))
	}
	for _, own := range plan.byLevel {
		for k, i := range own {
			row := len(plan.shared) + k
			for _, j := range own {
				hessian.Set(i, j, changes.At(row, j)/plan.directions[row][i])
			}
		}
	}
	hessian.Sub(hessian, &ofPrior)
	return hessian, nil
}
