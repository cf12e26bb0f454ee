package table

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"
)

// Past its first freeExpansion bytes, a gzip file may grow at most maxExpansion
// times. Sorted discrete rows reach 500, and a run of one byte 1,030.
const (
	freeExpansion = 64 << 20
	maxExpansion  = 800
)

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

type expansion struct{ from, to *countingReader }

func (e expansion) Read(p []byte) (int, error) {
	if e.to.count > max(freeExpansion, maxExpansion*e.from.count) {
		return 0, fmt.Errorf("it expands more than the limit of %d times, so unzip it first if it is a real table", maxExpansion)
	}
	return e.to.Read(p)
}

func gunzip(r io.Reader) (*bufio.Reader, error) {
	from := &countingReader{Reader: r}
	to, err := gzip.NewReader(from)
	return bufio.NewReader(expansion{from, &countingReader{Reader: to}}), err
}

// Text returns a whole file's content as composed UTF-8, in whichever encoding it was saved.
func Text(content []byte) string {
	content, _ = io.ReadAll(decodeText(bytes.NewReader(content), content)) // memory cannot fail to be read
	return Normalize(string(content))
}

// decodeText returns r, whose first four bytes are start, without a byte-order
// mark, and converted if it is UTF-16 or UTF-32. Other bytes pass unchanged.
func decodeText(r io.Reader, start []byte) io.Reader {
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
