package table

import (
	"math"
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/frame"
)

// observe adds a window's values to the columns' summaries. first is set for a table's first window.
func (s *Summary) observe(f *frame.Frame, first bool) {
	var columns sync.WaitGroup
	for i := range s.Columns {
		columns.Go(func() { s.Columns[i].observe(f.Columns[i], first) })
	}
	columns.Wait()
}

func (s *ColumnSummary) observe(values []float64, first bool) {
	if first {
		s.Distinct = []float64{}
	}
	firstKnown := slices.IndexFunc(values, func(x float64) bool { return !math.IsNaN(x) })
	if firstKnown >= 0 && s.IsEmpty() {
		s.Min = values[firstKnown]
		s.Max = values[firstKnown]
	}
	// recent has the bits of values that were seen, by a hash. An empty entry has those of a NaN.
	var recent [1 << 9]uint64
	for k := range recent {
		recent[k] = math.Float64bits(absent)
	}
	for _, x := range values {
		bits := math.Float64bits(x)
		if seen := &recent[bits*0x9e3779b97f4a7c15>>55]; *seen != bits {
			*seen = bits
			s.see(x)
		}
	}
}

func (s *ColumnSummary) see(x float64) {
	if x < s.Min {
		s.Min = x
	} else if x > s.Max {
		s.Max = x
	}
	if s.Distinct == nil || math.IsNaN(x) {
		return
	}
	if at, found := slices.BinarySearch(s.Distinct, x); !found {
		s.Distinct = slices.Insert(s.Distinct, at, x)
		if len(s.Distinct) > frame.MaxLevels {
			s.Distinct = nil
		}
	}
}
