package table

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

var orderWords = map[spelling.Order]string{spelling.DayFirst: "the day first", spelling.MonthFirst: "the month first"}

// declareOrder takes the order that the analysis gives for the whole table, if any.
func (r *columnReader) declareOrder(order spelling.Order) {
	r.order = order
	r.orderEvidence = fmt.Sprintf("`dates: %s`", order)
}

// learnOrder takes the order from a cell that shows it, and reports whether this one did.
func (r *columnReader) learnOrder(c cell, place invalid.Place) bool {
	text := trimmedText(c)
	date, isDate := spelling.ScanDate([]byte(text))
	if !isDate || date.ShortYear || date.Shows() == spelling.UnknownOrder {
		return false
	}
	if spelling.FindLevel(r.Missing, text) >= 0 || r.isMissingInAnyOrder(date) { // a code may be spelt unlike the dates
		return false
	}
	r.order = date.Shows()
	r.orderEvidence = fmt.Sprintf("%q (%s)", text, place)
	r.orderInferred = true
	return true
}

func (r *columnReader) contraryOrder(text string, shown spelling.Order) error {
	return fmt.Errorf("column %q has %q, which can only have %s, but %s puts %s: correct whichever is wrong, or write all the dates as year-month-day",
		r.header(), text, orderWords[shown], r.orderEvidence, orderWords[r.order])
}

// settleOrder finds the order of day and month for a cell that needs it. It looks
// ahead as far as it must, so no date is ever stored on a guess.
func (r *reader) settleOrder(ctx context.Context, c *columnReader, current cell, origin frame.Origin) error {
	place := r.summary.Place(origin)
	if c.learnOrder(current, place) {
		return nil
	}
	file := int(origin >> lineBits)
	for _, row := range r.sample {
		if c.learnOrder(row.cells[c.index], r.summary.Place(originOf(file, row.line))) {
			return nil
		}
	}
	reason := "no other cell of the column shows which"
	err := r.searchFiles(ctx, c, file)
	switch {
	case errors.Is(err, errPipe):
		reason = "a pipe cannot be searched for a cell that shows which"
	case err != nil || c.order != spelling.UnknownOrder:
		return err
	}
	return place.Errorf("column %q has %q, which could have the day or the month first, and %s: beside the table's name in the analysis, add `dates: dmy` for the day first or `dates: mdy` for the month",
		c.header(), trimmedText(current), reason)
}

var errPipe = errors.New("a pipe can be read only once")

// searchFiles reads the table's files from the current one on, until a cell shows the column's order.
func (r *reader) searchFiles(ctx context.Context, c *columnReader, current int) error {
	if r.piped {
		return errPipe
	}
	for _, path := range r.request.Files[current:] {
		src, in, err := r.request.open(path)
		if err != nil {
			return err
		}
		err = errors.Join(c.searchFile(ctx, src, in), in.Close())
		if err != nil || c.order != spelling.UnknownOrder {
			return err
		}
	}
	return nil
}

func (r *columnReader) searchFile(ctx context.Context, src source, in input) error {
	if in.size < 0 {
		return errPipe
	}
	column := newColumnReader(r.Column, &ColumnSummary{}) // r must keep its place in the current file
	if err := column.locate(src.layout()); err != nil {
		return in.errorf("%w", err)
	}
	for ctx.Err() == nil {
		cells, line, err := src.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		place := invalid.Place{File: in.path, Line: line, Row: src.layout().separator == 0}
		if err != nil || r.learnOrder(cells[column.index], place) {
			return err
		}
	}
	return ctx.Err()
}
