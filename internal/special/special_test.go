package special

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

func near(t *testing.T, name string, x, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s(%v) = %v, want %v", name, x, got, want)
	}
}

func TestNormalTailsMatchTheStandardLibrary(t *testing.T) {
	for x := -30.0; x <= 30; x += 0.037 {
		want := math.Log(math.Erfc(-x/math.Sqrt2) / 2)
		if x > 0 {
			want = math.Log1p(-math.Erfc(x/math.Sqrt2) / 2)
		}
		// Rounding x/√2 moves a tail by a relative x² ulp.
		tolerance := 2e-15 * (1 + x*x)
		near(t, "LogNormalCDF", x, LogNormalCDF(x), want, tolerance)
		near(t, "NormalHazard", x, NormalHazard(x), math.Exp(LogNormalPDF(x)-want), tolerance)
	}
	near(t, "NormalHazard", -1e8, NormalHazard(-1e8), 1e8, 1e-14)
	if !math.IsInf(LogNormalCDF(math.Inf(-1)), -1) || LogNormalCDF(math.Inf(1)) != 0 {
		t.Error("LogNormalCDF is wrong at infinity")
	}
}

func TestSmallArgumentsKeepTheirDigits(t *testing.T) {
	for x := 1e-300; x < 500; x *= 1.7 {
		near(t, "Log1p", x, Log1p(x), math.Log1p(x), 1e-15)
		near(t, "Expm1", x, Expm1(x), math.Expm1(x), 1e-15)
		near(t, "Expm1", -x, Expm1(-x), math.Expm1(-x), 1e-15)
	}
	near(t, "Log1mExp", -1e-20, Log1mExp(-1e-20), math.Log(1e-20), 1e-15)
	near(t, "Log1mExp", -50, Log1mExp(-50), -math.Exp(-50), 1e-15)
	near(t, "LogAddExp", 1000, LogAddExp(1000, 1000), 1000+math.Ln2, 1e-15)
}

func TestGammaFunctionsMatchTheirRecurrences(t *testing.T) {
	near(t, "Digamma", 1, Digamma(1), -0.5772156649015329, 1e-14)
	near(t, "Trigamma", 1, Trigamma(1), math.Pi*math.Pi/6, 1e-14)
	near(t, "Trigamma", 0.5, Trigamma(0.5), math.Pi*math.Pi/2, 1e-14)
	for _, x := range []float64{0.01, 2.5, 15.9, 16, 300, 1e9, 1e15} {
		var logs, inverses float64
		for k := range 7 {
			logs, inverses = logs+math.Log(x+float64(k)), inverses+1/(x+float64(k))
		}
		near(t, "LogRising", x, LogRising(x, 7), logs, 1e-13)
		near(t, "DigammaRise", x, DigammaRise(x, 7), inverses, 1e-13)
	}
}

// The values are mpmath's, since math.Lgamma is out by a relative 5e-14 near 1.2.
func TestLogGammaMatchesExactValuesAndTheDuplicationFormula(t *testing.T) {
	for x, want := range map[float64]float64{
		1e-300: 690.7755278982137, 0.001: 6.907178885383853, 0.19: 1.57831113234453, 0.49: 0.592249629335267,
		0.5: 0.5723649429247001, 0.999999: 5.772164873855652e-07, 1: 0, 1.2: -0.08537409000331583,
		1.49: -0.12110025854219772, 1.5: -0.12078223763524522, 2: 0, 2.000001: 4.2278465762452923e-07,
		2.5: 0.2846828704729192, 2.51: 0.29173891549286796, 7.3: 7.147892523022248, 15.9: 27.625493215168692,
		16: 27.89927138384089, 1e6: 12815504.569147611, 1e300: 6.897755278982137e+302,
	} {
		near(t, "LogGamma", x, LogGamma(x), want, 2e-15)
	}
	for x := 1. / 512; x < 40; x += 1. / 512 {
		// Both sides are kept positive, so that the error is relative.
		near(t, "LogGamma of twice", x, LogGamma(2*x)+math.Log(2*math.SqrtPi), LogGamma(x)+LogGamma(x+0.5)+2*x*math.Ln2, 2e-15)
	}
	inf := math.Inf(1)
	if LogGamma(0) != inf || LogGamma(inf) != inf || !math.IsNaN(LogGamma(math.NaN())) {
		t.Error("LogGamma is wrong at 0, infinity or NaN")
	}
}

func TestNormalQuantileInvertsTheDistribution(t *testing.T) {
	for p := 1e-300; p < 0.5; p *= 1.03 {
		x := NormalQuantile(p)
		near(t, "Φ of NormalQuantile", p, math.Erfc(-x/math.Sqrt2)/2, p, 2e-15*(1+x*x))
		if upper := 1 - p; upper < 1 {
			near(t, "NormalQuantile", upper, NormalQuantile(upper), -NormalQuantile(1-upper), 0)
		}
	}
	if !math.IsInf(NormalQuantile(0), -1) || !math.IsInf(NormalQuantile(1), 1) || !math.IsNaN(NormalQuantile(math.NaN())) {
		t.Error("NormalQuantile is wrong at 0, 1 or NaN")
	}
}

func TestLegendreRuleIsExactForPolynomials(t *testing.T) {
	for n := 1; n <= MaxNodes; n++ {
		nodes, weights := LegendreRule(n, 0.25, 1)
		if !slices.IsSorted(nodes) {
			t.Errorf("the %d nodes are out of order", n)
		}
		for _, power := range []float64{0, float64(n), float64(2*n - 1)} {
			var got float64
			for i, x := range nodes {
				got += weights[i] * math.Pow(x, power)
			}
			near(t, "integral with nodes", float64(n), got, (1-math.Pow(0.25, power+1))/(power+1), 1e-13)
		}
	}
}

func TestNormalRuleGivesTheMoments(t *testing.T) {
	for _, n := range []int{4, 8, 21, 64, MaxNodes} {
		nodes, weights := NormalRule(n)
		for power, want := range map[float64]float64{0: 1, 2: 1, 4: 3, 6: 15} {
			var got float64
			for i, x := range nodes {
				got += weights[i] * math.Pow(x, power)
			}
			near(t, "moment with nodes", float64(n), got, want, 1e-12)
		}
	}
}

func TestChiSquaredTailMatchesGonum(t *testing.T) {
	for _, df := range []int{1, 2, 3, 10, 33, 400} {
		for _, x := range []float64{0.01, 1, 9, 60, 450} {
			near(t, "ChiSquaredTail", x, ChiSquaredTail(x, df), distuv.ChiSquared{K: float64(df)}.Survival(x), 1e-11)
		}
	}
}
