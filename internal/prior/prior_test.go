package prior

import (
	"math"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/invalid"
)

// With sds 2 and 10·3 and correlation ½, fixing the first one sd up moves the
// second half an sd, and leaves it √¾ of its spread.
func TestGivenIsTheConditionalNormal(t *testing.T) {
	p := &Prior{Blocks: []Block{
		{Mean: []float64{7}, Covariance: [][]float64{{1}}, Inflation: []float64{1}},
		{Mean: []float64{1, 5}, Covariance: [][]float64{{4, 3}, {3, 9}}, Inflation: []float64{1, 10}},
	}}
	means, sds := p.Given(1, 3).Marginals()
	for i, want := range [][2]float64{{7, 1}, {3, 2 * fixedSpread}, {20, 30 * math.Sqrt(0.75)}} {
		if !(math.Abs(means[i]-want[0]) <= 1e-12 && math.Abs(sds[i]/want[1]-1) <= 1e-6) {
			t.Errorf("parameter %d has mean %v and sd %v, want %v", i, means[i], sds[i], want)
		}
	}
	if p.Blocks[1].Mean[0] != 1 {
		t.Error("the prior itself was changed")
	}
}

func FuzzReadFile(f *testing.F) {
	f.Add(`{"version": 1, "models": [{"name": "y", "coefficients": [{"term": "u", "level": 2, "estimate": 1, "se": 0.5}]}]}`)
	f.Add(`{"models": [{"name": "y", "coefficients": [{"term": "a", "estimate": 1}, {"term": "u", "estimate": 1}], "covariance": [[2, 1], [1, 2]]}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		file, err := ReadFile(strings.NewReader(text), "prior.json")
		if err != nil && !invalid.Is(err) || err == nil && len(file.Models[0].Covariance) != len(file.Models[0].Coefficients) {
			t.Errorf("got %+v, %v", file, err)
		}
	})
}
