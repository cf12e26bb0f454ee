package table

import (
	"bytes"
	"hash/maphash"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
)

// converter turns a batch's familiar rows into patterns. It holds a copy of what a
// reader knew at one time, and never changes, so any number of goroutines may use it.
type converter struct {
	columns []*columnReader
	design  *designReader // or nil
	dialect dialect
	// width is that of a pattern.
	width int
	// shape is a copy of a text file's source that reads nothing, or else nil.
	shape *delimited
}

func (r *reader) newConverter(src source) *converter {
	v := &converter{dialect: r.dialect, width: len(r.values)}
	for _, c := range r.columns {
		v.columns = append(v.columns, c.frozen())
	}
	if r.design != nil {
		v.design = r.design.frozen()
	}
	if text, ok := src.(*textAhead); ok {
		v.shape = text.shape()
	}
	return v
}

// unfamiliar stands in place of a pattern, for a row that the reader itself must read.
const unfamiliar = -1

// patterns is what a converter makes of a batch.
type patterns struct {
	// rows has each row's pattern. It stops short if too few are familiar.
	rows []int32
	// starts has the offset of each of those rows in a batch of text, and then the end of the last.
	starts []int32
	// values has the patterns one after another. Two may be alike.
	values []float64
	list   []pattern
	// window is the one in which their places hold.
	window int

	unfamiliarRows int
	// recentRows and recentPatterns are caches by hash, of indexes plus one.
	recentRows, recentPatterns [1 << 12]int32
	cells                      []cell
}

type pattern struct {
	hash    uint32
	hasGaps bool
	// place is its index in the reader's counter plus one, or 0 if that is not known.
	place int32
}

func (p *patterns) reset() {
	p.rows, p.starts, p.values, p.list = p.rows[:0], p.starts[:0], p.values[:0], p.list[:0]
	p.unfamiliarRows = 0
	clear(p.recentRows[:])
	clear(p.recentPatterns[:])
}

// addRow reports whether it is worth going on.
func (p *patterns) addRow(pattern int32) bool {
	const enoughToLearnFrom = 256
	p.rows = append(p.rows, pattern)
	if pattern != unfamiliar {
		return true
	}
	p.unfamiliarRows++
	return p.unfamiliarRows < enoughToLearnFrom || 4*p.unfamiliarRows < 3*len(p.rows)
}

func (v *converter) convert(b *batch) {
	b.reset()
	if v.shape != nil {
		v.convertText(b)
	} else {
		v.convertCells(b)
	}
}

// convertCells takes decoded rows. One after a skipped line is unfamiliar, so that the lines of a run count up.
func (v *converter) convertCells(b *batch) {
	b.cells = append(b.cells[:0], b.template...)
	for i, line := range b.lines {
		pattern := int32(unfamiliar)
		if i == 0 || line == b.lines[i-1]+1 {
			pattern = v.pattern(&b.patterns, b.row(i, b.cells))
		}
		if !b.addRow(pattern) {
			return
		}
	}
}

var lineSeed = maphash.MakeSeed()

// convertText takes each whole line for a record. It cannot know whether one lies
// inside quotes or a footer, but the reader never asks for a line that does.
func (v *converter) convertText(b *batch) {
	const trialLines = 512 // show whether lines repeat
	s := newScanner("", nil, nil, v.shape.separator)
	start := bytes.IndexByte(b.text, '\n') + 1
	b.starts = append(b.starts, int32(start))
	for repeats, more := 0, true; more; {
		end := start + bytes.IndexByte(b.text[start:], '\n') + 1
		if end == start {
			return
		}
		line := b.text[start:end]
		start = end
		b.starts = append(b.starts, int32(end))
		if len(b.rows) > trialLines+8*repeats {
			more = b.addRow(v.patternOfLine(&b.patterns, s, line))
			continue
		}
		recent := &b.recentRows[maphash.Bytes(lineSeed, line)%uint64(len(b.recentRows))]
		if k := *recent - 1; k >= 0 && bytes.Equal(line, b.text[b.starts[k]:b.starts[k+1]]) {
			repeats++
			more = b.addRow(b.rows[k])
			continue
		}
		more = b.addRow(v.patternOfLine(&b.patterns, s, line))
		*recent = int32(len(b.rows))
	}
}

func (v *converter) patternOfLine(p *patterns, s *scanner, line []byte) int32 {
	cells, ok := s.wholeLine(line)
	if !ok || !v.shape.isOrdinary(cells) {
		return unfamiliar
	}
	return v.pattern(p, cells[v.shape.rowNames:])
}

// pattern returns the index of a row's pattern, which it adds if need be, or unfamiliar.
func (v *converter) pattern(p *patterns, cells []cell) int32 {
	if mayHoldTotal(cells[0].text) {
		return unfamiliar
	}
	held := len(p.values)
	p.values = slices.Grow(p.values, v.width)
	row := p.values[held : held+v.width]
	hasGaps := false
	for i, c := range v.columns {
		x, ok := c.memory.digit(&cells[c.index])
		if !ok {
			x, ok = c.familiar(&cells[c.index], &v.dialect)
		}
		if !ok {
			return unfamiliar
		}
		if math.IsNaN(x) {
			x, hasGaps = absent, true
		}
		row[i] = x
	}
	if v.design != nil && !v.design.familiar(cells, &v.dialect, row[len(v.columns):]) {
		return unfamiliar
	}

	hash := uint32(frame.HashRow(row))
	recent := &p.recentPatterns[hash%uint32(len(p.recentPatterns))]
	if k := *recent - 1; k >= 0 && p.list[k].hash == hash && slices.EqualFunc(row, p.values[int(k)*v.width:][:v.width], sameBits) {
		return k
	}
	p.values = p.values[:held+v.width]
	p.list = append(p.list, pattern{hash: hash, hasGaps: hasGaps})
	*recent = int32(len(p.list))
	return *recent - 1
}

func sameBits(x, y float64) bool { return math.Float64bits(x) == math.Float64bits(y) }
