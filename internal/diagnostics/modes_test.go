package diagnostics

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestTwoModesAreToldFromSlowChains(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	walk := 0.0
	for name, c := range map[string]struct {
		draw func(i int) float64
		want bool
	}{
		"a chain in another mode": {func(i int) float64 { return r.NormFloat64() + 10*float64(i/3000) }, true},
		"one mode":                {func(int) float64 { return r.NormFloat64() }, false},
		"a long tail":             {func(int) float64 { return math.Exp(2 * r.NormFloat64()) }, false},
		"stuck chains":            {func(i int) float64 { return float64(i / 2000) }, false},
		"slow chains":             {func(i int) float64 { walk += r.NormFloat64(); return walk + 1000*float64(i/2000) }, false},
	} {
		x := make([]float64, 4000)
		for i := range x {
			x[i] = c.draw(i)
		}
		if modes, ok := TwoModes(x); ok != c.want || ok && math.Abs(modes.Upper-modes.Lower-10) > 0.2 {
			t.Errorf("%s gives %+v, %v", name, modes, ok)
		}
	}
}
