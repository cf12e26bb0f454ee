package tape

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/vec"
)

func (b *Builder) apply(op opcode, args ...Value) Value {
	return b.record(step{op: op, args: args}, "", 1)[0]
}

// Add returns the sum of the values, from left to right.
func (b *Builder) Add(values ...Value) Value {
	sum := Zero
	for _, v := range values {
		if sum == Zero {
			sum = v
		} else if v != Zero {
			earlier := sum
			sum = b.apply(opAdd, min(sum, v), max(sum, v))
			b.noteSum(sum, earlier, v)
		}
	}
	return sum
}

// Mul returns the product of the values, from left to right. The constant Zero
// times anything is Zero, which is how absent terms drop out of a design.
func (b *Builder) Mul(values ...Value) Value {
	product := One
	for _, v := range values {
		switch {
		case v == Zero || product == Zero:
			return Zero
		case product == One:
			product = v
		case v != One:
			earlier := product
			product = b.apply(opMul, min(product, v), max(product, v))
			b.noteProduct(product, earlier, v)
			b.noteScaling(product, earlier, v)
		}
	}
	return product
}

// Scale returns c·x.
func (b *Builder) Scale(c float64, x Value) Value { return b.Mul(b.Const(c), x) }

// Sub returns x - y.
func (b *Builder) Sub(x, y Value) Value {
	if y == Zero {
		return x
	}
	return b.apply(opSub, x, y)
}

// Neg returns -x.
func (b *Builder) Neg(x Value) Value { return b.Sub(Zero, x) }

// Div returns x/y.
func (b *Builder) Div(x, y Value) Value {
	if y == One {
		return x
	}
	return b.apply(opDiv, x, y)
}

// Max returns the largest of the values. A NaN is passed on only from the last.
func (b *Builder) Max(first Value, rest ...Value) Value {
	for _, v := range rest {
		if v != first {
			first = b.apply(opMax, first, v)
		}
	}
	return first
}

// Min returns the smaller of x and y, or y if either is NaN.
func (b *Builder) Min(x, y Value) Value { return b.apply(opMin, x, y) }

// Equal returns 1 where x = y, and 0 elsewhere. Comparing a NaN gives NaN.
func (b *Builder) Equal(x, y Value) Value {
	equal := b.apply(opEqual, x, y)
	if level, isConstant := b.Constant(y); isConstant && !math.IsNaN(level) && b.values[x].stage != constant {
		b.values[equal].indicators = []indicator{{of: x, level: level}}
	}
	return equal
}

// Less returns 1 where x < y, and 0 elsewhere.
func (b *Builder) Less(x, y Value) Value { return b.apply(opLess, x, y) }

// LessEqual returns 1 where x ≤ y, and 0 elsewhere.
func (b *Builder) LessEqual(x, y Value) Value { return b.apply(opLessEqual, x, y) }

// Exp returns eˣ.
func (b *Builder) Exp(x Value) Value {
	if e, ok := b.exponentials[x]; ok {
		return e
	}
	e := b.apply(opExp, x)
	if exponent := b.uniforms[x]; exponent != nil {
		b.uniforms[e] = func(theta []float64) float64 { return vec.Exp(exponent(theta)) }
	}
	return e
}

// Log returns log x.
func (b *Builder) Log(x Value) Value { return b.apply(opLog, x) }

// Sqrt returns √x.
func (b *Builder) Sqrt(x Value) Value { return b.apply(opSqrt, x) }

// Expit returns 1/(1+exp(-x)).
func (b *Builder) Expit(x Value) Value { return b.apply(opExpit, x) }

// ScaledExp returns scale·exp(x-shift).
func (b *Builder) ScaledExp(scale, x, shift Value) Value {
	return b.apply(opScaledExp, scale, x, shift)
}

// Logistic returns expit(sign·eta) as factor·exp(log), for sign = ±1, and the
// derivative of its logarithm in eta. It never underflows.
func (b *Builder) Logistic(eta, sign Value) (log, factor, score Value) {
	finish := step{op: opLogistic}
	if s, ok := b.shifted[eta]; ok && b.ShareOdds {
		eta, finish.scalars = s.args[0], s.scalars
	}
	// A summed-out response needs both signs, and one follows from the other.
	flipped := sign == b.Const(-1) && finish.scalars == nil
	if flipped {
		sign = One
	}
	odds := b.record(step{op: opOdds, args: []Value{eta, sign}}, "", 3)
	finish.args = []Value{odds[1], odds[2], sign}
	outs := b.record(finish, "", 2)
	if flipped {
		log = b.Sub(odds[0], eta)
		b.exponentials[log] = odds[2]
		return log, outs[0], b.Sub(outs[1], One)
	}
	b.exponentials[odds[0]] = odds[1]
	return odds[0], outs[0], outs[1]
}

// Choose returns yes where test is not zero, and no where it is. The value not
// chosen may be NaN.
func (b *Builder) Choose(test, yes, no Value) Value {
	switch test {
	case Zero:
		return no
	case One:
		return yes
	}
	return b.Call("choose", 1, func(_ Position, out, in [][]float64) {
		for i, t := range in[0] {
			switch {
			case math.IsNaN(t):
				out[0][i] = t
			case t != 0:
				out[0][i] = in[1][i]
			default:
				out[0][i] = in[2][i]
			}
		}
	}, test, yes, no)[0]
}

// Map applies a scalar function to each row. It is cheap when x is the same in
// every row, as a dispersion parameter is.
func (b *Builder) Map(name string, f func(x float64) float64, x Value) Value {
	return b.Map2(name, func(x, _ float64) float64 { return f(x) }, x, Zero)
}

// Map2 is Map for a function of two values.
func (b *Builder) Map2(name string, f func(x, y float64) float64, x, y Value) Value {
	return b.Call(name, 1, func(_ Position, out, in [][]float64) {
		dst, x, y := out[0], in[0], in[1]
		for i := range dst {
			if i > 0 && math.Float64bits(x[i]) == math.Float64bits(x[i-1]) && math.Float64bits(y[i]) == math.Float64bits(y[i-1]) {
				dst[i] = dst[i-1]
			} else {
				dst[i] = f(x[i], y[i])
			}
		}
	}, x, y)[0]
}

// Branches lists every comparison made so far, and the one within each maximum or minimum.
func (b *Builder) Branches() (branches []Value) {
	for _, s := range slices.Clone(b.steps) {
		switch s.op {
		case opLess, opLessEqual:
			branches = append(branches, s.outs[0])
		case opMax, opMin:
			branches = append(branches, b.Less(s.args[0], s.args[1]))
		}
	}
	return branches
}
