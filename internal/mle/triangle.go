package mle

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/model"
)

// Triangle is the R of the QR factorisation of a weighted design that arrives
// in parts. It has the design's inner products in a fixed amount of memory.
//
// In a wide design, each level of the largest factor has an R of its own, without the
// other levels' columns. A row's cost then follows the terms, and not the levels.
type Triangle struct {
	names []model.Column
	// marks lists that factor's columns, and others the rest.
	marks, others []int
	// whole has every column. Each of byLevel has the others and then one mark, or in the last a column of zeros.
	whole   upper
	byLevel []upper
	total   float64
}

// NewTriangle returns that of no rows.
func NewTriangle(names []model.Column) *Triangle {
	t := &Triangle{names: names}
	levels, largest := map[string]int{}, ""
	for _, c := range names {
		levels[c.Grouping]++
		if c.Grouping != "" && (largest == "" || levels[c.Grouping] > levels[largest]) {
			largest = c.Grouping
		}
	}
	if len(names) < wideColumns || largest == "" || 2*levels[largest] < len(names) {
		return t
	}
	for k, c := range names {
		if c.Grouping == largest {
			t.marks = append(t.marks, k)
		} else {
			t.others = append(t.others, k)
		}
	}
	t.byLevel = make([]upper, len(t.marks)+1)
	return t
}

// Add takes in more rows, and overwrites their design.
func (t *Triangle) Add(design [][]float64, weights []float64) {
	t.total += floats.Sum(weights)
	roots := make([]float64, len(weights))
	for i, w := range weights {
		roots[i] = math.Sqrt(w)
	}
	for _, column := range design {
		floats.Mul(column, roots)
	}
	rowsOfLevels := t.divide(design)
	if rowsOfLevels == nil {
		t.whole.add(design)
	}
	for level, rows := range rowsOfLevels {
		own := make([][]float64, len(t.others)+1)
		for k := range own {
			own[k] = make([]float64, len(rows))
		}
		for k, column := range t.columnsOf(level) {
			for to, from := range rows {
				own[k][to] = design[column][from]
			}
		}
		t.byLevel[level].add(own)
	}
}

// divide lists each level's rows. It returns nil if there is no factor, or a row has two of its marks.
func (t *Triangle) divide(design [][]float64) [][]int {
	if t.marks == nil {
		return nil
	}
	rows, marked := make([][]int, len(t.byLevel)), make([]bool, len(design[0]))
	for level, column := range t.marks {
		for i, x := range design[column] {
			if x == 0 {
				continue
			}
			if marked[i] {
				return nil
			}
			marked[i] = true
			rows[level] = append(rows[level], i)
		}
	}
	for i := range marked {
		if !marked[i] {
			rows[len(t.marks)] = append(rows[len(t.marks)], i)
		}
	}
	return rows
}

// columnsOf lists those that are not zero in a level's rows.
func (t *Triangle) columnsOf(level int) []int {
	if level == len(t.marks) {
		return t.others
	}
	return append(slices.Clip(t.others), t.marks[level])
}

// Merge takes in the rows of another Triangle of the same columns, which it uses up.
func (t *Triangle) Merge(other *Triangle) {
	t.total += other.total
	t.whole.merge(other.whole)
	for level := range t.byLevel {
		t.byLevel[level].merge(other.byLevel[level])
	}
}

// Basis is Orthonormalise for all the rows so far.
func (t *Triangle) Basis() (*Basis, error) {
	n := len(t.names)
	design := make([][]float64, n)
	for k, column := range t.joined() {
		design[k] = floats.ScaleTo(make([]float64, n), math.Sqrt(float64(n)/t.total), column)
	}
	return Orthonormalise(design, slices.Repeat([]float64{1}, n), t.names)
}

// joined is one R for all the levels.
func (t *Triangle) joined() upper {
	if t.marks == nil {
		return t.whole
	}
	height := len(t.others) + 1
	stacked := make([][]float64, len(t.names))
	for k := range stacked {
		stacked[k] = make([]float64, height*len(t.byLevel))
	}
	for level, r := range t.byLevel {
		for k, column := range t.columnsOf(level) {
			if r != nil {
				copy(stacked[column][level*height:], r[k])
			}
		}
	}
	joined := slices.Clone(t.whole)
	joined.add(stacked)
	return joined
}

// upper is a square upper triangle, by columns. It is nil for no rows.
type upper [][]float64

func (r *upper) merge(other upper) {
	if *r == nil {
		*r = other
	} else {
		r.add(other)
	}
}

// add stacks r below some rows, which it overwrites, and factorises them by modified Gram–Schmidt.
func (r *upper) add(rows [][]float64) {
	n := len(rows)
	if n == 0 || len(rows[0]) == 0 {
		return
	}
	if *r == nil {
		*r = make(upper, n)
	}
	columns := *r
	for k := range rows {
		rows[k] = append(slices.Clip(rows[k]), columns[k]...)
		columns[k] = make([]float64, n)
	}
	for j, q := range rows {
		columns[j][j] = floats.Norm(q, 2)
		if columns[j][j] == 0 {
			continue
		}
		floats.Scale(1/columns[j][j], q)
		for k := j + 1; k < n; k++ {
			columns[k][j] = floats.Dot(q, rows[k])
			floats.AddScaled(rows[k], -columns[k][j], q)
		}
	}
}
