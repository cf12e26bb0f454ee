package table

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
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
