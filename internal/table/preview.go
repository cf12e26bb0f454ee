package table

import (
	"errors"
	"io"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/spelling"
)

const (
	// A preview covers this many cells, and lists up to this many values of a column.
	previewCells  = 2_000_000
	previewValues = 20
)

// ColumnPreview is what the start of a table shows of one column.
type ColumnPreview struct {
	Name string
	// Values lists the distinct numbers and words, or their labels. It is nil if there are none or many.
	Values []string
	// These count the cells of each kind. Counts are the Numbers that are whole, from 0 up.
	Numbers, Counts, Words, Dates, Missing int
	// Grouped counts the cells, of any kind, that could be whole numbers with separators of thousands.
	Grouped int
}

// Preview describes every named column of a file, for a user who has no analysis yet.
func Preview(path string) (_ []ColumnPreview, err error) {
	src, in, err := Request{}.open(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, in.Close()) }()
	l := src.layout()
	var previews []ColumnPreview
	for j, name := range l.header {
		if name != "" && !slices.Contains(l.unusable, j) {
			l.used = append(l.used, j)
			previews = append(previews, ColumnPreview{Name: name})
		}
	}
	if previews == nil {
		return nil, in.errorf("it has no column of numbers or words with a name; add a header")
	}
	for range max(sampleRows, previewCells/len(previews)) {
		cells, _, err := src.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		for k, j := range l.used {
			previews[k].add(cells[j], l.labels[j])
		}
	}
	for k := range previews {
		if len(previews[k].Values) > previewValues {
			previews[k].Values = nil
		}
	}
	return previews, nil
}

func (p *ColumnPreview) add(c cell, all labels) {
	text := trimmedText(c)
	x, _, isNumber := spelling.ScanNumber([]byte(text))
	if label, ok := all[x]; ok && isNumber {
		text = label
		x, _, isNumber = spelling.ScanNumber([]byte(text))
	}
	if _, isGrouped := spelling.ScanGrouped(text, 0); isGrouped {
		p.Grouped++
	}
	switch {
	case meansMissing([]byte(text)) || isErrorCell(text):
		p.Missing++
		return
	case c.calendar != notADate || isDate(text):
		p.Dates++
		return
	case !isNumber:
		p.Words++
	case x >= 0 && x == math.Floor(x):
		p.Numbers++
		p.Counts++
	default:
		p.Numbers++
	}
	if len(p.Values) <= previewValues && !slices.Contains(p.Values, text) {
		p.Values = append(p.Values, text)
	}
}

// likelyHeader finds the header when there are no names to look for. It takes the
// first separator that splits the median row, trying first those least likely to
// occur inside a cell. The header is then the first row about as wide as the median.
func likelyHeader(sample []byte) []string {
	for _, separator := range []byte("\t;|, ") {
		var rows [][]string
		var widths []int
		s := newScanner("", sample, nil, separator)
		for len(rows) < 2*maxTitleRecords {
			cells, _, err := s.next()
			if err != nil {
				break
			}
			if texts := slices.DeleteFunc(textsOf(cells), func(text string) bool { return text == "" }); len(texts) > 0 {
				rows = append(rows, texts)
				widths = append(widths, len(texts))
			}
		}
		slices.Sort(widths)
		if rows != nil && widths[len(widths)/2] > 1 {
			least := max(2, widths[len(widths)/2]-1) // R's row names have no header
			return rows[slices.IndexFunc(rows, func(row []string) bool { return len(row) >= least })]
		}
	}
	return nil
}
