// Package special holds the special functions that results depend on. The bits of
// the libraries' functions vary by processor, so these are built from arithmetic and
// vec's Exp and Log. A product that is added is put in float64(), or arm64 would fuse the two.
package special

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/bdfusion/bdf/internal/vec"
)

// LogSqrt2Pi is ½ log 2π.
const LogSqrt2Pi = 0.918938533204672741780329736406

// LogNormalPDF is the logarithm of the standard normal density.
func LogNormalPDF(x float64) float64 { return float64(-x*x/2) - LogSqrt2Pi }

// LogNormalCDF is log Φ(x), accurate in both tails.
func LogNormalCDF(x float64) float64 {
	scaledTail := erfcx(math.Abs(x)/math.Sqrt2) / 2
	if x <= 0 {
		return vec.Log(scaledTail) - float64(x*x/2)
	}
	return Log1p(-scaledTail * vec.Exp(-x*x/2))
}

// NormalHazard is φ(x)/Φ(x), the derivative of LogNormalCDF.
func NormalHazard(x float64) float64 {
	if x <= 0 {
		return math.Sqrt2 / math.SqrtPi / erfcx(-x/math.Sqrt2)
	}
	return vec.Exp(LogNormalPDF(x) - LogNormalCDF(x))
}

// erfcxSeries is the Chebyshev series of (1+2x)·exp(x²)·erfc(x) in (x-4)/(x+4).
var erfcxSeries = [...]float64{
	1.1774832005374487, -0.007260796620301901, -0.081265123236185, 0.06009212804122225,
	-0.02875393558027666, 0.01059566336347286, -0.003136927294554264, 0.0007456494372536184,
	-0.0001369696503010054, 1.7183861600300937e-05, -7.158364623450346e-07, -2.4261399442449534e-07,
	5.5765709395703566e-08, -2.1057869513809494e-09, -1.1717889351884957e-09, 1.9098355172456688e-10,
	1.408871764208813e-11, -6.901108320480815e-12, 9.167958364111294e-14, 2.1454508286554553e-13,
	-1.4716575027010623e-14, -6.668675118770408e-15, 7.504598509880083e-16, 2.22009300666632e-16,
	-3.1704898956330886e-17,
}

// erfcx is exp(x²)·erfc(x) for x ≥ 0, by Clenshaw's recurrence.
func erfcx(x float64) float64 {
	t := 1 - 8/(x+4)
	var next, afterNext float64
	for k := len(erfcxSeries) - 1; k > 0; k-- {
		next, afterNext = float64(2*t*next)+(erfcxSeries[k]-afterNext), next
	}
	return (float64(t*next) + (erfcxSeries[0] - afterNext)) / (1 + float64(2*x))
}

// Log1p is log(1+x), accurate for small x.
func Log1p(x float64) float64 {
	u := 1 + x
	if u == 1 || math.IsInf(u, 1) {
		return x
	}
	// The ratio corrects for the rounding of u.
	return vec.Log(u) * (x / (u - 1))
}

// Expm1 is exp(x)-1, accurate for small x.
func Expm1(x float64) float64 {
	u := vec.Exp(x)
	switch {
	case u == 1:
		return x
	case math.Abs(x) > 1:
		return u - 1
	}
	return (u - 1) * (x / vec.Log(u))
}

// Log1mExp is log(1-exp(x)) for x ≤ 0.
func Log1mExp(x float64) float64 {
	if x > -math.Ln2 {
		return vec.Log(-Expm1(x))
	}
	return Log1p(-vec.Exp(x))
}

// LogAddExp is log(exp(a)+exp(b)).
func LogAddExp(a, b float64) float64 {
	if a < b {
		a, b = b, a
	}
	if math.IsInf(b, -1) {
		return a
	}
	return a + Log1p(vec.Exp(b-a))
}

// ChiSquaredTail is the probability that a chi-squared variable exceeds x, by
// the finite series that whole degrees of freedom have.
func ChiSquaredTail(x float64, df int) float64 {
	if !(x > 0) {
		return 1
	}
	var tail float64
	if df%2 == 1 {
		tail = 2 * vec.Exp(LogNormalCDF(-math.Sqrt(x)))
	}
	half := float64(x / 2)
	for twice := df - 2; twice >= 0; twice -= 2 {
		k := float64(float64(twice) / 2)
		tail += vec.Exp(float64(k*vec.Log(half)) - half - LogGamma(k+1))
	}
	return min(1, tail)
}

// Beyond this many degrees of freedom, an estimated covariance is as good as known.
const ampleFreedom = 1e5

// WaldTail is the p-value of a Wald statistic for n quantities, whose covariance was
// estimated with some degrees of freedom, at least n. It is Hotelling's, as Korn and
// Graubard (1990) use it for surveys, and tends to the chi-squared.
func WaldTail(statistic float64, n int, freedom float64) float64 {
	if freedom > ampleFreedom {
		return ChiSquaredTail(statistic, n)
	}
	p := mathext.RegIncBeta((freedom-float64(n)+1)/2, float64(n)/2, freedom/(freedom+statistic))
	return float64(float32(p)) // the last digits of the library's function vary by processor
}
