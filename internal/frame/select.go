package frame

import (
	"math"
	"slices"
)

// Select returns some columns, sharing f's memory. Patterns that they no longer tell apart stay apart.
func (f *Frame) Select(columns []int) *Frame {
	selected := &Frame{Counts: f.Counts}
	for _, j := range columns {
		selected.Columns = append(selected.Columns, f.Columns[j])
	}
	return selected
}

// Pick returns a copy of some patterns, in the order given.
func (f *Frame) Pick(patterns []int32) *Frame {
	picked := New(len(f.Columns), len(patterns))
	for to, from := range patterns {
		picked.Counts[to] = f.Counts[from]
		if f.Origins != nil {
			picked.Origins = append(picked.Origins, f.Origins[from])
		}
	}
	for j, column := range f.Columns {
		for to, from := range patterns {
			picked.Columns[j][to] = column[from]
		}
	}
	return picked
}

// Complete returns a copy of the patterns that have a value in each of some columns.
func (f *Frame) Complete(columns []int) *Frame {
	var patterns []int32
	for i := range f.Len() {
		if !slices.ContainsFunc(columns, func(j int) bool { return math.IsNaN(f.Columns[j][i]) }) {
			patterns = append(patterns, int32(i))
		}
	}
	return f.Pick(patterns)
}
