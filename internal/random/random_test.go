package random

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

const draws = 100_000

// checkLaw applies the Dvoretzky–Kiefer–Wolfowitz bound, which holds for
// discrete laws too, at a false alarm rate of 1e-6.
func checkLaw(t *testing.T, name string, draw func(s *Stream) float64, cdf func(float64) float64) {
	t.Helper()
	x := make([]float64, draws)
	for i := range x {
		s := Seed(1).For(name).At(i).Stream()
		x[i] = draw(&s)
	}
	slices.Sort(x)
	bound := math.Sqrt(math.Log(2/1e-6) / (2 * draws))
	for i := 50; i < draws; i += 100 {
		atMost, _ := slices.BinarySearch(x, math.Nextafter(x[i], math.Inf(1)))
		if gap := math.Abs(float64(atMost)/draws - cdf(x[i])); !(gap <= bound) {
			t.Errorf("%s: the distribution function is off by %.4f at %v", name, gap, x[i])
			return
		}
	}
}

func TestVariatesFollowTheirLaws(t *testing.T) {
	checkLaw(t, "uniform", (*Stream).Uniform, distuv.UnitUniform.CDF)
	checkLaw(t, "normal", (*Stream).Normal, distuv.UnitNormal.CDF)
	for _, shape := range []float64{0.2, 1, 2, 37, 1e5} {
		checkLaw(t, fmt.Sprint("gamma ", shape), func(s *Stream) float64 { return s.Gamma(shape) }, distuv.Gamma{Alpha: shape, Beta: 1}.CDF)
	}
	for _, mean := range []float64{0.1, 3, 9.9, 10, 45, 1e4} {
		checkLaw(t, fmt.Sprint("poisson ", mean), func(s *Stream) float64 { return s.Poisson(mean) }, distuv.Poisson{Lambda: mean}.CDF)
	}
	for _, c := range [][2]float64{{1, 0.3}, {7, 0.8}, {20, 0.5}, {21, 0.52}, {100, 0.1}, {1e4, 0.97}, {1e6, 2e-6}} {
		checkLaw(t, fmt.Sprint("binomial ", c), func(s *Stream) float64 { return s.Binomial(c[0], c[1]) }, distuv.Binomial{N: c[0], P: c[1]}.CDF)
	}
	checkLaw(t, "binomial beyond 32 bits", func(s *Stream) float64 { return s.Binomial(1e12, 0.2) }, distuv.Normal{Mu: 2e11, Sigma: 4e5}.CDF)
	checkLaw(t, "multinomial", func(s *Stream) float64 {
		counts := make([]float64, 4)
		s.Multinomial(counts, 200, []float64{1, 0, 6, 3})
		if counts[1] != 0 || counts[0]+counts[2]+counts[3] != 200 {
			t.Fatalf("counts %v", counts)
		}
		return counts[2]
	}, distuv.Binomial{N: 200, P: 0.6}.CDF)
}

func TestRelatedKeysGiveUnrelatedStreams(t *testing.T) {
	for name, pair := range map[string]func(i int) (Key, Key){
		"seeds":    func(i int) (Key, Key) { return Seed(uint64(i)), Seed(uint64(i + 1)) },
		"siblings": func(i int) (Key, Key) { return Seed(1).At(i), Seed(1).At(i + 1) },
		"swapped":  func(i int) (Key, Key) { return Seed(1).At(-2).At(i), Seed(1).At(i).At(-2) },
		"parent":   func(i int) (Key, Key) { return Seed(1).At(i), Seed(1).At(i).At(0) },
		"purposes": func(i int) (Key, Key) { return Seed(1).At(i).For("a"), Seed(1).At(i).For("b") },
	} {
		x, y := make([]float64, draws), make([]float64, draws)
		for i := range x {
			a, b := pair(i)
			a.Uniforms(x[i:i+1], 0)
			b.Uniforms(y[i:i+1], 0)
		}
		if r := stat.Correlation(x, y, nil); !(math.Abs(r) <= 5/math.Sqrt(draws)) {
			t.Errorf("%s: correlation %v", name, r)
		}
	}
}

func TestUniformsCanStartAnywhere(t *testing.T) {
	whole, part := make([]float64, 10), make([]float64, 4)
	Seed(3).Uniforms(whole, 0)
	Seed(3).Uniforms(part, 6)
	if !slices.Equal(whole[6:], part) {
		t.Errorf("got %v, want the end of %v", part, whole)
	}
}

func TestEqualStreamsCoupleBinomials(t *testing.T) {
	x, y := make([]float64, 5000), make([]float64, 5000)
	for i := range x {
		a, b := Seed(1).At(i).Stream(), Seed(1).At(i).Stream()
		x[i] = a.Binomial(1000, 0.45)
		y[i] = b.Binomial(1000, 0.55)
	}
	if r := stat.Correlation(x, y, nil); !(r >= 0.9) {
		t.Errorf("correlation %v", r)
	}
}
