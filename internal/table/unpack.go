package table

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
)

// Past its first freeExpansion bytes, a compressed file may grow at most maxExpansion
// times. Under gzip, sorted discrete rows reach 500, and a run of one byte 1,030.
const (
	freeExpansion = 64 << 20
	maxExpansion  = 800
)

const (
	// A zstd stream refers back over a window. Its program writes one over usualZstdWindow,
	// or reads one over maxZstdWindow, only if it is told to.
	usualZstdWindow = 8 << 20
	maxZstdWindow   = 128 << 20
	bzip2Bytes      = 4 << 20
)

var unpacking = budget.Use{What: "unzipping it", Remedy: "unzip it first and name that file"}

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

// boundedExpansion fails once its output is too large for its input.
type boundedExpansion struct {
	plain       io.Reader
	plainBytes  int64
	packedBytes *int64
	remedy      string
}

func (b *boundedExpansion) Read(p []byte) (int, error) {
	if b.plainBytes > max(freeExpansion, maxExpansion*(*b.packedBytes)) {
		return 0, invalid.Errorf("unzipping it expands more than the limit of %d times; if it is a real table, %s", maxExpansion, b.remedy)
	}
	n, err := b.plain.Read(p)
	b.plainBytes += int64(n)
	return n, err
}

// decompressor undoes one kind of compression. start is the first bytes of packed.
type decompressor func(in input, packed io.Reader, start []byte) (io.Reader, error)

// decompressorFor returns nil unless a file begins as gzip, zstd or bzip2 do.
func decompressorFor(start []byte) decompressor {
	begins := func(signature string) bool { return bytes.HasPrefix(start, []byte(signature)) }
	switch {
	case begins("\x1f\x8b"):
		return openGzip
	case begins("\x28\xb5\x2f\xfd"), begins("\x50\x2a\x4d\x18"): // pzstd begins with a frame to skip
		return openZstd
	case begins("BZh") && bytes.Contains(start, []byte("1AY&SY")):
		return openBzip2
	}
	return nil
}

// unpack returns the bounded content of a compressed stream.
func (open decompressor) unpack(in input, packed io.Reader, start []byte) (*bufio.Reader, error) {
	counted := &countingReader{Reader: packed}
	plain, err := open(in, counted, start)
	return bufio.NewReader(&boundedExpansion{plain: plain, packedBytes: &counted.count, remedy: unpacking.Remedy}), err
}

func openGzip(_ input, packed io.Reader, _ []byte) (io.Reader, error) { return gzip.NewReader(packed) }

func openBzip2(in input, packed io.Reader, _ []byte) (io.Reader, error) {
	return bzip2.NewReader(packed), in.take(bzip2Bytes, unpacking)
}

func openZstd(in input, packed io.Reader, start []byte) (io.Reader, error) {
	var first zstd.Header
	_ = first.Decode(start) // the decoder reports a fault
	window := max(first.WindowSize, usualZstdWindow)
	if first.SingleSegment {
		window = max(first.FrameContentSize, window)
	}
	if window > maxZstdWindow {
		return nil, in.errorf("it was compressed with a window larger than the limit of %d bytes; %s", maxZstdWindow, unpacking.Remedy)
	}
	if err := in.take(2*float64(window), unpacking); err != nil {
		return nil, err
	}
	// On one core the decoder has no goroutines, so it needs no closing.
	return zstd.NewReader(packed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window))
}

// peek returns enough of the content to tell its format.
func peek(in input, content *bufio.Reader) ([]byte, error) {
	start, err := content.Peek(signatureBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, unreadable(in, err)
	}
	return start, nil
}

func unreadable(in input, err error) error {
	if invalid.Is(err) {
		return err
	}
	return in.errorf("%s; save or copy it again", invalid.Reason(err))
}
