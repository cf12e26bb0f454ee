package table

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// The first rows of a file settle its columns' kinds and its decimal mark.
const sampleRows = 200

// Identical rows are counted together within a window of patterns. A table with
// more than a window's worth is still right; it only holds some more than once.
const (
	// The largest window has this many patterns, or this many cells if that is fewer.
	windowPatterns = 1 << 19
	windowCells    = 1 << 23
	// Where rows hardly ever repeat, a large window would only cost memory. It is
	// then this size, or for a very long table a 64th of the patterns so far.
	smallWindow = 1 << 16
)

// Window is some of a table's complete rows, counted into patterns, with Origins.
type Window struct {
	*frame.Frame
	// Summary covers this window and those before it.
	Summary     *Summary
	First, Last bool
}

// Read passes over a table once, and shows sink each window. sink may change
// the frame, whose memory is then used again.
func Read(ctx context.Context, request Request, sink func(Window) error) (*Summary, error) {
	return read(ctx, request, min(windowPatterns, windowCells/max(1, len(request.Columns))), sink)
}

func read(ctx context.Context, request Request, window int, sink func(Window) error) (*Summary, error) {
	r := reader{
		request: request, sink: sink, window: window,
		summary: &Summary{Columns: make([]ColumnSummary, len(request.Columns))},
		counter: frame.NewCounter(len(request.Columns)),
		values:  make([]float64, len(request.Columns)),
	}
	for i, c := range request.Columns {
		r.columns = append(r.columns, newColumnReader(c, &r.summary.Columns[i]))
	}
	r.all = r.columns
	if request.Weights != nil {
		r.weights = newColumnReader(*request.Weights, &ColumnSummary{})
		r.weights.Kind, r.weights.counts = Numbers, true
		r.all = append(slices.Clone(r.columns), r.weights)
	}
	for _, path := range request.Files {
		r.summary.Files = append(r.summary.Files, File{Path: path})
	}
	for i := range request.Files {
		if err := r.readFile(ctx, i); err != nil {
			return nil, err
		}
	}
	for _, c := range r.columns {
		if note := c.labelNote(); note != "" {
			r.summary.Notes = append(r.summary.Notes, r.summary.Name()+": "+note)
		}
	}
	return r.summary, r.flush(true)
}

type reader struct {
	request Request
	sink    func(Window) error
	window  int
	summary *Summary

	columns, all []*columnReader // all includes weights
	weights      *columnReader
	dialect      dialect
	counter      *frame.Counter
	values       []float64
	// lines counts those in the counter, and flushed the patterns before them.
	lines, flushed int
}

// record is a row that outlives the source's buffer.
type record struct {
	cells []cell
	line  int64
}

func (r *reader) readFile(ctx context.Context, index int) error {
	src, in, err := r.request.open(r.request.Files[index])
	if err != nil {
		return err
	}
	file := &r.summary.Files[index]
	*file = File{Path: in.path, Format: src.layout().format, hasRows: src.layout().separator == 0}
	digest := make(chan string)
	failed := make(chan struct{})
	go func() { digest <- in.digest(failed) }()
	if err = r.readRows(ctx, src, index); err != nil {
		close(failed)
	}
	file.SHA256 = <-digest
	return errors.Join(err, in.Close())
}

