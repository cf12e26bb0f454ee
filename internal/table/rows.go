package table

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
)

func (r *reader) add(ctx context.Context, cells []cell, origin frame.Origin) error {
	r.origin, r.dialect.row = origin, cells
	count, err := r.count(cells)
	if err != nil {
		return r.cellError(err)
	}
	complete := !math.IsNaN(count)
	rows := int64(1) // that the line stands for
	if complete {
		rows = int64(count)
	} else {
		r.summary.MissingWeights++
	}
	r.lacking = r.lacking[:0]
	for i, c := range r.columns {
		if text := cells[c.index].text; c.plain && len(text) == 1 && text[0]-'0' <= 9 { // most cells of most registries
			c.digits |= 1 << (text[0] - '0')
			r.values[i] = float64(text[0] - '0')
			continue
		}
		x, err := c.value(&cells[c.index], &r.dialect)
		if err != nil {
			if x, err = r.retry(ctx, c, &cells[c.index], origin, err); err != nil {
				return err
			}
		}
		if c.Presence {
			x = presence(x)
		}
		r.values[i] = x
		if math.IsNaN(x) {
			r.lack(i, rows)
			complete = complete && c.Optional
		}
	}
	if r.summary.Rows+r.summary.Dropped+rows > maxRows {
		return r.summary.Place(origin).Errorf("the weights add up to more than the limit of %d rows; check that they are counts", int64(maxRows))
	}
	if r.design == nil {
		return r.keepOrDrop(origin, rows, complete)
	}
	if err := r.design.read(cells, &r.dialect); err != nil {
		return r.summary.Place(origin).Errorf("%w", err)
	}
	return r.addSampled(origin, rows, complete)
}

// lack records that the current line has no value in a column.
func (r *reader) lack(column int, rows int64) {
	r.lacking = binary.AppendUvarint(r.lacking, uint64(column))
	r.values[column] = absent // a file's own NaN may have other bits
	r.columns[column].MissingRows += rows
}

// retry reads a cell again if it failed only for want of the order of its day and month.
// It gives any other error its place.
func (r *reader) retry(ctx context.Context, c *columnReader, failed *cell, origin frame.Origin, err error) (float64, error) {
	var x float64
	if errors.Is(err, errOrderUnknown) {
		if err := r.settleOrder(ctx, c, c.labelled(*failed), origin); err != nil {
			return 0, err
		}
		x, err = c.value(failed, &r.dialect)
	}
	if err != nil {
		return 0, r.cellError(err)
	}
	return x, nil
}

// cellError gives its place to an error in the current row, and looks for a cause in the row as a whole.
func (r *reader) cellError(err error) error {
	if r.dialect.repeatsHeader(r.dialect.row) {
		err = errRepeatedHeader
	}
	return r.summary.Place(r.origin).Errorf("%w", err)
}

// addSampled finishes a line of a table that has a design, whose values have been read.
func (r *reader) addSampled(origin frame.Origin, rows int64, complete bool) error {
	d := r.design
	complete = d.place(rows) && complete
	weightless := complete && d.unit.Weight == 0
	d.count(r.dialect.row, origin, float64(rows), complete && !weightless)
	if weightless {
		d.zeroRows += rows
		return nil
	}
	copy(r.values[len(r.columns):], d.values)
	return r.keepOrDrop(origin, rows, complete)
}

// keepOrDrop finishes a line that stands for some rows, whose values have been read.
func (r *reader) keepOrDrop(origin frame.Origin, rows int64, complete bool) error {
	if len(r.lacking) > 0 && rows > 0 {
		r.countGap(rows, complete)
	}
	if !complete {
		r.summary.Dropped += rows
		return nil
	}
	if rows == 0 {
		return nil
	}
	_, err := r.keep(r.values, frame.HashRow(r.values), origin, rows)
	return err
}

// keep counts a line, and returns the place of its pattern in the counter.
func (r *reader) keep(values []float64, hash uint64, origin frame.Origin, rows int64) (place int, err error) {
	r.summary.Rows += rows
	r.totals.add(r.dialect.row, lineOf(origin), rows)
	if len(r.summary.Files) > 1 {
		r.summary.Files[origin>>lineBits].given.add(hash, rows)
	}
	if r.windowIsFull() {
		err = r.flush(false)
	}
	r.lines++
	return r.counter.AddHashed(values, hash, float64(rows), origin), err
}

func presence(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return 1
}

func (r *reader) countGap(rows int64, kept bool) {
	gaps := r.gaps[kept]
	at, seen := gaps[string(r.lacking)]
	if !seen && len(r.summary.Gaps) == MaxGaps {
		return
	}
	if !seen {
		at = len(r.summary.Gaps)
		gaps[string(r.lacking)] = at
		gap := Gap{Kept: kept}
		for i, x := range r.values[:len(r.columns)] {
			if math.IsNaN(x) {
				gap.Columns = append(gap.Columns, i)
			}
		}
		r.summary.Gaps = append(r.summary.Gaps, gap)
	}
	r.summary.Gaps[at].Rows += rows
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
		err = invalid.Errorf("the weight %v in column %q is not a count: `weights` says how many identical rows a line stands for. For sampling weights, write `design: {weights: %s}`",
			count, r.weights.header(), r.weights.Name)
	}
	return count, err
}

func (r *reader) flush(last bool) error {
	if r.counter.Len() == 0 {
		return nil
	}
	w := Window{Frame: r.counter.Frame(), Summary: r.summary, First: r.flushed == 0, Last: last}
	r.summary.observe(w.Frame, w.First)
	r.lines = 0
	r.flushed += w.Len()
	defer r.counter.Reset()
	return r.sink(w)
}
