package likelihood

import (
	"errors"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// Rows is a frame, divided by what its rows lack.
type Rows []group

type group struct {
	// gap is an index of gapsOf.
	gap       int
	validated bool
	rows      tape.Rows
	// first is the frame's index of the first pattern, if rows has no Index.
	first int
}

// gapsOf lists the zero Gap, and then the system's.
func gapsOf(s *model.System) []model.Gap { return append([]model.Gap{{}}, s.Spec.Gaps...) }

// forEachGap compiles something for each of gapsOf.
func forEachGap[T any](s *model.System, nodes int, compile func(model.Gap) (T, error)) (compiled []T, _ error) {
	if err := checkNodes(s, nodes); err != nil {
		return nil, err
	}
	for _, gap := range gapsOf(s) {
		own, err := compile(gap)
		if err != nil {
			return nil, err
		}
		compiled = append(compiled, own)
	}
	return compiled, nil
}

// Divide shares the frame's memory. It is fastest if each gap's patterns are together, as Arrange leaves them.
func Divide(s *model.System, f *frame.Frame) (Rows, error) {
	if s.Uniform() {
		return Rows{{rows: tape.RowsOf(f)}}, nil
	}
	gaps := gapsOf(s)
	var divided Rows
	for _, own := range s.Groups(f) {
		g := group{validated: own.Validated, first: int(own.Patterns[0])}
		g.gap = slices.IndexFunc(gaps, func(gap model.Gap) bool { return gap.Ends == own.Ends && slices.Equal(gap.Lacks, own.Lacks) })
		if g.gap < 0 {
			return nil, errors.New("the rows have a gap that the models were not compiled for")
		}
		if end := g.first + len(own.Patterns); int(own.Patterns[len(own.Patterns)-1]) == end-1 {
			g.rows = tape.RowsOf(f.Slice(g.first, end))
		} else {
			g.rows = tape.Rows{Columns: f.Columns, Index: own.Patterns}
			for _, i := range own.Patterns {
				g.rows.Weights = append(g.rows.Weights, f.Counts[i])
			}
		}
		divided = append(divided, g)
	}
	return divided, nil
}

// Arrange returns the patterns with those of each group together, and otherwise in their order.
func Arrange(f *frame.Frame, groups []model.Group) *frame.Frame {
	if len(groups) == 1 {
		return f
	}
	var order []int32
	for _, g := range groups {
		order = append(order, g.Patterns...)
	}
	return f.Pick(order)
}

// scatter copies a block of the group's values, from start on, to their places in a column of the frame.
func (g group) scatter(column, values []float64, start int) {
	if g.rows.Index == nil {
		copy(column[g.first+start:], values)
		return
	}
	for i, x := range values {
		column[g.rows.Index[start+i]] = x
	}
}

// mustDivide is Divide for rows that are known to suit the system.
func mustDivide(s *model.System, f *frame.Frame) Rows {
	rows, err := Divide(s, f)
	if err != nil {
		panic(err)
	}
	return rows
}

// OrderByLevel lists the patterns with those of each level of the largest factor together, so that
// the tape can take it a stretch at a time. It returns nil if no factor has levels enough for that.
func OrderByLevel(s *model.System, f *frame.Frame) []int32 {
	largest := 0
	for v := range s.Measured {
		if len(s.LevelValues(v)) > len(s.LevelValues(largest)) {
			largest = v
		}
	}
	levels := slices.Sorted(slices.Values(s.LevelValues(largest)))
	if len(levels) <= tape.ManyLevels {
		return nil
	}
	byRank := make([][]int32, len(levels)+1)
	for i, level := range f.Columns[largest] {
		rank, _ := frame.Rank(levels, level)
		byRank[rank] = append(byRank[rank], int32(i))
	}
	return slices.Concat(byRank...)
}
