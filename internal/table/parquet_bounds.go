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
	thriftStop, thriftTrue, thriftFalse, thriftByte = 0, 1, 2, 3
	thriftInt16, thriftInt32, thriftInt64           = 4, 5, 6
	thriftDouble, thriftBytes, thriftList           = 7, 8, 9
	thriftSet, thriftStruct                         = 10, 12
)

// thriftWalker passes over values. Once it has failed it reads zeros, which end every loop.
type thriftWalker struct {
	reader     *bufio.Reader
	failed     bool
	structures int
	// integer hears of each integer field, and how deep its structure is.
	integer func(depth int, field, value int64)
}

func (w *thriftWalker) byte() byte {
	b, err := w.reader.ReadByte()
	if w.failed = w.failed || err != nil; w.failed {
		return 0
	}
	return b
}

func (w *thriftWalker) unsigned() uint64 {
	x, err := binary.ReadUvarint(w.reader)
	if w.failed = w.failed || err != nil; w.failed {
		return 0
	}
	return x
}

func (w *thriftWalker) signed() int64 {
	x := w.unsigned()
	return int64(x>>1) ^ -int64(x&1)
}

func (w *thriftWalker) skip(bytes uint64) {
	if w.failed = w.failed || bytes > maxParquetPage; !w.failed {
		_, err := w.reader.Discard(int(bytes))
		w.failed = err != nil
	}
}

func (w *thriftWalker) value(kind byte, depth int, field int64) {
	if w.failed = w.failed || depth > maxThriftDepth || w.structures > maxParquetStructures; w.failed {
		return
	}
	switch kind {
	case thriftTrue, thriftFalse, thriftByte:
		w.skip(1)
	case thriftInt16, thriftInt32, thriftInt64:
		w.integer(depth, field, w.signed())
	case thriftDouble:
		w.skip(8)
	case thriftBytes:
		w.skip(w.unsigned())
	case thriftList, thriftSet:
		head := w.byte()
		count := uint64(head >> 4)
		if count == 15 {
			count = w.unsigned()
		}
		for ; count > 0 && !w.failed; count-- {
			w.value(head&15, depth+1, 0)
		}
	case thriftStruct:
		w.structures++
		for head, id := w.byte(), int64(0); head&15 != thriftStop; head = w.byte() {
			if id += int64(head >> 4); head>>4 == 0 {
				id = w.signed()
			}
			if head&15 > thriftFalse { // a boolean field is all in its head
				w.value(head&15, depth+1, id)
			}
		}
	default:
		w.failed = true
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
	w := &thriftWalker{reader: bufio.NewReader(io.NewSectionReader(in, in.size-8-length, length)), integer: func(int, int64, int64) {}}
	if w.value(thriftStruct, 0, 0); w.failed {
		return errLength
	}
	return nil
}

func checkParquetPages(in input, chunk *format.ColumnMetaData) error {
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	var stored, largest int64
	w := &thriftWalker{reader: bufio.NewReader(io.NewSectionReader(in, start, chunk.TotalCompressedSize)), integer: func(depth int, field, value int64) {
		const unpackedBytes, storedBytes, values = 2, 3, 1
		if depth == 1 && field == storedBytes {
			stored = value
		}
		if depth == 1 && field == unpackedBytes || depth == 2 && field == values {
			largest = max(largest, value)
		}
	}}
	for _, err := w.reader.Peek(1); err == nil; _, err = w.reader.Peek(1) {
		stored, w.structures = 0, 0
		if w.value(thriftStruct, 0, 0); !w.failed && max(largest, stored) > maxParquetPage {
			return in.errorf("it has a page larger than the limit of %d bytes; save it again with smaller pages", maxParquetPage)
		}
		if w.skip(uint64(stored)); w.failed {
			return errLength
		}
	}
	return nil
}
