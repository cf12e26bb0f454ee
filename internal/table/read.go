package table

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/bdfusion/bdf/internal/budget"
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
	return read(ctx, request, paceFor(request), sink)
}

func read(ctx context.Context, request Request, p pace, sink func(Window) error) (*Summary, error) {
	r, err := newReader(request, p, sink)
	if err != nil {
		return nil, err
	}
	defer r.held.Release()
	files := fileQueue{request: request, pace: p}
	defer files.close()
	for i := range request.Files {
		if err := r.readFile(ctx, &files, i); err != nil {
			return nil, err
		}
	}
	return r.summary, r.finish()
}

func newReader(request Request, p pace, sink func(Window) error) (*reader, error) {
	order := spelling.Order(request.Dates)
	if order != spelling.UnknownOrder && orderWords[order] == "" {
		return nil, invalid.Errorf("`dates` cannot be %q; write %s or %s", invalid.Clip(request.Dates), spelling.DayFirst, spelling.MonthFirst)
	}
	r := &reader{
		request: request, sink: sink, window: p.window, meter: newMeter(request), held: request.Budget.Share(),
		summary: &Summary{Columns: make([]ColumnSummary, len(request.Columns))},
		gaps:    map[bool]map[string]int{false: {}, true: {}},
	}
	for i, c := range request.Columns {
		summary := &r.summary.Columns[i]
		if c.Presence { // what the cells hold is read, and forgotten
			*summary = ColumnSummary{Found: c.header(), Kind: Numbers}
			summary = &ColumnSummary{}
		}
		r.columns = append(r.columns, newColumnReader(c, summary))
		r.columns[i].declareOrder(order)
	}
	r.all = r.columns
	if request.Weights != nil {
		r.weights = newColumnReader(*request.Weights, &ColumnSummary{})
		r.weights.Kind, r.weights.weighs, r.weights.counts = Numbers, true, true
		r.all = append(slices.Clone(r.columns), r.weights)
	}
	if request.Design != nil {
		r.design, r.summary.Design = newDesignReader(request.Design)
	}
	r.values = make([]float64, len(r.columns)+len(r.summary.Design.Names()))
	r.counter = frame.NewCounter(len(r.values))
	for _, path := range request.Files {
		r.summary.Files = append(r.summary.Files, File{Path: path})
	}
	return r, nil
}

func (r *reader) finish() error {
	if err := r.flush(true); err != nil {
		return err
	}
	for _, c := range r.columns {
		c.noteDates(r.summary)
		c.noteLabels(r.summary)
		c.noteWords(r.summary)
	}
	r.summary.warnOfRepeats()
	if r.design == nil {
		return nil
	}
	return r.design.finish(r.summary)
}

type reader struct {
	request Request
	sink    func(Window) error
	window  int
	summary *Summary

	columns, all []*columnReader // all includes weights
	weights      *columnReader
	design       *designReader // or nil
	dialect      dialect
	totals       *totals
	// origin is that of the current row.
	origin  frame.Origin
	counter *frame.Counter
	values  []float64
	// lacking encodes the columns that the current line lacks. gaps finds that in the summary, by whether the line is kept.
	lacking []byte
	gaps    map[bool]map[string]int
	// lines counts those in the counter, and flushed the patterns before them.
	lines, flushed int
	// sample has the first rows of the current file, and piped is set if that cannot be read twice.
	sample []record
	piped  bool
	// converter is nil if the reader has learned something since it was made.
	converter *converter
	meter     meter
	// held is the budget's share for what outlasts a file.
	held *budget.Budget
}

// record is a row that outlives the source's buffer.
type record struct {
	cells []cell
	line  int64
}

func newRecord(cells []cell, line int64) record {
	cells = slices.Clone(cells)
	for i := range cells {
		cells[i].text = bytes.Clone(cells[i].text)
	}
	return record{cells, line}
}

func sizeOf(cells []cell) (size int) {
	for _, c := range cells {
		size += 1 + len(c.text)
	}
	return size
}

func (r *reader) readFile(ctx context.Context, files *fileQueue, index int) error {
	f, err := files.open(index)
	if err != nil {
		return err
	}
	file, l := &r.summary.Files[index], f.source.layout()
	*file = File{Path: f.in.path, Format: l.format, hasRows: l.separator == 0}
	r.piped = f.in.size < 0
	err = r.readSample(ctx, f.source, index)
	if err == nil {
		err = r.readRest(ctx, f, index)
	}
	if err == nil {
		r.meter.finish(f)
		err = r.finishFile(file)
	}
	err = errors.Join(err, f.close(err == nil))
	file.SHA256 = f.digest
	return err
}

