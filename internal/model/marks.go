package model

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/tape"
)

// Mark is one level of a measured variable.
type Mark struct {
	Variable int
	Value    float64
}

// Marks gives the level that each indicator on a tape marks, for the measured variables that have
// many. One Lookup can then take the place of a step for each level.
func (s *System) Marks(b *tape.Builder) map[tape.Value]Mark {
	marks := map[tape.Value]Mark{}
	for v, values := range s.levelValues[:s.Measured] {
		if len(values) < tape.ManyLevels {
			continue
		}
		for _, x := range values {
			marks[b.Equal(b.Input(v), b.Const(x))] = Mark{Variable: v, Value: x}
		}
	}
	return marks
}

// Lookup maps x through a table. A number that the table lacks gives otherwise, and a NaN stays.
func Lookup(b *tape.Builder, x tape.Value, table map[float64]float64, otherwise float64) tape.Value {
	from := slices.Sorted(maps.Keys(table))
	to := make([]float64, len(from))
	for k, key := range from {
		to[k] = table[key]
	}
	return b.Call(fmt.Sprint("lookup", from, to, otherwise), 1, func(_ tape.Position, out, in [][]float64) {
		for i, x := range in[0] {
			k, found := frame.Rank(from, x)
			switch {
			case found:
				out[0][i] = to[k]
			case math.IsNaN(x):
				out[0][i] = x
			default:
				out[0][i] = otherwise
			}
		}
	}, x)[0]
}
