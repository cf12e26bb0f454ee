// Package spline puts spline bases on a tape, places their knots, and rounds
// knots for publication. It knows nothing of formulas.
//
// Products outside the tape are converted with float64() before they are added,
// since some processors would otherwise fuse the two and give other bits.
package spline

import (
	"slices"

	"github.com/bdfusion/bdf/internal/tape"
)

// Function is one column of a basis. It is NaN where x is.
type Function func(b *tape.Builder, x tape.Value) tape.Value

// Knots are those of a B-spline. Interior ascends, and lies strictly between Lower and Upper.
type Knots struct {
	Lower, Upper float64
	Interior     []float64
}

// Multiplicity is the most interior knots that share a value. Each costs a spline one continuous derivative.
func (k Knots) Multiplicity() int {
	most := 0
	for i, knot := range k.Interior {
		most = max(most, i+1-slices.Index(k.Interior, knot))
	}
	return most
}

// padded repeats each boundary knot, so that the basis is complete up to it.
func (k Knots) padded(degree int) []float64 {
	return slices.Concat(slices.Repeat([]float64{k.Lower}, degree+1), k.Interior, slices.Repeat([]float64{k.Upper}, degree+1))
}

// B returns the B-splines of a degree, without the first unless intercept is set.
// Beyond the boundary knots each continues its nearest polynomial, as in R's bs.
func B(k Knots, degree int, intercept bool) []Function {
	padded := k.padded(degree)
	var basis []Function
	for i := range len(padded) - degree - 1 {
		support := padded[i : i+degree+2]
		basis = append(basis, func(b *tape.Builder, x tape.Value) tape.Value { return k.deBoor(b, x, support) })
	}
	if !intercept {
		return basis[1:]
	}
	return basis
}

// deBoor builds the B-spline on some knots by the Cox–de Boor recursion. The
// Builder shares the lower degrees among neighbouring splines.
func (k Knots) deBoor(b *tape.Builder, x tape.Value, knots []float64) tape.Value {
	splines := make([]tape.Value, len(knots)-1)
	for i := range splines {
		if knots[i] < knots[i+1] {
			splines[i] = b.Sub(k.reached(b, x, knots[i]), k.reached(b, x, knots[i+1]))
		}
	}
	for degree := 1; degree < len(splines); degree++ {
		for i := range len(splines) - degree {
			rising := ramp(b, x, knots[i], knots[i+degree])
			falling := ramp(b, x, knots[i+degree+1], knots[i+1])
			splines[i] = b.Add(b.Mul(rising, splines[i]), b.Mul(falling, splines[i+1]))
		}
	}
	return splines[0]
}

// reached is 1 from a knot onwards. The outer intervals have no ends.
func (k Knots) reached(b *tape.Builder, x tape.Value, knot float64) tape.Value {
	switch knot {
	case k.Lower:
		return tape.One
	case k.Upper:
		return tape.Zero
	}
	return b.LessEqual(b.Const(knot), x)
}

// ramp is the line that is 0 at one knot and 1 at another, or Zero if they coincide.
func ramp(b *tape.Builder, x tape.Value, zeroAt, oneAt float64) tape.Value {
	if zeroAt == oneAt {
		return tape.Zero
	}
	return b.Scale(1/(oneAt-zeroAt), b.Sub(x, b.Const(zeroAt)))
}
