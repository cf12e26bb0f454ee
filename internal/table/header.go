package table

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

const (
	// rowNameSample rows show whether the first column names them.
	rowNameSample = 20
	// searchedRecords are looked at, only to say where a header is that comes too late.
	searchedRecords = 2000
)

// namesRows matches the header of a column that is meant to number the rows.
var namesRows = regexp.MustCompile(`(?i)(id|no|nr|num|number|seqn?|row|obs|index|case|record|patient|subject|person|key)\.?$`)

// detectRowNames recognises write.table's header, which is one cell shorter than
// the rows. An unquoted comma in each row looks the same, so the names must be
// all different, and either quoted or counting up. A header that ends in a
// separator is not shorter: its last column has no name.
func (d *delimited) detectRowNames() {
	var quoted bool
	d.mayHaveRowNames, quoted = d.rowsBeginWithNames()
	if !d.mayHaveRowNames || d.width > d.named {
		return
	}
	d.rowNames = 1
	severity := result.Caution
	if quoted && d.found.quotesText { // as only R writes it
		severity = result.Note
	}
	d.found.notes.AddAs(severity, layoutCode, "%s: each row has one cell more than the header, so its first was taken for R's row name, and %q for the name of its second. If it is the last column that has no name, give it one.",
		d.file, invalid.Clip(d.found.header[0]))
}

func (d *delimited) rowsBeginWithNames() (named, quoted bool) {
	ahead := newScanner("", d.buffer[d.start:], nil, d.separator)
	seen := map[string]bool{}
	previous := 0.0
	for len(seen) < rowNameSample {
		cells, _, err := ahead.next()
		if err != nil {
			break
		}
		if isBlank(cells) {
			continue
		}
		name := string(cells[0].text)
		number, _ := spelling.ParseNumber(name)
		hasExtraCell := len(cells) == d.named+1 && len(cells[d.named].text) > 0
		isRowName := !seen[name] && (cells[0].quoted || number == previous+1)
		if !hasExtraCell || !isRowName {
			return false, false
		}
		seen[name] = true
		previous = number
		quoted = cells[0].quoted
	}
	return len(seen) > 0 && d.named > 0, quoted
}

// noteUnnamedColumn tells of the first value that lies beyond the last name.
func (d *delimited) noteUnnamedColumn(line int64) {
	if d.hasUnnamed {
		return
	}
	d.hasUnnamed = true
	place := invalid.Place{File: d.file, Line: line}
	first, last := invalid.Clip(d.found.header[0]), invalid.Clip(d.found.header[d.named-1])
	if d.mayHaveRowNames && !namesRows.MatchString(first) {
		d.found.notes.Add(layoutCode, "%s: the column after %q has values and no name, and was ignored. If the first column is R's row names and not %q, every name is one place too far left: move the header's last separator to its start.",
			place, last, first)
		return
	}
	d.found.notes.AddAs(result.Note, layoutCode, "%s: the column after %q has values and no name, and was ignored.", place, last)
}

// explainHeader says why the header that was chosen may not be one, or returns nothing.
func (d *delimited) explainHeader(sample []byte, wanted []string) string {
	matches := countMatches(d.found.header, wanted)
	if matches == len(wanted) {
		return ""
	}
	if _, best := findHeader(sample, wanted, searchedRecords); best.matches > max(matches, len(wanted)/2) {
		return lateHeader("line", best.line)
	}
	switch {
	case matches > 0:
		return ""
	case isFixedWidth(sample, d.separator, len(d.found.header)):
		return "its lines are of one length and have no separator, so it looks like fixed-width text, which bdf does not read; " +
			"split it by its codebook, as with R's read.fwf(), and save it as CSV with a header"
	case slices.ContainsFunc(d.found.header, func(name string) bool { return holdsNumber(cell{text: []byte(name)}) }):
		return fmt.Sprintf("the file seems to have no header, since it begins with values (%s); add a first line that names the columns", invalid.List(d.found.header))
	}
	return ""
}

func lateHeader(unit string, at int64) string {
	return fmt.Sprintf("the header seems to be on %s %d, beyond the limit of the first %d; delete the text above it", unit, at, maxTitleRecords)
}

func isFixedWidth(sample []byte, separator byte, columns int) bool {
	lines := bytes.FieldsFunc(sample, func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) < 3 || columns > 1 && separator != ' ' {
		return false
	}
	whole := lines[:len(lines)-1] // the sample may end within the last
	return !slices.ContainsFunc(whole, func(line []byte) bool { return len(line) != len(lines[0]) })
}

// repeatsHeader reports whether a row holds its columns' names. One alone may be a level.
func (l *layout) repeatsHeader(row []cell) bool {
	matches := 0
	for j, name := range l.header {
		if name != "" && spelling.Fold(string(row[j].text)) == spelling.Fold(name) {
			matches++
		}
	}
	return matches > 1 && 2*matches > len(l.header)
}
