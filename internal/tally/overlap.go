package tally

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// Stretches is the number of classes of a variable that has no list of values.
const Stretches = 12

// Classes sorts a variable's values into a few: each of Values, or else equal stretches from Min to Max.
type Classes model.Range

// Len is the number of classes.
func (c Classes) Len() int {
	if len(c.Values) == 0 {
		return Stretches
	}
	return len(c.Values)
}

// Width is that of a stretch.
func (c Classes) Width() float64 { return (c.Max - c.Min) / Stretches }

// noClass is that of a pattern that lacks the variable.
const noClass = -1

func (c Classes) classify(dst []int32, column []float64) {
	width := c.Width()
	for i, x := range column {
		switch {
		case math.IsNaN(x):
			dst[i] = noClass
		case len(c.Values) > 0:
			k, _ := frame.Rank(c.Values, x)
			dst[i] = int32(min(k, len(c.Values)-1))
		default:
			dst[i] = stretchAt((x - c.Min) / width)
		}
	}
}

// stretchAt converts only a number that is in range, since processors differ on the others.
func stretchAt(position float64) int32 {
	switch {
	case position >= Stretches:
		return Stretches - 1
	case position > 0:
		return int32(position)
	}
	return 0
}

// Bounds is an interval of a variable.
type Bounds struct {
	Variable int     `json:"variable"`
	From     float64 `json:"from"`
	To       float64 `json:"to"`
}

// Overlap counts the rows that may be in any of some subgroups, whatever their weights.
type Overlap struct {
	Subgroups []Subgroup `json:"subgroups"`
	// Classes is by measured variable. Each of the Crossings lists some variables.
	Classes   []Classes `json:"classes"`
	Crossings [][]int   `json:"crossings"`
	Bounds    []Bounds  `json:"bounds"`

	// Rows counts them all, and Outside those beyond each of the Bounds.
	Rows    float64   `json:"-"`
	Outside []float64 `json:"-"`
	// Counts has those in each crossing's joint classes, with the last variable's changing fastest.
	Counts [][]float64 `json:"-"`
}

// cellsOf returns more than maxPartValues if there are too many to count.
func (o *Overlap) cellsOf(crossing []int) int {
	cells := 1
	for _, v := range crossing {
		cells = min(cells*o.Classes[v].Len(), maxPartValues+1)
	}
	return cells
}

func (o *Overlap) shape(s *model.System) (shape, error) {
	unordered := func(c Classes) bool { return !slices.IsSorted(c.Values) }
	if len(o.Classes) != s.Measured || slices.ContainsFunc(o.Classes, unordered) {
		return shape{}, errors.New("each measured variable must have its classes, in order")
	}
	for _, g := range o.Subgroups {
		if err := g.check(s); err != nil {
			return shape{}, err
		}
	}
	if slices.ContainsFunc(o.Bounds, func(b Bounds) bool { return !allBelow(s.Measured, b.Variable) }) {
		return shape{}, errNotInSystem
	}
	sums := 1 + len(o.Bounds)
	for _, crossing := range o.Crossings {
		if !allBelow(s.Measured, crossing...) || len(crossing) > s.Measured {
			return shape{}, errNotInSystem
		}
		sums += o.cellsOf(crossing)
	}
	return shape{sums: sums}, nil
}

// divide names the parts of an answer after the first value, which is Rows.
func (o *Overlap) divide(values []float64) (outside []float64, counts [][]float64) {
	outside, values = values[1:][:len(o.Bounds)], values[1+len(o.Bounds):]
	for _, crossing := range o.Crossings {
		cells := o.cellsOf(crossing)
		counts = append(counts, values[:cells])
		values = values[cells:]
	}
	return outside, counts
}

func (o *Overlap) read(_ *model.System, merged []float64) {
	o.Rows = merged[0]
	o.Outside, o.Counts = o.divide(merged)
}

func (o *Overlap) compile(c *compiler) (counter, error) {
	b := tape.NewBuilder()
	wanted := tape.Zero
	for _, g := range o.Subgroups {
		wanted = b.Max(wanted, g.member(c.system, b, c.system.Observed(b), tape.One))
	}
	program := b.Compile(c.kernels, b.Mul(wanted, b.Weight()))
	return func(rows shard, out []float64) *scoreReader {
		outside, counts := o.divide(out)
		crosser := o.newCrosser()
		program.Scan(tape.RowsOf(rows.Frame), tape.Draw{}, func(start int, kept [][]float64) {
			block := rows.Slice(start, start+len(kept[0]))
			block.Counts = kept[0]
			out[0] += block.Total()
			o.addOutside(outside, block)
			crosser.add(counts, block)
		})
		return nil
	}, nil
}

func (o *Overlap) addOutside(outside []float64, block *frame.Frame) {
	for k, b := range o.Bounds {
		for i, x := range block.Columns[b.Variable] {
			if x < b.From || x > b.To {
				outside[k] += block.Counts[i]
			}
		}
	}
}

// crosser has a block's classes, for each variable that is crossed, and its cells in one crossing.
type crosser struct {
	*Overlap
	variables []int
	classOf   [][]int32
	cells     []int32
}

func (o *Overlap) newCrosser() *crosser {
	variables := slices.Concat(o.Crossings...)
	slices.Sort(variables)
	return &crosser{Overlap: o, variables: slices.Compact(variables), classOf: make([][]int32, len(o.Classes))}
}

func (c *crosser) add(counts [][]float64, block *frame.Frame) {
	n := block.Len()
	for _, v := range c.variables {
		c.classOf[v] = slices.Grow(c.classOf[v][:0], n)[:n]
		c.Classes[v].classify(c.classOf[v], block.Columns[v])
	}
	c.cells = slices.Grow(c.cells[:0], n)[:n]
	for k, crossing := range c.Crossings {
		clear(c.cells)
		for _, v := range crossing {
			refine(c.cells, c.classOf[v], int32(c.Classes[v].Len()))
		}
		for i, cell := range c.cells {
			if cell != noClass {
				counts[k][cell] += block.Counts[i]
			}
		}
	}
}

// refine divides each cell by one more variable's classes.
func refine(cells, classes []int32, size int32) {
	for i, class := range classes {
		if class == noClass || cells[i] == noClass {
			cells[i] = noClass
		} else {
			cells[i] = cells[i]*size + class
		}
	}
}
