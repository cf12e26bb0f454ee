package table

import (
	"io"
	"slices"
)

// textAhead reads and unzips delimited text ahead of its scanner, which still sees every
// byte. The scanner reads each line that is not skipped, so quotes, footers and line
// numbers are the same as if it had read them all.
type textAhead struct {
	*delimited
	*feed
	rest       io.Reader
	batchBytes int
	// taken counts the bytes that are in batches, and given those that the scanner has.
	taken, given int64
	// row is the first in the first batch that the scanner has not passed.
	row int
}

// newTextAhead takes no more from a pipe than the scanner asks for, since that cannot be put back.
func newTextAhead(d *delimited, piped bool, p pace) *textAhead {
	t := &textAhead{delimited: d, feed: newFeed(p), rest: d.reader, batchBytes: p.batchBytes, taken: d.offset()}
	for text := range slices.Chunk(d.buffer[d.start:], t.batchBytes) {
		b := t.newBatch()
		b.offset, b.text = t.taken, append(b.text, text...)
		t.taken += int64(len(text))
		t.push(b)
	}
	t.given = t.taken
	d.reader = t
	if !piped && !d.atEOF {
		t.produce(func(b *batch) { t.fill(b, t.batchBytes) })
	}
	return t
}

func (t *textAhead) fill(b *batch, size int) {
	text := slices.Grow(b.text, size)[:size]
	n, atEOF, err := fillFrom(t.rest, text)
	if atEOF {
		err = io.EOF
	}
	b.offset, b.text, b.err = t.taken, text[:n], err
	t.taken += int64(n)
}

func (b *batch) end() int64 { return b.offset + int64(len(b.text)) }

// Read gives the scanner the text that follows its buffer.
func (t *textAhead) Read(to []byte) (int, error) {
	t.dropPassed()
	for {
		for _, b := range t.queue {
			if t.given < b.end() {
				n := copy(to, b.text[t.given-b.offset:])
				t.given += int64(n)
				return n, nil
			}
			if b.err != nil {
				return 0, b.err
			}
		}
		if t.produced != nil {
			t.push(<-t.produced)
			continue
		}
		b := t.newBatch()
		t.fill(b, min(len(to), t.batchBytes))
		t.push(b)
	}
}

// dropPassed keeps the last batch, for its error.
func (t *textAhead) dropPassed() {
	for len(t.queue) > 0 && t.queue[0].end() <= t.offset() && t.queue[0].err == nil {
		t.pop()
		t.row = 0
	}
}

func (t *textAhead) upcoming() stretch {
	t.dropPassed()
	b := t.first()
	if b == nil || len(t.body.held) > 0 {
		return stretch{}
	}
	at := t.offset() - b.offset
	for t.row < len(b.rows) && int64(b.starts[t.row]) < at {
		t.row++
	}
	if int64(b.starts[t.row]) != at {
		return stretch{}
	}
	// The scanner reads a line that reaches the end of its buffer, and so meets any fault of the file where it always would.
	room := int64(len(t.buffer) - t.start)
	rows, _ := slices.BinarySearch(b.starts[t.row+1:], int32(at+room-1))
	return stretch{batch: b, rows: b.rows[t.row:][:rows], line: t.line}
}

func (t *textAhead) skip(rows int) {
	starts := t.queue[0].starts[t.row:]
	t.start += int(starts[rows] - starts[0])
	t.line += int64(rows)
	t.row += rows
}

// shape returns a copy of the source that can only say whether a row is ordinary.
func (d *delimited) shape() *delimited {
	shape := &delimited{scanner: &scanner{separator: d.separator}, width: d.width, named: d.named, rowNames: d.rowNames, hasUnnamed: d.hasUnnamed}
	shape.body.found = &layout{header: d.found.header}
	return shape
}

// isOrdinary reports whether next would return a record of one line, and note nothing of it.
func (d *delimited) isOrdinary(cells []cell) bool {
	if isBlank(cells) || d.body.opensFooter(cells) {
		return false
	}
	cells = cells[d.rowNames:]
	return d.fitsHeader(cells) || d.hasUnnamed && len(cells) == d.width
}
