package table

import "github.com/bdfusion/bdf/internal/budget"

// Each file takes from the request's budget what its format makes it hold, and gives that back when it is closed.
// This file estimates what does not depend on the format.

const (
	cellBytes = 48
	// entryBytes is what a map spends on an entry, beyond the text of its key.
	entryBytes = 96
	// rowCopies of a binary file's row may be in the batches that lie ahead of the reader.
	rowCopies = 16
	// windowCopies allows for the counter's growth, and for the sink's sorting and storing.
	windowCopies = 4
)

var (
	wideRows   = budget.Use{What: "its rows", Remedy: "keep only the columns that the analysis uses"}
	keptValues = budget.Use{What: "its different rows, words, labels and clusters", Remedy: "shorten its words, or use fewer columns or clusters"}
	keptLabels = budget.Use{What: "its value labels and long strings", Remedy: "drop those that the analysis does not use, or save the table as CSV"}
)

// recordBytes is the memory of a copy of a row.
func recordBytes(cells []cell) float64 { return float64(cellBytes*len(cells) + sizeOf(cells)) }

// keep notes that the column now holds a copy of some text.
func (r *columnReader) keep(textBytes int) { r.keptBytes += entryBytes + textBytes }

// account takes from the budget what the reader has come to hold. One call may come a row, or a batch of familiar rows, late.
func (r *reader) account() error {
	if r.held == nil {
		return nil
	}
	const valueBytes, extraValues = 8, 4 // a pattern's count, origin, hash and slot
	bytes := windowCopies * valueBytes * r.counter.Len() * (len(r.values) + extraValues)
	bytes += r.totals.keptBytes
	for _, c := range r.all {
		bytes += c.keptBytes + c.memory.bytes
	}
	if r.design != nil {
		bytes += r.design.keptBytes
	}
	if err := r.held.Grow(float64(bytes), keptValues); err != nil {
		return r.summary.Place(r.origin).Errorf("%w", err)
	}
	return nil
}

// takeLabels comes before a column copies its labels, which any number of columns may share.
func (r *reader) takeLabels(c *columnReader, bytes int) error {
	const copies = 3
	c.keptBytes += copies * bytes
	return r.held.Take(float64(copies*bytes), keptLabels)
}

// Bytes estimates the memory of the summary's text, labels and strata.
func (s *Summary) Bytes() float64 {
	bytes := 0
	for _, name := range s.Header {
		bytes += entryBytes + len(name)
	}
	for _, c := range s.Columns {
		for _, word := range c.Words {
			bytes += entryBytes + len(word)
		}
		for _, coding := range c.Codings {
			bytes += coding.all.bytes()
		}
	}
	if s.Design != nil {
		bytes += entryBytes * len(s.Design.Sizes)
	}
	return float64(bytes)
}

func (l labels) bytes() (bytes int) {
	for _, label := range l {
		bytes += entryBytes + len(label)
	}
	return bytes
}
