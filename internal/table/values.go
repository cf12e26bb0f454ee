package table

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Value is a cell that has been understood, and spelt so that it means the same in a plain CSV file.
type Value struct {
	// Kind is Empty for a missing value, and otherwise Numbers, Dates or Words.
	Kind Kind
	// Number is set for the first two of those. A date is in days since 1970-01-01.
	Number float64
	// Text has a decimal point, or the year first. A code keeps its zeros.
	Text string
	// Quoted is set for a word, and for a number that the file stores as text.
	Quoted bool
}

// Scan shows visit each row in order, with a value for each column, which lasts only for the visit.
// Cells are judged as Read judges them, but a Verbatim column is read by any value labels, and may
// have any number of words. The request must have no levels, weights or design.
func Scan(ctx context.Context, request Request, visit func([]Value, invalid.Place) error) (*Summary, error) {
	r, err := newReader(request, pace{}, nil)
	if err != nil {
		return nil, err
	}
	defer r.held.Release()
	for i, path := range request.Files {
		src, in, err := request.open(path)
		if err != nil {
			return nil, err
		}
		r.piped = in.size < 0
		if err := errors.Join(r.scanFile(ctx, src, i, visit), in.Close()); err != nil {
			return nil, err
		}
	}
	for _, c := range r.columns {
		if !c.Verbatim {
			c.noteLabels(r.summary)
		}
	}
	return r.summary, nil
}

func (r *reader) scanFile(ctx context.Context, src source, index int, visit func([]Value, invalid.Place) error) error {
	l, file := src.layout(), &r.summary.Files[index]
	*file = File{Path: l.path, Format: l.format, hasRows: l.separator == 0}
	if err := r.beginScan(src, index); err != nil {
		return err
	}
	values := make([]Value, len(r.columns))
	show := func(cells []cell, line int64) (err error) {
		r.origin, r.dialect.row = originOf(index, line), cells
		for i, c := range r.columns {
			values[i], err = r.spell(ctx, c, &cells[c.index])
			if err != nil {
				return err
			}
		}
		return visit(values, r.summary.Place(r.origin))
	}
	for _, row := range r.sample {
		if err := show(row.cells, row.line); err != nil {
			return err
		}
	}
	for ctx.Err() == nil {
		cells, line, err := src.next()
		if errors.Is(err, io.EOF) {
			return r.finishFile(file)
		}
		if err == nil {
			err = show(cells, line)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// beginScan settles how a file is read, from its first rows.
func (r *reader) beginScan(src source, index int) (err error) {
	l := src.layout()
	for _, c := range r.columns {
		if err := c.prepareScan(l); err != nil {
			return r.summary.Place(originOf(index, l.headerLine)).Errorf("%w", err)
		}
	}
	if l.weightedBy != "" {
		l.notes.Add(layoutCode, "%s: SPSS weights its rows by column %q, and a CSV file cannot say so; keep that column, and name it under the analysis's `weights` or `design`.", l.path, l.weightedBy)
	}
	r.sample, err = sampleOf(src)
	if err != nil {
		return err
	}
	r.dialect = newDialect(l, r.sample, r.request.Decimal)
	r.dialect.place = func() invalid.Place { return r.summary.Place(r.origin) }
	r.totals = newTotals(l, false)
	for _, c := range r.columns {
		c.sniff(r.sample, &r.dialect)
		c.storedDates, c.typedInDates = false, false
	}
	return nil
}

// prepareScan finds the column in the current file, and chooses between its labels and its codes.
func (r *columnReader) prepareScan(l *layout) error {
	if err := r.locate(l); err != nil {
		return err
	}
	r.chooseWordLabels(l.wordLabels[r.index], l)
	if !r.Verbatim {
		return r.chooseLabels(l.labels[r.index], l)
	}
	r.setRelabelling(l.labels[r.index], true)
	for code, label := range l.wordLabels[r.index] {
		if _, isMissing := r.reword[code]; !isMissing {
			r.reword[code] = cell{text: []byte(label), quoted: true}
		}
	}
	return nil
}

func (r *reader) spell(ctx context.Context, c *columnReader, given *cell) (Value, error) {
	if c.Verbatim {
		v, err := c.asWritten(c.labelled(*given), &r.dialect)
		if err != nil {
			return v, r.cellError(err)
		}
		return v, nil
	}
	x, err := c.value(given, &r.dialect)
	if err != nil {
		x, err = r.retry(ctx, c, given, r.origin, err)
	}
	switch {
	case err != nil || math.IsNaN(x):
		return Value{}, err
	case c.Kind == Words:
		return Value{Kind: Words, Text: c.Words[int(x)], Quoted: true}, nil
	case c.Kind == Dates:
		return Value{Kind: Dates, Number: x, Text: spelling.FormatDate(x)}, nil
	}
	written := c.labelled(*given).text
	if same, mark, isNumber := spelling.ScanNumber(written); isNumber && same == x && mark != ',' {
		return Value{Kind: Numbers, Number: x, Text: string(written), Quoted: c.inText}, nil
	}
	return Value{Kind: Numbers, Number: x, Text: spellNumber(x)}, nil
}

// asWritten takes any cell that is not missing for a word.
func (r *columnReader) asWritten(c cell, d *dialect) (Value, error) {
	// From here on, a float64 may stand for several whole numbers.
	const inexact = 1 << 53
	var text string
	switch {
	case !c.typed:
		text = strings.TrimSpace(spelling.Normalize(string(c.text)))
	case math.IsNaN(c.number):
	case math.Abs(c.number) >= inexact:
		return Value{}, fmt.Errorf("column %q has the number %v, which is too long to be an exact code; store the column as text", r.header(), c.number)
	case c.calendar != notADate:
		days, err := c.calendar.days(c.number)
		if err != nil {
			return Value{}, fmt.Errorf("column %q has the value %v, but %w", r.header(), c.number, err)
		}
		text = spelling.FormatDate(days)
	default:
		text = spellNumber(c.number)
	}
	if r.isMissing(text, c.quoted, d) {
		return Value{}, nil
	}
	return Value{Kind: Words, Text: text, Quoted: true}, r.refuseErrorCell(text)
}

// spellNumber writes a whole number in full, since it may be a code.
func spellNumber(x float64) string {
	if x == math.Trunc(x) && math.Abs(x) < 1e21 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return spelling.FormatNumber(x)
}
