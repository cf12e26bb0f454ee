package spline

import (
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/empirical"
)

func TestKnotsAreWhereRmsPutsThem(t *testing.T) {
	var cases map[string]struct {
		Values, Counts []float64
		Knots          map[int][]float64
	}
	data, err := os.ReadFile("testdata/harrell.json")
	if err != nil || json.Unmarshal(data, &cases) != nil || len(cases) == 0 {
		t.Fatalf("cannot read the reference: %v", err)
	}
	near := func(a, b float64) bool { return math.Abs(a-b) < 1e-10 }
	for name, c := range cases {
		x, _ := empirical.New(func(visit func(values, counts []float64)) error {
			visit(c.Values, c.Counts)
			return nil
		})
		for n, want := range c.Knots {
			got, err := Harrell(x, n)
			if !slices.EqualFunc(got, want, near) || errors.Is(err, ErrTied) != (want == nil) {
				t.Errorf("%s: %d knots are at %v (%v), and in rms at %v", name, n, got, err, want)
			}
		}
	}
}

func TestRoundedKnotsMoveLittleAndShowNoValue(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		scale := math.Pow10(r.IntN(16) - 8)
		exact := []float64{scale * 100 * r.NormFloat64()}
		for range 4 {
			exact = append(exact, exact[len(exact)-1]+scale*math.Exp(2*r.NormFloat64()))
		}
		rounded := Round(exact, exact)
		rounded[0], rounded[4] = RoundOutwards(exact)
		if rounded[0] >= exact[0] || rounded[4] <= exact[4] {
			t.Fatalf("%v does not enclose %v", rounded, exact)
		}
		for i := range 4 {
			moved := max(math.Abs(rounded[i]-exact[i]), math.Abs(rounded[i+1]-exact[i+1]))
			if moved > (exact[i+1]-exact[i])/stepsInGap || rounded[i] == exact[i] {
				t.Fatalf("%v became %v", exact, rounded)
			}
		}
	}
}

func TestABoundaryOnARoundNumberStillMoves(t *testing.T) {
	for _, c := range [][4]float64{{20, 90, 15, 95}, {0, 0.3, -0.02, 0.32}, {0.7, 1.7, 0.6, 1.8}} {
		if lower, upper := RoundOutwards(c[:2]); lower != c[2] || upper != c[3] {
			t.Errorf("%v became %v and %v, want %v", c[:2], lower, upper, c[2:])
		}
	}
}
