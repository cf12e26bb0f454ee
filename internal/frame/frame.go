// Package frame holds a table's columns in memory, with identical rows counted
// into patterns. It knows nothing of file formats or of models.
package frame

import (
	"cmp"
	"slices"
)

// Limits on a table, far above real use.
const (
	// MaxLevels bounds the levels of a factor.
	MaxLevels = 1000
	// MaxColumns bounds its columns.
	MaxColumns = 100_000
)

// Origin locates a row in its file, in a code that only the file's reader knows.
type Origin int64

// Frame holds patterns by column, with the number of rows that each stands for.
type Frame struct {
	Columns [][]float64
	Counts  []float64
	// Origins, if set, says where each pattern first appeared.
	Origins []Origin
}

// New returns a frame of zeros.
func New(columns, patterns int) *Frame {
	f := &Frame{Columns: make([][]float64, columns), Counts: make([]float64, patterns)}
	for j := range f.Columns {
		f.Columns[j] = make([]float64, patterns)
	}
	return f
}

// Len returns the number of patterns.
func (f *Frame) Len() int { return len(f.Counts) }

// Total returns the number of rows.
func (f *Frame) Total() float64 {
	var total float64
	for _, c := range f.Counts {
		total += c
	}
	return total
}

// Slice returns patterns from up to to, without origins, sharing f's memory.
func (f *Frame) Slice(from, to int) *Frame {
	part := &Frame{Counts: f.Counts[from:to]}
	for _, column := range f.Columns {
		part.Columns = append(part.Columns, column[from:to])
	}
	return part
}

// Append adds other's patterns to f.
func (f *Frame) Append(other *Frame) {
	for j := range f.Columns {
		f.Columns[j] = append(f.Columns[j], other.Columns[j]...)
	}
	f.Counts = append(f.Counts, other.Counts...)
	f.Origins = append(f.Origins, other.Origins...)
}

// Sorted returns the patterns in ascending order, without origins, so that the
// order of a file's rows has no effect on any sum.
func (f *Frame) Sorted() *Frame {
	order := make([]int, f.Len())
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		for _, column := range f.Columns {
			if c := cmp.Compare(column[a], column[b]); c != 0 {
				return c
			}
		}
		return cmp.Compare(a, b)
	})
	sorted := New(len(f.Columns), f.Len())
	for j, column := range f.Columns {
		for to, from := range order {
			sorted.Columns[j][to] = column[from]
		}
	}
	for to, from := range order {
		sorted.Counts[to] = f.Counts[from]
	}
	return sorted
}

// Merged counts together the patterns that agree in the given columns, unless
// they seldom do. In the result, which may share f's memory, every other column is nil.
func (f *Frame) Merged(columns []int) *Frame {
	distinct := &Frame{Columns: make([][]float64, len(f.Columns)), Counts: f.Counts}
	for _, j := range columns {
		distinct.Columns[j] = f.Columns[j]
	}
	if !f.mayRepeat(columns) {
		return distinct
	}
	counter := NewCounter(len(columns))
	row := make([]float64, len(columns))
	for i, count := range f.Counts {
		counter.Add(f.row(i, columns, row), count, 0)
	}
	distinct.Counts = counter.Frame().Counts
	for k, j := range columns {
		distinct.Columns[j] = counter.Frame().Columns[k]
	}
	return distinct
}

func (f *Frame) row(pattern int, columns []int, dst []float64) []float64 {
	for k, j := range columns {
		dst[k] = f.Columns[j][pattern]
	}
	return dst
}

// mayRepeat looks at a sample, so that a shard of continuous covariates is not copied for nothing.
func (f *Frame) mayRepeat(columns []int) bool {
	const sample = 1024
	if f.Len() <= sample {
		return true
	}
	counter := NewCounter(len(columns))
	row := make([]float64, len(columns))
	for i := range sample {
		counter.Add(f.row(i, columns, row), 1, 0)
	}
	return counter.Len() < sample
}
