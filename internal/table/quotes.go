package table

import (
	"bytes"

	"github.com/bdfusion/bdf/internal/invalid"
)

// checkSpan looks at a record that a quote has carried over several lines. If those
// lines are themselves rows, the quote was a stray one, and they would be lost.
func (d *delimited) checkSpan(line int64) error {
	lines := bytes.FieldsFunc(d.spanned, func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) < 2 {
		return nil
	}
	first := d.splitIgnoringQuotes(lines[0])
	alike, alikeInNumbers := 0, 0
	for _, text := range lines[1:] {
		cells := d.splitIgnoringQuotes(text)
		numbers, fits := sharedNumbers(first, cells)
		if fits && len(cells) > 1 && len(cells) >= d.named {
			alike++
			alikeInNumbers += min(numbers, 1)
		}
	}
	const remedy = `remove it, or put the whole cell in quotes and write that quote as ""`
	place := invalid.Place{File: d.file, Line: line}
	switch {
	case 2*alikeInNumbers >= len(lines):
		return place.Errorf("a quote opens here and is not closed until line %d, so %d rows would be lost inside one cell; %s", d.line-1, len(lines)-1, remedy)
	case alike > 0 && !d.found.notes.Has(strayQuoteCode):
		d.found.notes.Add(strayQuoteCode, "%s: a quote opens here and is not closed until line %d, and what looks like %d of the table's rows was read as part of that cell. If the quote is a stray one, %s.",
			place, d.line-1, alike, remedy)
	case !d.hasSpan:
		d.found.guess("a quoted cell may hold line breaks, as on line %d", line)
	}
	d.hasSpan = true
	return nil
}

func (d *delimited) splitIgnoringQuotes(line []byte) []cell {
	texts := bytes.Split(line, []byte{d.separator})
	if d.separator == ' ' {
		texts = bytes.Fields(line)
	}
	cells := make([]cell, len(texts))
	for i, text := range texts {
		cells[i].text = bytes.Trim(text, ` "`)
	}
	return cells
}

// sharedNumbers counts the columns in which both lines have a number. fits is
// false if the second has a word where the first has a number, or ends before one.
func sharedNumbers(first, second []cell) (count int, fits bool) {
	for i, c := range first {
		switch {
		case !holdsNumber(c):
		case i < len(second) && holdsNumber(second[i]):
			count++
		case i >= len(second) || !meansMissing(second[i].text):
			return 0, false
		}
	}
	return count, true
}
