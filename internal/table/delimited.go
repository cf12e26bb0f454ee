package table

import (
	"bytes"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

const (
	bufferBytes = 256 << 10
	// maxTitleRecords bounds the search for the header.
	maxTitleRecords = 100
	// maxBlankRows is twice what a spreadsheet can leave at the end.
	maxBlankRows = 1 << 21
)

// separators are in order of preference.
const separators = ",;\t| "

var separatorNames = map[byte]string{',': "commas", ';': "semicolons", '\t': "tabs", '|': "bars", ' ': "spaces"}

// delimited is a source of delimited text.
type delimited struct {
	*scanner
	found layout
	body  body
	// width counts the header's cells, and named those up to the last that is not empty.
	width, named int
	// rowNames is 1 where each row begins with a name that has no header.
	rowNames        int
	mayHaveRowNames bool
	// These are set once a value with no header, or a cell of several lines, has been told of.
	hasUnnamed, hasSpan bool
}

func (d *delimited) layout() *layout { return &d.found }

func openDelimited(text io.Reader, file string, wanted []string, codebook *codebook) (source, error) {
	place := invalid.Place{File: file}
	sample := make([]byte, bufferBytes)
	n, atEOF, err := fillFrom(text, sample)
	sample = sample[:n]
	switch {
	case err != nil:
		return nil, readFailure(place, err)
	case len(bytes.TrimSpace(sample)) == 0:
		return nil, place.Errorf("it is empty; a table needs a header and rows")
	case bytes.IndexByte(bytes.TrimRight(sample, "\x00"), 0) >= 0:
		return nil, place.Errorf("it is not a table in a format that bdf reads; save it as CSV")
	case atEOF:
		text = nil
	}

	d := &delimited{}
	d.body = body{found: &d.found, raw: d.nextRecord}
	if codebook != nil {
		d.found.separator = codebook.headless(sample, wanted)
	}
	if d.found.separator != 0 {
		d.scanner = newScanner(file, sample, text, d.found.separator)
		d.found.header = codebook.names
		d.named = len(codebook.names)
		d.found.guess("it has no header, so the dictionary names its columns")
	} else {
		if wanted == nil {
			wanted = likelyHeader(sample)
		}
		separator, best := findHeader(sample, wanted, maxTitleRecords)
		d.found.separator, d.found.headerLine = separator, best.line
		d.scanner = newScanner(file, sample, text, d.found.separator)
		if err := d.readHeader(); err != nil {
			return nil, err
		}
		d.found.headerDoubt = d.explainHeader(sample, wanted)
		d.detectRowNames()
	}
	d.found.format = "text separated by " + separatorNames[d.separator]
	if codebook != nil {
		codebook.describe(&d.found)
	}
	return d, nil
}

func textsOf(cells []cell) []string {
	texts := make([]string, len(cells))
	for i, c := range cells {
		texts[i] = string(c.text)
	}
	return texts
}

// countMatches counts the wanted names that are among the texts.
func countMatches(texts, wanted []string) (count int) {
	present := map[string]bool{}
	for _, text := range texts {
		present[spelling.Fold(text)] = true
	}
	for _, name := range wanted {
		if present[spelling.Fold(name)] {
			count++
		}
	}
	return count
}

// headerScore ranks the candidates for a header. Each field breaks the ties of those before it.
type headerScore struct {
	matches      int // of the wanted columns
	severalCells bool
	line         int64 // earlier is better
	width        int
}

func (s headerScore) beats(other headerScore) bool {
	switch {
	case s.matches != other.matches:
		return s.matches > other.matches
	case s.severalCells != other.severalCells:
		return s.severalCells
	case s.line != other.line:
		return s.line < other.line
	}
	return s.width > other.width
}

// findHeader returns the separator and line with the best headerScore, among the first records.
func findHeader(sample []byte, wanted []string, records int) (separator byte, best headerScore) {
	separator = ','
	best = headerScore{matches: -1, line: 1}
	for _, candidate := range []byte(separators) {
		s := newScanner("", sample, nil, candidate)
		for range records {
			cells, at, err := s.next()
			if err != nil {
				break
			}
			width := len(cells)
			if candidate == ' ' {
				width = min(width, 2) // names with spaces in them are no evidence
			}
			score := headerScore{matches: countMatches(textsOf(cells), wanted), severalCells: width > 1, line: at, width: width}
			if !isBlank(cells) && score.beats(best) {
				separator, best = candidate, score
			}
			if best.matches == len(wanted) && best.severalCells && at >= best.line { // no later line can do better
				break
			}
		}
	}
	return separator, best
}

func (d *delimited) readHeader() error {
	titled := false
	for {
		cells, line, err := d.scanner.next()
		if err != nil {
			return err
		}
		if line < d.found.headerLine {
			titled = titled || !isBlank(cells)
			continue
		}
		for i, c := range cells {
			d.found.header = append(d.found.header, strings.TrimSpace(spelling.Normalize(string(c.text))))
			if !utf8.Valid(c.text) {
				d.found.guess(legacyEncoding)
			}
			d.found.quotesText = d.found.quotesText || c.quoted
			if len(c.text) > 0 {
				d.named = i + 1
			}
		}
		if titled {
			d.found.notes.AddAs(result.Note, layoutCode, "%s: the header is on line %d, and the text above it was skipped.", d.file, line)
		}
		d.width = len(cells)
		d.found.header = d.found.header[:d.named]
		return nil
	}
}

// nextRecord passes over blank rows.
func (d *delimited) nextRecord() ([]cell, int64, error) {
	for range maxBlankRows {
		cells, line, err := d.scanner.next()
		if err == nil && d.line > line+1 {
			err = d.checkSpan(line)
		}
		if err != nil || !isBlank(cells) {
			return cells, line, err
		}
	}
	return nil, 0, d.place().Errorf("there are more than the limit of %d blank rows together; remove them", maxBlankRows)
}

func (d *delimited) next() ([]cell, int64, error) {
	cells, line, err := d.body.next()
	if err != nil {
		return nil, 0, err
	}
	cells = cells[d.rowNames:]
	switch {
	case d.fitsHeader(cells):
	case len(cells) == d.width && d.named > 0:
		d.noteUnnamedColumn(line)
	default:
		return nil, 0, invalid.Place{File: d.file, Line: line}.Errorf(
			"the row has %d cells and the header has %d; complete the row, or remove it if it is not data, and put quotes round any cell that holds the separator %q",
			len(cells), d.named, d.separator)
	}
	return cells, line, nil
}

func (d *delimited) fitsHeader(cells []cell) bool {
	return len(cells) >= d.named && isBlank(cells[d.named:])
}

func isBlank(cells []cell) bool {
	for _, c := range cells {
		if len(c.text) > 0 {
			return false
		}
	}
	return true
}
