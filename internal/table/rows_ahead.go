package table

import "slices"

// decodedRows has the used cells of some rows of a binary file.
type decodedRows struct {
	lines []int64
	used  []int
	// stored has those cells, row after row, and template a whole row for the others, which never change.
	stored, template []cell
}

// row writes the used cells of the i'th row over a copy of the template.
func (d *decodedRows) row(i int, whole []cell) []cell {
	stored := d.stored[i*len(d.used):]
	for k, j := range d.used {
		whole[j] = stored[k]
	}
	return whole
}

// rowsAhead decodes a binary file on another goroutine. Its source must add no notes or guesses as it goes.
type rowsAhead struct {
	source
	*feed
	batchBytes int
	template   []cell
	// row is the next in the first batch, and cells holds the one before.
	row   int
	cells []cell
}

func (a *rowsAhead) fill(b *batch) {
	const cellWeight = cellBytes / 4 // since a batch of text has its patterns too
	b.lines, b.stored, b.used = b.lines[:0], b.stored[:0], a.layout().used
	for cellWeight*(len(b.stored)+len(b.lines))+len(b.text) < a.batchBytes {
		cells, line, err := a.source.next()
		if err != nil {
			b.err = err
			break
		}
		if a.template == nil {
			a.template = newRecord(cells, line).cells
		}
		b.lines = append(b.lines, line)
		for _, j := range b.used {
			b.stored = append(b.stored, cells[j])
			if text := cells[j].text; text != nil { // the source will use its memory again
				b.text = append(b.text, text...)
				b.stored[len(b.stored)-1].text = b.text[len(b.text)-len(text):]
			}
		}
	}
	b.template = a.template
}

// current returns the batch that has the next row, or else the last.
func (a *rowsAhead) current() *batch {
	if a.produced == nil {
		a.produce(a.fill)
	}
	for {
		if len(a.queue) == 0 {
			a.push(<-a.produced)
		}
		if b := a.queue[0]; a.row < len(b.lines) || b.err != nil {
			return b
		}
		a.pop()
		a.row = 0
	}
}

func (a *rowsAhead) next() ([]cell, int64, error) {
	b := a.current()
	if a.row == len(b.lines) {
		return nil, 0, b.err
	}
	if a.cells == nil {
		a.cells = slices.Clone(b.template)
	}
	a.row++
	return b.row(a.row-1, a.cells), b.lines[a.row-1], nil
}

func (a *rowsAhead) upcoming() stretch {
	a.current()
	b := a.first()
	if b == nil || a.row >= len(b.rows) {
		return stretch{}
	}
	return stretch{batch: b, rows: b.rows[a.row:], line: b.lines[a.row]}
}

func (a *rowsAhead) skip(rows int) { a.row += rows }