// readSample settles how the file is read, from its first rows, and adds those.
func (r *reader) readSample(ctx context.Context, src source, index int) error {
	if err := r.locateColumns(src.layout(), index); err != nil {
		return err
	}
	sample, err := sampleOf(src)
	if err != nil {
		return err
	}
	r.sample = sample
	r.dialect = newDialect(src.layout(), sample, r.request.Decimal)
	r.dialect.place = func() invalid.Place { return r.summary.Place(r.origin) }
	r.totals = newTotals(src.layout(), r.weights != nil)
	r.converter = nil
	for _, c := range r.all {
		c.sniff(sample, &r.dialect)
		c.storedDates, c.typedInDates = false, false
		c.plain = c.Kind == Numbers && !c.hasLabels() && c.missingNumbers == nil && !c.Presence && !c.Categorical
	}
	if r.design != nil {
		r.design.sniff(sample, &r.dialect)
	}
	for _, row := range sample {
		if err := r.add(ctx, row.cells, originOf(index, row.line)); err != nil {
			return err
		}
		r.remember(row.cells)
		if err := r.account(); err != nil {
			return err
		}
	}
	return nil
}

// finishFile makes the judgements that need all of a file's rows, and keeps what was guessed.
func (r *reader) finishFile(file *File) error {
	d := &r.dialect
	numeric := slices.Clone(r.all)
	if r.design != nil && r.design.weights != nil {
		numeric = append(numeric, r.design.weights)
	}
	for _, c := range numeric {
		if err := c.judgeMarks(d); err != nil {
			return err
		}
		if c.marks.example != "" && !d.declared {
			d.guess("the decimal mark is a %s", markNames[d.mark])
		}
		if c.orderInferred && c.typedInDates {
			d.guess("the dates of column %q have %s, as %s shows", c.header(), orderWords[c.order], c.orderEvidence)
		}
	}
	r.totals.warn()
	r.summary.Notes = append(r.summary.Notes, d.notes...)
	file.Guesses = d.guesses
	return nil
}

func sampleOf(src source) ([]record, error) {
	var sample []record
	for size := 0; len(sample) < sampleRows && size < maxRecordBytes; {
		cells, line, err := src.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		if err := src.layout().budget.Take(recordBytes(cells), wideRows); err != nil {
			return nil, invalid.Place{File: src.layout().path}.Errorf("%w", err)
		}
		size += sizeOf(cells)
		sample = append(sample, newRecord(cells, line))
	}
	return sample, nil
}

func (r *reader) locateColumns(l *layout, file int) error {
	if file == 0 {
		r.summary.Header = l.header
	}
	place := r.summary.Place(originOf(file, l.headerLine))
	for i, c := range r.all {
		if err := c.locate(l); err != nil {
			return place.Errorf("%w", err)
		}
		for _, other := range r.all[:i] {
			if other.index == c.index && other.Name != c.Name {
				return place.Errorf("%q and %q both mean the column %q; use one name for it throughout the analysis", other.Name, c.Name, l.header[c.index])
			}
		}
		if err := r.takeLabels(c, l.labels[c.index].bytes()+l.wordLabels[c.index].bytes()); err != nil {
			return place.Errorf("%w", err)
		}
		if err := c.chooseLabels(l.labels[c.index], l); err != nil {
			return place.Errorf("%w", err)
		}
		c.chooseWordLabels(l.wordLabels[c.index], l)
	}
	if r.design != nil {
		for _, c := range r.design.columns {
			if err := c.locate(l); err != nil {
				return place.Errorf("for the `design`, %w", err)
			}
		}
	}
	r.noteDeclarations(l)
	return nil
}

// locate finds the column in the current file, and marks it as used.
func (r *columnReader) locate(l *layout) error {
	r.index = spelling.FindColumn(l.header, r.header())
	if r.index < 0 && l.headerDoubt != "" {
		return fmt.Errorf("there is no column %q: %s", r.header(), l.headerDoubt)
	}
	if r.index < 0 {
		return fmt.Errorf("there is no column %q; %s", r.header(), invalid.Choices(r.header(), l.header))
	}
	r.Found = l.header[r.index]
	if slices.Contains(l.header[r.index+1:], r.Found) {
		return fmt.Errorf("two columns are called %q; rename one", r.Found)
	}
	if !slices.Contains(l.used, r.index) {
		l.used = append(l.used, r.index)
	}
	return nil
}
