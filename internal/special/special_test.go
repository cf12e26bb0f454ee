package special

import (
	"math"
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
