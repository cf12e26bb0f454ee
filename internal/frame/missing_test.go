package frame

import (
	"math"
	"slices"
	"testing"
)

func TestRowsWithTheSameGapsCountTogether(t *testing.T) {
	counter := NewCounter(2)
	for _, row := range [][]float64{{1, math.NaN()}, {1, 0}, {1, math.NaN()}} {
		counter.Add(row, 1, 0)
	}
	if counts := counter.Frame().Counts; !slices.Equal(counts, []float64{2, 1}) {
		t.Errorf("the counts are %v", counts)
	}
}
