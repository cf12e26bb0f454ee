package family

import (
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
)

// Gridded is a Numeric family whose law can be put on a grid, which reaches far into its tails.
type Gridded interface {
	Numeric
	// Grid gives some values with their probabilities. Those add up to 1, unless the grid is too short.
	Grid(b *tape.Builder, predictors []tape.Value, size int) (values, probabilities []tape.Value)
}

// IsCount reports whether a family's values are whole numbers, so that its grid is exact.
func IsCount(law Family) bool {
	numeric, ok := law.(Numeric)
	return ok && numeric.Domain(0.5) != ""
}

// countGrid is 0, 1, 2 and so on. logMass may leave out the factorial.
func countGrid(b *tape.Builder, size int, logMass func(y tape.Value) tape.Value) (values, probabilities []tape.Value) {
	for k := range size {
		y := b.Const(float64(k))
		values = append(values, y)
		probabilities = append(probabilities, b.Exp(b.Sub(logMass(y), b.Const(special.LogGamma(float64(k+1))))))
	}
	return values, probabilities
}

func (poisson) Grid(b *tape.Builder, predictors []tape.Value, size int) (values, probabilities []tape.Value) {
	return countGrid(b, size, func(y tape.Value) tape.Value { return b.Sub(b.Mul(y, predictors[0]), b.Exp(predictors[0])) })
}

func (f negativeBinomial) Grid(b *tape.Builder, predictors []tape.Value, size int) (values, probabilities []tape.Value) {
	return countGrid(b, size, func(y tape.Value) tape.Value { return f.Density(b, y, predictors).Log })
}

// gridDepth is how far the log density falls, at least, by either end of a continuous family's grid.
const gridDepth = 32

// trapezoid is the trapezoid rule for a density that vanishes at both ends, where its error falls exponentially.
func trapezoid(b *tape.Builder, from, to tape.Value, size int, logDensity func(t tape.Value) tape.Value) (points, probabilities []tape.Value) {
	for k := range size {
		t := b.Add(from, b.Scale(float64(k)/float64(size-1), b.Sub(to, from)))
		points = append(points, t)
		probabilities = append(probabilities, b.Exp(logDensity(t)))
	}
	total := b.Add(probabilities...)
	for k, p := range probabilities {
		probabilities[k] = b.Div(p, total)
	}
	return points, probabilities
}

// Grid is even in t = log(y/μ), whose log density is α·(t - eᵗ + 1).
func (gamma) Grid(b *tape.Builder, predictors []tape.Value, size int) (values, probabilities []tape.Value) {
	shape := b.Exp(predictors[1])
	depth := b.Div(b.Const(gridDepth), shape)
	reach := b.Add(b.Sqrt(b.Scale(2, depth)), depth)
	values, probabilities = trapezoid(b, b.Neg(reach), b.Log(b.Add(tape.One, reach)), size, func(t tape.Value) tape.Value {
		return b.Mul(shape, b.Add(b.Sub(t, b.Exp(t)), tape.One))
	})
	for k, t := range values {
		values[k] = b.Max(b.Const(0x1p-1022), b.Exp(b.Add(predictors[0], t)))
	}
	return values, probabilities
}

func (f gaussian) Grid(b *tape.Builder, predictors []tape.Value, size int) (values, probabilities []tape.Value) {
	reach := b.Sqrt(b.Const(2 * gridDepth))
	values, probabilities = trapezoid(b, b.Neg(reach), reach, size, func(z tape.Value) tape.Value { return b.Scale(-0.5, b.Mul(z, z)) })
	for k, z := range values {
		values[k] = f.FromStandard(b, predictors, z)
	}
	return values, probabilities
}
