package diagnostics

import (
	"math"
	"testing"

	"github.com/bdfusion/bdf/internal/random"
)

func logWeights(draw func(*random.Stream) float64) []float64 {
	stream, logs := random.Seed(1).Stream(), make([]float64, 40_000)
	for i := range logs {
		logs[i] = draw(&stream)
	}
	return logs
}

// With normal log weights of spread σ, the rate is 2Φ(-σ/√2).
func TestAcceptanceOfLognormalWeights(t *testing.T) {
	for _, sigma := range []float64{0, 0.3, 1} {
		got := DescribeWeights(logWeights(func(s *random.Stream) float64 { return 700 + sigma*s.Normal() })).Acceptance
		if want := math.Erfc(sigma / 2); !(math.Abs(got-want) <= 4*sigma/200+1e-9) {
			t.Errorf("at σ = %v the rate is %v, want %v", sigma, got, want)
		}
	}
}

// A tail of 600 gives k a standard error of (1+k)/√600.
func TestParetoKOfParetoWeights(t *testing.T) {
	for _, k := range []float64{0.2, 0.5, 1} {
		got := DescribeWeights(logWeights(func(s *random.Stream) float64 { return -k * math.Log(s.Uniform()) })).ParetoK
		if !(math.Abs(got-k) <= 4*(1+k)/math.Sqrt(600)) {
			t.Errorf("k is %v, want %v", got, k)
		}
	}
}

func TestProposalsOutsideTheSupportAreRejected(t *testing.T) {
	none := math.Inf(-1)
	if w := DescribeWeights([]float64{none, none, none}); w.Acceptance != 0 {
		t.Errorf("with none inside, got %+v", w)
	}
	w := DescribeWeights(logWeights(func(s *random.Stream) float64 { return math.Log(math.Round(s.Uniform())) }))
	if !(math.Abs(w.Acceptance-0.5) <= 4*0.5/200) || w.ParetoK != 0 {
		t.Errorf("with half inside, got %+v", w)
	}
}
