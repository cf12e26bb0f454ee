package likelihood

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// A term may be any expression, so its steps and kinks are found by evaluating it. One
// that is missed leaves the quadrature inaccurate, which doubling the nodes then shows.

const (
	// Terms are tried at 0 and at magnitudes from scanFrom to scanTo, each scanRatio times the last.
	scanFrom  = 1e-6
	scanTo    = 1e9
	scanRatio = 1.002
	// maxBreaks bounds a program's size.
	maxBreaks = 32
)

// breaks are the values of a continuous variable at which some term is not smooth.
type breaks struct {
	at []float64 // ascending
	// stepped says that a term is a step function, which Gauss–Hermite quadrature could never follow.
	stepped bool
}

// breaksIn looks at the terms that read the variable alone. It gives none if they are too many.
func breaksIn(s *model.System, variable int) (found breaks) {
	for _, m := range s.Models {
		for _, e := range m.Exprs() {
			if len(e.Reads) != 1 || !slices.Contains(e.Jumps, variable) {
				continue
			}
			b := tape.NewBuilder()
			values := make(model.Values, len(s.Variables))
			values[variable] = b.Input(0)
			term := e.Emit(b, values)
			changes := changesOf(b, append(b.Branches(), term))
			found.stepped = found.stepped || changes[len(changes)-1] != nil
			found.at = append(found.at, slices.Concat(changes...)...)
		}
	}
	slices.Sort(found.at)
	found.at = slices.CompactFunc(found.at, func(a, b float64) bool { return math.Abs(a-b) <= 1e-12*max(scanFrom, math.Abs(a)) })
	if len(found.at) > maxBreaks {
		return breaks{}
	}
	return found
}

// changesOf scans some functions of a builder's one input. It lists the steps of each that is constant between a few.
func changesOf(b *tape.Builder, functions []tape.Value) [][]float64 {
	program := b.Compile(vec.Available()[0], functions...)
	evaluate := func(x ...float64) [][]float64 {
		return program.Columns(tape.Rows{Columns: [][]float64{x}, Weights: x}, tape.Draw{})
	}
	points := []float64{0}
	for x := scanFrom; x < scanTo; x *= scanRatio {
		points = append(points, x, -x)
	}
	slices.Sort(points)

	changes := make([][]float64, len(functions))
	for f, levels := range evaluate(points...) {
		if len(slices.Compact(slices.Clone(levels))) > maxBreaks+1 {
			continue
		}
		for k := 1; k < len(points); k++ {
			if levels[k-1] != levels[k] {
				changes[f] = append(changes[f], bisect(points[k-1], points[k], func(x float64) bool { return evaluate(x)[f][0] == levels[k] }))
			}
		}
	}
	return changes
}

// bisect finds where a condition begins to hold.
func bisect(below, above float64, holds func(float64) bool) float64 {
	for range 64 {
		if middle := (below + above) / 2; holds(middle) {
			above = middle
		} else {
			below = middle
		}
	}
	return above
}
