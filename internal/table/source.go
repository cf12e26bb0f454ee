package table

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"

	"github.com/bdfusion/bdf/internal/invalid"
)

// cell is one value as a file holds it.
type cell struct {
	text   []byte
	quoted bool
}

// source gives a file's rows in order.
type source interface {
	layout() *layout
	// next returns a row with at least a cell for each header, and its line, or
	// io.EOF. The cells last until the next call.
	next() ([]cell, int64, error)
}

// layout is what a source learns before its first row.
type layout struct {
	header     []string
	headerLine int64
	// separator is the byte between cells, in delimited text.
	separator byte
	// quotesText is set where the file quotes its words, as R does.
	quotesText bool
	notes      []string
}

// open recognises one of the request's files by its content. The columns asked
// for tell the header from any title above it.
func (r Request) open(path string) (source, io.Closer, error) {
	var wanted []string
	for _, c := range r.Columns {
		wanted = append(wanted, c.header())
	}
	if r.Open == nil {
		r.Open = os.Open
	}
	place := invalid.Place{File: path}
	file, err := r.Open(path)
	if err != nil {
		return nil, nil, place.Errorf("%s; check the path, which is relative to the analysis file", Reason(err))
	}
	text, err := decode(file, place)
	if err == nil {
		var s source
		if s, err = openDelimited(text, path, wanted); err == nil {
			return s, file, nil
		}
	}
	return nil, nil, errors.Join(err, file.Close())
}

// Reason words a failure to open or read a file, without repeating its path.
func Reason(err error) string {
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return "it cannot be read (" + err.Error() + ")"
}

// decode undoes gzip and any wide encoding, and drops a byte-order mark.
func decode(r io.Reader, place invalid.Place) (io.Reader, error) {
	buffered := bufio.NewReader(r)
	start, err := buffered.Peek(4)
	if bytes.HasPrefix(start, []byte{0x1f, 0x8b}) {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(buffered); err == nil {
			buffered = bufio.NewReader(unzipped)
			start, err = buffered.Peek(4)
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, place.Errorf("%s; save or copy it again", Reason(err))
	}
	return DecodeText(buffered, start), nil
}

// DecodeText returns r, whose first four bytes are start, without a byte-order
// mark, and converted if it is UTF-16 or UTF-32. Other bytes pass unchanged.
func DecodeText(r io.Reader, start []byte) io.Reader {
	var wide encoding.Encoding
	start = append(bytes.Clone(start[:min(4, len(start))]), 1, 1, 1, 1)
	switch {
	case bytes.HasPrefix(start, []byte{0xef, 0xbb, 0xbf}):
		_, _ = io.CopyN(io.Discard, r, 3) // these bytes have been seen, so they can be read
		return r
	case bytes.HasPrefix(start, []byte{0xff, 0xfe, 0, 0}), bytes.HasPrefix(start, []byte{0, 0, 0xfe, 0xff}):
		wide = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case start[0] == 0xff && start[1] == 0xfe, start[0] != 0 && start[1] == 0 && start[2] != 0 && start[3] == 0:
		wide = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case start[0] == 0xfe && start[1] == 0xff, start[0] == 0 && start[1] != 0 && start[2] == 0 && start[3] != 0:
		wide = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	default:
		return r
	}
	return wide.NewDecoder().Reader(r)
}

// Normalize returns text as composed UTF-8. Text that is not valid UTF-8 is
// taken to be Windows-1252, as SAS and Excel write it.
func Normalize(text string) string {
	if !utf8.ValidString(text) {
		text, _ = charmap.Windows1252.NewDecoder().String(text) // every byte has a meaning
	}
	return norm.NFC.String(text)
}

// Header returns the column names of the request's first file, which need not
// have all the columns asked for.
func Header(request Request) ([]string, error) {
	s, file, err := request.open(request.Files[0])
	if err != nil {
		return nil, err
	}
	return s.layout().header, file.Close()
}

// Has reports whether header has the column.
func Has(header []string, c Column) bool { return FindColumn(header, c.header()) >= 0 }