func (r *reader) readRows(ctx context.Context, src source, index int) error {
	if err := r.locateColumns(src.layout(), index); err != nil {
		return err
	}
	sample, err := readSample(src)
	if err != nil {
		return err
	}
	r.dialect = dialect{layout: src.layout()}
	if r.dialect.separator != 0 { // other formats store true numbers
		r.dialect.mark = r.request.Decimal
	}
	for _, c := range r.all {
		c.sniff(sample, &r.dialect)
		c.plain = c.Kind == Numbers && c.relabel == nil && c.missingNumbers == nil
	}
	first := frame.Origin(index) << lineBits
	for _, row := range sample {
		if err := r.add(row.cells, first+frame.Origin(row.line)); err != nil {
			return err
		}
	}
	for n := 0; ; n++ {
		cells, line, err := src.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := r.add(cells, first+frame.Origin(line)); err != nil {
			return err
		}
		if n%(1<<16) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

func readSample(src source) ([]record, error) {
	var sample []record
	for size := 0; len(sample) < sampleRows && size < maxRecordBytes; {
		cells, line, err := src.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		cells = slices.Clone(cells)
		for i := range cells {
			cells[i].text = bytes.Clone(cells[i].text)
			size += 1 + len(cells[i].text)
		}
		sample = append(sample, record{cells, line})
	}
	return sample, nil
}

func (r *reader) locateColumns(l *layout, file int) error {
	if file == 0 {
		r.summary.Header = l.header
	}
	r.summary.Notes = append(r.summary.Notes, l.notes...)
	place := r.summary.Place(frame.Origin(file)<<lineBits + frame.Origin(l.headerLine))
	for i, c := range r.all {
		c.index = spelling.FindColumn(l.header, c.header())
		if c.index < 0 {
			return place.Errorf("there is no column %q; %s", c.header(), invalid.Choices(c.header(), l.header))
		}
		if slices.Contains(l.header[c.index+1:], l.header[c.index]) {
			return place.Errorf("two columns are called %q; rename one", l.header[c.index])
		}
		for _, other := range r.all[:i] {
			if other.index == c.index {
				return place.Errorf("%q and %q both mean the column %q; use one name for it throughout the analysis", other.Name, c.Name, l.header[c.index])
			}
		}
		c.Found = l.header[c.index]
		note, err := c.chooseLabels(l.labels[c.index])
		if err != nil {
			return place.Errorf("%w", err)
		}
		l.used = append(l.used, c.index)
		if note != "" {
			r.summary.Notes = append(r.summary.Notes, place.File+": "+note)
		}
	}
	return nil
}

func (r *reader) add(cells []cell, origin frame.Origin) error {
	count, err := r.count(cells)
	if err != nil {
		return r.summary.Place(origin).Errorf("%w", err)
	}
	complete := !math.IsNaN(count)
	lost := int64(1) // the rows that are dropped if the line is not complete
	if complete {
		lost = int64(count)
	} else {
		r.summary.MissingWeights++
	}
	for i, c := range r.columns {
		if text := cells[c.index].text; c.plain && len(text) == 1 && text[0]-'0' <= 9 { // most cells of most registries
			r.values[i] = float64(text[0] - '0')
			continue
		}
		x, err := c.value(&cells[c.index], &r.dialect)
		if err != nil {
			return r.summary.Place(origin).Errorf("%w", err)
		}
		r.values[i] = x
		if math.IsNaN(x) {
			complete = false
			c.MissingRows += lost
		}
	}
	if r.summary.Rows+r.summary.Dropped+lost > maxRows {
		return r.summary.Place(origin).Errorf("the weights add up to more than the limit of %d rows; check that they are counts", int64(maxRows))
	}
	if !complete {
		r.summary.Dropped += lost
		return nil
	}
	if count == 0 {
		return nil
	}
	r.summary.Rows += int64(count)
	if r.windowIsFull() {
		err = r.flush(false)
	}
	r.counter.Add(r.values, count, origin)
	r.lines++
	return err
}

func (r *reader) windowIsFull() bool {
	n := r.counter.Len()
	if n == r.window {
		return true
	}
	if n < smallWindow || n < r.flushed/64 || n%smallWindow != 0 {
		return false
	}
	// With under 2% of repeats so far, there are more patterns than the largest window holds.
	repeats := r.lines - n
	return repeats < n/50
}

func (r *reader) count(cells []cell) (float64, error) {
	if r.weights == nil {
		return 1, nil
	}
	count, err := r.weights.value(&cells[r.weights.index], &r.dialect)
	if err == nil && !math.IsNaN(count) && (count < 0 || count > maxRows || count != math.Floor(count)) {
		err = invalid.Errorf("the weight %v in column %q is not a count: `weights` says how many identical rows a line stands for, and survey weights are not supported",
			count, r.weights.header())
	}
	return count, err
}

func (r *reader) flush(last bool) error {
	if r.counter.Len() == 0 {
		return nil
	}
	w := Window{Frame: r.counter.Frame(), Summary: r.summary, First: r.flushed == 0, Last: last}
	for i, values := range w.Columns {
		r.summary.Columns[i].observe(values, w.First)
	}
	r.lines = 0
	r.flushed += w.Len()
	defer r.counter.Reset()
	return r.sink(w)
}
