package table

import (
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/spelling"
)

// A head has up to this many lines, and this many cells.
const (
	headLines = 200_000
	headCells = 1_000_000
)

// Head is the first lines of a table as text, with the columns that nobody asked for.
type Head struct {
	Names []string
	// Columns has each one's cells. That of a missing value is empty.
	Columns [][]string
}

// Column returns the cells of a column of a Request, or nil.
func (h *Head) Column(c Column) []string {
	if j := spelling.FindColumn(h.Names, c.header()); j >= 0 {
		return h.Columns[j]
	}
	return nil
}

// ReadHead reads the start of a request's first file, which must not be a pipe.
func ReadHead(request Request) (_ *Head, err error) {
	src, in, err := request.open(request.Files[0])
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, in.Close()) }()
	h, l := &Head{}, src.layout()
	for j, name := range l.header {
		if name != "" && !slices.Contains(l.unusable, j) {
			l.used = append(l.used, j)
			h.Names = append(h.Names, name)
		}
	}
	h.Columns = make([][]string, len(h.Names))
	for range min(headLines, headCells/max(1, len(h.Names))) {
		cells, _, err := src.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		if err := in.take(recordBytes(cells), wideRows); err != nil {
			return nil, err
		}
		for k, j := range l.used {
			text := strings.TrimSpace(string(asText(cells[j]).text))
			if meansMissing([]byte(text)) {
				text = ""
			}
			h.Columns[k] = append(h.Columns[k], text)
		}
	}
	return h, nil
}
