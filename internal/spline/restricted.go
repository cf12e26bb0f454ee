package spline

import "github.com/bdfusion/bdf/internal/tape"

// Restricted returns Harrell's restricted cubic spline on three or more distinct,
// ascending knots: x, and then a truncated cube for each knot but the last two,
// which straighten it. Dividing by the squared span gives them x's units.
func Restricted(knots []float64) []Function {
	last, penultimate := knots[len(knots)-1], knots[len(knots)-2]
	span := last - knots[0]
	basis := []Function{func(_ *tape.Builder, x tape.Value) tape.Value { return x }}
	for _, knot := range knots[:len(knots)-2] {
		basis = append(basis, func(b *tape.Builder, x tape.Value) tape.Value {
			// Beyond the last knot the cubes cancel, so the line is written out to keep its digits.
			inside := b.Min(b.Const(last), x)
			curve := b.Sub(truncatedCube(b, inside, knot), b.Scale((last-knot)/(last-penultimate), truncatedCube(b, inside, penultimate)))
			line := b.Scale(3*(last-knot)*(penultimate-knot), b.Sub(x, inside))
			return b.Scale(1/(span*span), b.Add(curve, line))
		})
	}
	return basis
}

func truncatedCube(b *tape.Builder, x tape.Value, knot float64) tape.Value {
	excess := b.Max(tape.Zero, b.Sub(x, b.Const(knot)))
	return b.Mul(excess, excess, excess)
}
