package table

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

// maxFooterRecords bounds the text that may follow the last row.
const maxFooterRecords = 1000

// remark matches the start of text that is about a table, such as CDC WONDER's "---" or psql's "(600 rows)".
var remark = regexp.MustCompile(`(?i)^(---|===|___|#+ |\*+ ?\pL|[©†‡]|\(\d+ rows?\b|(data )?(sources?|(foot)?notes?|quelle)\s*:)`)

// body gives a file's rows without the text below them.
type body struct {
	found *layout
	// raw gives the next record that is not blank, however many cells it has.
	raw func() ([]cell, int64, error)
	// held has records that looked like a footer, until a row came after them.
	held []record
}

func (b *body) next() ([]cell, int64, error) {
	if len(b.held) == 0 {
		cells, line, err := b.raw()
		if err != nil || !b.opensFooter(cells) {
			return cells, line, err
		}
		if err := b.readFooter(newRecord(cells, line)); err != nil {
			return nil, 0, err
		}
	}
	first := b.held[0]
	b.held = b.held[1:]
	return first.cells, first.line, nil
}

// opensFooter is strict, so that a last row that was cut short stays an error.
func (b *body) opensFooter(cells []cell) bool {
	const wordsInSentence = 4
	width := len(b.found.header)
	if width < 2 || len(cells) >= width && !isBlank(cells[1:]) {
		return false
	}
	if remark.Match(cells[0].text) {
		return true
	}
	isSentence := len(bytes.Fields(cells[0].text)) >= wordsInSentence || bytes.Contains(cells[0].text, []byte(": "))
	// A row with the wrong separator is also one cell of several words.
	return isSentence && isBlank(cells[1:]) && !b.splitsOtherwise(cells[0].text)
}

func (b *body) splitsOtherwise(text []byte) bool {
	return slices.ContainsFunc([]byte(",;\t|"), func(separator byte) bool {
		return bytes.Count(text, []byte{separator}) == len(b.found.header)-1
	})
}

// readFooter returns io.EOF if no row follows, and otherwise holds all that it read.
func (b *body) readFooter(first record) error {
	b.held = []record{first}
	share := b.found.budget.Share()
	defer share.Release()
	for size := 0; len(b.held) <= maxFooterRecords && size < maxRecordBytes; {
		cells, line, err := b.raw()
		if errors.Is(err, io.EOF) {
			place := invalid.Place{File: b.found.path, Line: first.line, Row: b.found.separator == 0}
			b.found.notes.AddAs(result.Note, layoutCode, "%s: the text from here to the end, which begins %q, was taken for a footer and skipped.",
				place, invalid.Clip(trimmedText(first.cells[0])))
			b.held = nil
		}
		if err != nil {
			return err
		}
		if err := share.Take(recordBytes(cells), wideRows); err != nil {
			return invalid.Place{File: b.found.path}.Errorf("%w", err)
		}
		b.held = append(b.held, newRecord(cells, line))
		size += sizeOf(cells)
		if b.mayBeRow(cells) {
			break
		}
	}
	return nil
}

// mayBeRow is true of a full row, and of a short one that has numbers and does not begin with a phrase.
func (b *body) mayBeRow(cells []cell) bool {
	if isBlank(cells[1:]) || remark.Match(cells[0].text) {
		return false
	}
	return len(cells) >= len(b.found.header) || !bytes.Contains(cells[0].text, []byte(" ")) && slices.ContainsFunc(cells[1:], holdsNumber)
}
