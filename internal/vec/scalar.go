package vec

import "math"

// The assembly reads these by name, so they are variables. Nothing writes them.
var (
	one      = 1.0
	two      = 2.0
	zero     = 0.0
	infinity = math.Inf(1)
	notANum  = math.NaN()
	signBit  = uint64(1) << 63

	log2e = math.Log2E
	// ln 2 in two parts. The first has 32 bits, so its product with an exponent is exact.
	ln2High = math.Round(math.Ln2*(1<<32)) / (1 << 32)
	ln2Low  = math.Ln2 - 2977044472.0/(1<<32)

	// Clamping to these makes 2ⁿ exactly 0 or +Inf at the ends.
	expLowest, expHighest = -709.0, 710.0
	// Adding this rounds to an integer n and leaves n+1023 in the low bits.
	expRounder = 0x1.8p52 + 1023
	// (eʳ-1-r)/r² on |r| ≤ ½ ln 2, highest power first: its Taylor series
	// economised with Chebyshev polynomials.
	expPolynomial = [...]float64{
		2.5105215165649368e-08, 2.7620086491464514e-07, 2.75572554044176e-06, 2.4801521299750923e-05,
		0.00019841269874817515, 0.001388888891721154, 0.008333333333326136, 0.04166666666662413,
		0.1666666666666667, 0.5000000000000001,
	}

	smallestNormal = 0x1p-1022
	denormalScale  = 0x1p54
	mantissaMask   = uint64(1)<<52 - 1
	sqrtHalfBits   = math.Float64bits(math.Sqrt2 / 2)
	// Adding this carries into the exponent when the mantissa is at least √2.
	logCarry = math.Float64bits(1) - sqrtHalfBits
	// A biased exponent placed in the low bits of 2⁵² becomes a float by subtraction.
	twoTo52                      = 0x1p52
	normalBias, denormalizedBias = 0x1p52 + 1023, 0x1p52 + 1023 + 54
	// (2 atanh(s) - 2s)/s³ in z = s², highest power first.
	logPolynomial = [...]float64{2. / 21, 2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5, 2. / 3}
)

// Exp returns eˣ within one unit in the last place, with the kernels' bits.
// It gives 0 below about -708.7 and +Inf above about 709.4.
func Exp(x float64) float64 {
	x = lesser(expHighest, greater(expLowest, x))
	rounded := math.FMA(x, log2e, expRounder)
	n := expRounder - rounded
	r := math.FMA(n, ln2Low, math.FMA(n, ln2High, x))
	p := horner(expPolynomial[:], r)
	p = math.FMA(math.FMA(p, r, one), r, one)
	return float64(p * math.Float64frombits(math.Float64bits(rounded)<<52))
}

// Log returns the natural logarithm within one unit in the last place, with
// the kernels' bits.
func Log(x float64) float64 {
	switch {
	case x < zero:
		return notANum
	case x == zero:
		return -infinity
	case !(x < infinity):
		return x
	}
	bias := normalBias
	if x < smallestNormal {
		x *= denormalScale
		bias = denormalizedBias
	}
	// x = 2ᵏ(1+f) with 1+f in [√½, √2), and log(1+f) = 2 atanh(s).
	bits := math.Float64bits(x) + logCarry
	k := math.Float64frombits(bits>>52|math.Float64bits(twoTo52)) - bias
	f := math.Float64frombits(bits&mantissaMask+sqrtHalfBits) - one
	s := f / (two + f)
	z := float64(s * s)
	tail := math.FMA(horner(logPolynomial[:], z), z, zero-f)
	return math.FMA(k, ln2High, math.FMA(tail, s, float64(k*ln2Low))+f)
}

// Expit returns 1/(1+exp(-x)), with the kernels' bits.
func Expit(x float64) float64 {
	return one / (one + Exp(zero-x))
}

func odds(eta, sign float64) (log, with, against float64) {
	x := float64(eta * sign)
	e := Exp(math.Float64frombits(math.Float64bits(x) | signBit))
	if x < zero {
		return x, e, one
	}
	return lesser(zero, x), one, e
}

func logistic(with, against, sign, up, down float64) (factor, score float64) {
	if sign < zero {
		up = down
	}
	inverse := one / math.FMA(with, up, against)
	return up * inverse, float64(against*sign) * inverse
}

func horner(coefficients []float64, x float64) float64 {
	p := coefficients[0]
	for _, c := range coefficients[1:] {
		p = math.FMA(p, x, c)
	}
	return p
}

// greater and lesser follow the MAXPD and MINPD instructions, which differ from
// Go's max and min on NaN and on zeros of unlike sign.
func greater(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

func lesser(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}

func indicator(holds bool, a, b float64) float64 {
	switch {
	case math.IsNaN(a) || math.IsNaN(b):
		return notANum
	case holds:
		return one
	}
	return zero
}
