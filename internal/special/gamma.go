package special

import (
	"math"

	"github.com/bdfusion/bdf/internal/vec"
)

// logGammaSeries is log Γ(2+z)/z on |z| ≤ ½, highest power first: its interpolant at Chebyshev's nodes.
var logGammaSeries = [...]float64{
	2.7475390051909663e-07, -5.811277768921246e-07, 9.242852225162277e-07, -1.9743106888421067e-06,
	4.3828545383846665e-06, -9.45628851510172e-06, 2.050601970174762e-05, -4.4923727564247656e-05,
	9.945761692157133e-05, -0.00022315497746292723, 0.0005096695196526673, -0.0011927539009983087,
	0.002890510330865901, -0.007385551028935545, 0.02058080842778338, -0.06735230105319563,
	0.3224670334241132, 0.42278433509846713,
}

// LogGamma is log Γ(x) for x > 0.
func LogGamma(x float64) float64 {
	switch {
	case !(x >= 0):
		return math.NaN()
	case x < 0.5:
		return logGammaNearTwo(x) - vec.Log(x*(1+x))
	case x < 1.5:
		return logGammaNearTwo(x-1) - vec.Log(x)
	case x < asymptotic:
		product := 1.0
		for x > 2.5 {
			x--
			product *= x
		}
		return logGammaNearTwo(x-2) + vec.Log(product)
	}
	return float64((x-0.5)*(vec.Log(x)-1)) + (LogSqrt2Pi - 0.5 + stirlingTail(x))
}

// logGammaNearTwo is log Γ(2+z). It sums the odd and even powers apart, which halves the chain of additions.
func logGammaNearTwo(z float64) float64 {
	square := z * z
	var odd, even float64
	for k := 0; k < len(logGammaSeries); k += 2 {
		odd = math.FMA(odd, square, logGammaSeries[k])
		even = math.FMA(even, square, logGammaSeries[k+1])
	}
	return float64(z * math.FMA(odd, z, even))
}

// From here on, the asymptotic series below are exact to rounding.
const asymptotic = 16

// alternating is a - b·r + c·r² - (d - rest)·r³.
func alternating(r, rest, a, b, c, d float64) float64 {
	sum := c - float64(r*(d-rest))
	sum = b - float64(r*sum)
	return a - float64(r*sum)
}

// Digamma is the derivative of LogGamma.
func Digamma(x float64) float64 {
	if !(x > 0) {
		return math.NaN()
	}
	var sum float64
	for ; x < asymptotic; x++ {
		sum -= 1 / x
	}
	return sum + vec.Log(x) - digammaTail(x)
}

// digammaTail is log x - ψ(x) for large x.
func digammaTail(x float64) float64 {
	r := 1 / (x * x)
	return 0.5/x + float64(r*alternating(r, r/132, 1./12, 1./120, 1./252, 1./240))
}

// Trigamma is the derivative of Digamma.
func Trigamma(x float64) float64 {
	if !(x > 0) {
		return math.NaN()
	}
	var sum float64
	for ; x < asymptotic; x++ {
		sum += 1 / (x * x)
	}
	r := 1 / (x * x)
	return sum + (1+0.5/x+float64(r*alternating(r, r*5/66, 1./6, 1./30, 1./42, 1./30)))/x
}

// LogRising is log Γ(x+n) - log Γ(x), without cancellation when x is huge.
func LogRising(x, n float64) float64 {
	if x < asymptotic {
		return LogGamma(x+n) - LogGamma(x)
	}
	return float64((x-0.5)*Log1p(n/x)) + float64(n*(vec.Log(x+n)-1)) + (stirlingTail(x+n) - stirlingTail(x))
}

// stirlingTail is what Stirling's formula leaves of log Γ(x), for large x.
func stirlingTail(x float64) float64 {
	r := 1 / (x * x)
	return alternating(r, r/1188, 1./12, 1./360, 1./1260, 1./1680) / x
}

// DigammaRise is ψ(x+n) - ψ(x), the derivative of LogRising in x.
func DigammaRise(x, n float64) float64 {
	if x < asymptotic {
		return Digamma(x+n) - Digamma(x)
	}
	return Log1p(n/x) - (digammaTail(x+n) - digammaTail(x))
}
