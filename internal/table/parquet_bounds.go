package table

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/parquet-go/parquet-go/format"
)

// The Parquet decoder allocates whatever a length in the file asks for, and
// running out of memory cannot be recovered from. So the footer and the pages'
// headers are walked first, without keeping anything.
const (
	maxParquetPage       = 256 << 20 // bytes, or values
	maxParquetStructures = 1 << 22
	maxThriftDepth       = 32
)

var errLength = errors.New("a length in it is impossible")

// The types of Thrift's compact protocol.
const (
	thriftStop   = 0
	thriftTrue   = 1
	thriftFalse  = 2
	thriftByte   = 3
	thriftInt16  = 4
	thriftInt32  = 5
	thriftInt64  = 6
	thriftDouble = 7
	thriftBytes  = 8
	thriftList   = 9
	thriftSet    = 10
	thriftStruct = 12
)

// thriftWalker passes over values. Once it has failed it reads zeros, which end every loop.
type thriftWalker struct {
	reader     *bufio.Reader
	failed     bool
	structures int
	// items counts those of lists, and skipped the bytes of strings.
	items, skipped int
	// integer is called with each 32-bit integer field, and the depth of its structure.
	integer func(depth int, field, value int64)
}

func (w *thriftWalker) more() bool {
	_, err := w.reader.Peek(1)
	return err == nil
}

func (w *thriftWalker) byte() byte {
	b, err := w.reader.ReadByte()
	w.failed = w.failed || err != nil
	if w.failed {
		return 0
	}
	return b
}

func (w *thriftWalker) unsigned() uint64 {
	x, err := binary.ReadUvarint(w.reader)
	w.failed = w.failed || err != nil
	if w.failed {
		return 0
	}
	return x
}

// signed undoes the zigzag encoding.
func (w *thriftWalker) signed() int64 {
	x := w.unsigned()
	return int64(x>>1) ^ -int64(x&1)
}

func (w *thriftWalker) skip(bytes uint64) {
	w.failed = w.failed || bytes > maxParquetPage
	if !w.failed {
		n, err := w.reader.Discard(int(bytes))
		w.skipped += n
		w.failed = err != nil
	}
}

func (w *thriftWalker) value(kind byte, depth int, field int64) {
	w.failed = w.failed || depth > maxThriftDepth || w.structures > maxParquetStructures
	if w.failed {
		return
	}
	switch kind {
	case thriftTrue, thriftFalse, thriftByte:
		w.skip(1)
	case thriftInt16, thriftInt64:
		w.signed()
	case thriftInt32:
		w.integer(depth, field, w.signed())
	case thriftDouble:
		w.skip(8)
	case thriftBytes:
		w.skip(w.unsigned())
	case thriftList, thriftSet:
		w.list(depth)
	case thriftStruct:
		w.structure(depth)
	default:
		w.failed = true
	}
}

// list reads a byte with the count in its high half and the items' type in its low half, and then the items.
func (w *thriftWalker) list(depth int) {
	head := w.byte()
	count := uint64(head >> 4)
	kind := head & 15
	if count == 15 { // too many for half a byte
		count = w.unsigned()
	}
	for ; count > 0 && !w.failed; count-- {
		w.items++
		w.value(kind, depth+1, 0)
	}
}

// structure reads fields. Each begins with a byte that has the step from the
// previous field's id in its high half, and the type in its low half.
func (w *thriftWalker) structure(depth int) {
	w.structures++
	var id int64
	for {
		head := w.byte()
		delta := int64(head >> 4)
		kind := head & 15
		if kind == thriftStop {
			return
		}
		if delta == 0 { // the id follows in full
			id = w.signed()
		} else {
			id += delta
		}
		w.failed = w.failed || id != int64(int16(id))
		if kind != thriftTrue && kind != thriftFalse { // a boolean field's type is its value
			w.value(kind, depth+1, id)
		}
	}
}

func checkParquetFooter(in input) error {
	var tail [8]byte
	if _, err := in.ReadAt(tail[:], in.size-8); err != nil {
		return err
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if string(tail[4:]) != "PAR1" || length > min(in.size-8, maxParquetPage) {
		return errors.New("it has no footer")
	}
	footer := io.NewSectionReader(in, in.size-8-length, length)
	w := &thriftWalker{reader: bufio.NewReader(footer), integer: func(int, int64, int64) {}}
	w.value(thriftStruct, 0, 0)
	if w.failed {
		return errLength
	}
	return takeFooter(in, footer, w)
}

func chunkBytes(in input, chunk *format.ColumnMetaData) io.Reader {
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	return io.NewSectionReader(in, start, chunk.TotalCompressedSize)
}

// checkParquetPages returns the most bytes of strings that a page's header has.
func checkParquetPages(in input, chunk *format.ColumnMetaData) (headerBytes int, _ error) {
	var stored, largest int64
	w := &thriftWalker{reader: bufio.NewReader(chunkBytes(in, chunk))}
	w.integer = func(depth int, field, value int64) {
		// Field ids: two of the PageHeader, and one of the data or dictionary header inside it.
		const unpackedBytes, storedBytes, values = 2, 3, 1
		if depth == 1 && field == storedBytes {
			stored = value
		}
		if depth == 1 && field == unpackedBytes || depth == 2 && field == values {
			largest = max(largest, value)
		}
	}
	for w.more() {
		stored, w.structures, w.skipped = 0, 0, 0
		w.value(thriftStruct, 0, 0)
		headerBytes = max(headerBytes, w.skipped)
		if !w.failed && max(largest, stored) > maxParquetPage {
			return 0, in.errorf("it has a page larger than the limit of %d bytes; save it again with smaller pages", maxParquetPage)
		}
		w.skip(uint64(stored))
		if w.failed {
			return 0, errLength
		}
	}
	return headerBytes, nil
}
