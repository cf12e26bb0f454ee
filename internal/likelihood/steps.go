package likelihood

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// A condition may be any expression, so its steps are found by evaluating it. One that
// is missed leaves the quadrature inaccurate, which doubling the nodes then shows.

const (
	// Conditions are tried at 0 and at magnitudes from scanFrom to scanTo, each scanRatio times the last.
	scanFrom  = 1e-6
	scanTo    = 1e9
	scanRatio = 1.002
	// maxStretches bounds a program's size.
	maxStretches = 32
)

// stepsIn lists, ascending, the values at which any condition on a variable alone changes. It is nil if they are too many.
func stepsIn(s *model.System, variable int) (steps []float64) {
	for _, m := range s.Models {
		for _, e := range m.Exprs() {
			if isCondition(e) && e.Reads[0] == variable {
				steps = append(steps, changesOf(s, e)...)
			}
		}
	}
	slices.Sort(steps)
	steps = slices.CompactFunc(steps, func(a, b float64) bool { return math.Abs(a-b) <= 1e-12*max(scanFrom, math.Abs(a)) })
	if len(steps) >= maxStretches {
		return nil
	}
	return steps
}

func isCondition(e *model.Expr) bool { return e.Logical && len(e.Reads) == 1 }

// changesOf scans a condition on one variable, and bisects wherever it changes.
func changesOf(s *model.System, condition *model.Expr) (changes []float64) {
	b := tape.NewBuilder()
	values := make(model.Values, len(s.Variables))
	values[condition.Reads[0]] = b.Input(0)
	program := b.Compile(vec.Available()[0], b.Equal(condition.Emit(b, values), tape.One))
	holds := func(x ...float64) []float64 {
		return program.Columns(tape.Rows{Columns: [][]float64{x}, Weights: x}, tape.Draw{})[0]
	}

	points := []float64{0}
	for x := scanFrom; x < scanTo; x *= scanRatio {
		points = append(points, x, -x)
	}
	slices.Sort(points)
	held := holds(points...)
	for k := 1; k < len(points) && len(changes) < maxStretches; k++ {
		if held[k-1] == held[k] {
			continue
		}
		below, above := points[k-1], points[k]
		for range 64 {
			middle := (below + above) / 2
			if holds(middle)[0] == held[k] {
				above = middle
			} else {
				below = middle
			}
		}
		changes = append(changes, above)
	}
	return changes
}
