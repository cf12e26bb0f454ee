package table

import (
	"bufio"
	"compress/gzip"
	"io"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Past its first freeExpansion bytes, a gzip file may grow at most maxExpansion
// times. Sorted discrete rows reach 500, and a run of one byte 1,030.
const (
	freeExpansion = 64 << 20
	maxExpansion  = 800
)

const legacyEncoding = "its text is not UTF-8, so the encoding is Windows-1252"

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

// boundedGunzip fails once its output is too large for its input.
type boundedGunzip struct{ compressed, plain *countingReader }

func (b boundedGunzip) Read(p []byte) (int, error) {
	if b.plain.count > max(freeExpansion, maxExpansion*b.compressed.count) {
		return 0, invalid.Errorf("unzipping it expands more than the limit of %d times; if it is a real table, unzip it first and name that file", maxExpansion)
	}
	return b.plain.Read(p)
}

func gunzip(r io.Reader) (*bufio.Reader, error) {
	compressed := &countingReader{Reader: r}
	plain, err := gzip.NewReader(compressed)
	return bufio.NewReader(boundedGunzip{compressed: compressed, plain: &countingReader{Reader: plain}}), err
}
