package tally

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// maxCells bounds those of one term.
const maxCells = 4096

// Cells counts the responses in each cell of a term that sorts rows into cells, such as a factor.
type Cells struct {
	Model int `json:"model"`
	Term  int `json:"term"`
	// Highs has the larger value of each variable in the term that has only two.
	Highs map[int]float64 `json:"highs"`

	// Cells lists those that have rows.
	Cells []*Cell `json:"-"`
}

// Cell is one of a term's.
type Cell struct {
	// Counts is by the response's level, or else by whether it is positive.
	Counts []float64
	// Spans is by variable that the term reads.
	Spans []Span
}

// Rows counts those of the cell.
func (c *Cell) Rows() float64 { return floats.Sum(c.Counts) }

// NewCells takes the term that gave a column. It returns nil unless each part of its columns is an indicator.
func NewCells(s *model.System, m *model.Model, column model.Column, ranges []model.Range) *Cells {
	c := &Cells{Model: m.Index, Term: column.Term, Highs: map[int]float64{}}
	for _, v := range column.Reads {
		if v < s.Measured && len(ranges[v].Values) == 2 {
			c.Highs[v] = ranges[v].Max
		}
	}
	if _, err := c.layOut(s, tape.NewBuilder()); err != nil {
		return nil
	}
	return c
}

// cellLayout has each cell's counts, and then each cell's spans.
type cellLayout struct {
	// index is each row's cell.
	index          tape.Value
	cells, classes int
	reads          []int
}

func (l cellLayout) counts(values []float64, cell int) []float64 {
	return values[cell*l.classes:][:l.classes]
}

func (l cellLayout) spans(values []float64, cell int) []float64 {
	size := spanSize * len(l.reads)
	return values[l.cells*l.classes+cell*size:][:size]
}

func (c *Cells) layOut(s *model.System, b *tape.Builder) (l cellLayout, _ error) {
	m := measuredModel(s, c.Model)
	if m == nil {
		return l, errNotInSystem
	}
	columns := slices.DeleteFunc(m.AllColumns(), func(column model.Column) bool {
		return column.Term != c.Term || len(column.Reads) == 0 || s.AnyUnmeasured(column.Reads)
	})
	if len(columns) == 0 {
		return l, errNotInSystem
	}
	l = cellLayout{index: tape.Zero, cells: 1, classes: max(2, len(m.Levels())), reads: columns[0].Reads}
	observed := s.Observed(b)
	for position := range columns[0].Parts {
		var indicators []tape.Value
		for _, column := range columns {
			x, ok := c.indicator(b, observed, column.Parts[position])
			if !ok {
				return l, errors.New("its term has a part that is no indicator")
			}
			if !slices.Contains(indicators, x) {
				indicators = append(indicators, x)
			}
		}
		l.index = b.Add(l.index, b.Scale(float64(l.cells), levelOf(s, b, indicators)))
		l.cells *= len(indicators) + 1
		if l.cells > maxCells {
			return l, errors.New("its term has too many cells")
		}
	}
	return l, nil
}

// indicator gives a part of a column as 0 or 1, if it has only two values.
func (c *Cells) indicator(b *tape.Builder, observed model.Values, part *model.Expr) (_ tape.Value, ok bool) {
	if part.Logical {
		return part.Emit(b, observed), true
	}
	high, ok := c.Highs[part.Variable]
	if !ok || part.Variable < 0 {
		return tape.Zero, false
	}
	return b.Equal(observed[part.Variable], b.Const(high)), true
}

// levelOf is k+1 where the k'th of some indicators is 1, and 0 where none is.
func levelOf(s *model.System, b *tape.Builder, indicators []tape.Value) tape.Value {
	if len(indicators) == 1 {
		return indicators[0]
	}
	marks := s.Marks(b)
	variable := marks[indicators[0]].Variable
	levels := map[float64]float64{}
	sum := tape.Zero
	for k, x := range indicators {
		sum = b.Add(sum, b.Scale(float64(k+1), x))
		if mark, ok := marks[x]; ok && mark.Variable == variable {
			levels[mark.Value] = float64(k + 1)
		}
	}
	if len(levels) < len(indicators) {
		return sum
	}
	return model.Lookup(b, b.Input(variable), levels, 0)
}

func (c *Cells) shape(s *model.System) (shape, error) {
	l, err := c.layOut(s, tape.NewBuilder())
	return shape{sums: l.cells * l.classes, maxima: l.cells * spanSize * len(l.reads)}, err
}

func (c *Cells) read(s *model.System, merged []float64) {
	l, _ := c.layOut(s, tape.NewBuilder())
	c.Cells = nil
	for k := range l.cells {
		if cell := (&Cell{Counts: l.counts(merged, k), Spans: readSpans(l.spans(merged, k))}); cell.Rows() > 0 {
			c.Cells = append(c.Cells, cell)
		}
	}
}

func (c *Cells) compile(with *compiler) (counter, error) {
	s, b := with.system, tape.NewBuilder()
	l, err := c.layOut(s, b)
	m := s.Models[c.Model]
	observation := m.ObserveWith(b, s.Observed(b), slices.Concat(l.reads, m.Variables()[len(m.Parents):]))
	class := observation.Y()
	if m.Levels() == nil {
		class = b.Less(tape.Zero, class)
	}
	program := b.Compile(with.kernels, b.Choose(observation.Applies, l.index, b.Const(-1)), class)
	return func(rows shard, out []float64) *scoreReader {
		program.Scan(tape.RowsOf(rows.Frame), tape.Draw{}, func(start int, kept [][]float64) {
			l.add(out, rows, start, kept[0], kept[1])
		})
		return nil
	}, err
}

func (l cellLayout) add(out []float64, rows shard, start int, cells, classes []float64) {
	for i, cell := range cells {
		if !(cell >= 0 && cell < float64(l.cells)) {
			continue
		}
		l.counts(out, int(cell))[int(classes[i])] += rows.Counts[start+i]
		spans := l.spans(out, int(cell))
		for k, v := range l.reads {
			span(spans[spanSize*k:]).add(rows.Columns[v][start+i])
		}
	}
}
