package table

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/spelling"
)

const (
	// A glance covers this many cells, and lists up to this many values of a column.
	glanceCells  = 2_000_000
	glanceValues = 20
)

// Preview is what the start of a table shows of one column.
type Preview struct {
	Name string
	// Values lists the distinct ones, or their labels. It is nil if there are none or many.
	Values []string
	// Numbers and Words count the cells of each kind, and Counts the whole numbers from 0 up.
	Numbers, Words, Counts int
}

// Glance previews every named column of a file, for a user who has no analysis yet.
func Glance(path string) (_ []Preview, err error) {
	src, in, err := Request{}.open(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, in.Close()) }()
	l := src.layout()
	var previews []Preview
	for j, name := range l.header {
		if name != "" && !slices.Contains(l.unusable, j) {
			l.used, previews = append(l.used, j), append(previews, Preview{Name: name})
		}
	}
	if previews == nil {
		return nil, in.errorf("it has no column of numbers or words with a name; add a header")
	}
	for range max(sampleRows, glanceCells/len(previews)) {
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
		if len(previews[k].Values) > glanceValues {
			previews[k].Values = nil
		}
	}
	return previews, nil
}

func (p *Preview) add(c cell, all labels) {
	text := strings.TrimSpace(spelling.Normalize(string(spelt(c).text)))
	x, _, isNumber := spelling.ScanNumber([]byte(text))
	if label, ok := all[x]; ok && isNumber {
		text = label
		x, _, isNumber = spelling.ScanNumber([]byte(text))
	}
	switch {
	case meansMissing([]byte(text)):
		return
	case !isNumber:
		p.Words++
	case x >= 0 && x == math.Floor(x):
		p.Numbers, p.Counts = p.Numbers+1, p.Counts+1
	default:
		p.Numbers++
	}
	if len(p.Values) <= glanceValues && !slices.Contains(p.Values, text) {
		p.Values = append(p.Values, text)
	}
}

// likelyHeader finds a header with no names to look for. It is the first row
// about as full as most, under the rarest separator that splits most rows.
func likelyHeader(sample []byte) []string {
	for _, separator := range []byte("\t;|, ") {
		var rows [][]string
		var widths []int
		for s := newScanner("", sample, nil, separator); len(rows) < 2*maxTitleRecords; {
			cells, _, err := s.next()
			if err != nil {
				break
			}
			if texts := slices.DeleteFunc(textsOf(cells), func(text string) bool { return text == "" }); len(texts) > 0 {
				rows, widths = append(rows, texts), append(widths, len(texts))
			}
		}
		if slices.Sort(widths); rows != nil && widths[len(widths)/2] > 1 {
			least := max(2, widths[len(widths)/2]-1) // R's row names have no header
			return rows[slices.IndexFunc(rows, func(row []string) bool { return len(row) >= least })]
		}
	}
	return nil
}
