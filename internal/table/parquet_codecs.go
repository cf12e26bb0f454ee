package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

var errNoRoom = errors.New("a page unpacks to more than its header says")

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
})

// decompress unpacks a page into room, or returns errNoRoom. The library's codecs would take as much as the page asked for.
func decompress(codec format.CompressionCodec, room, packed []byte) ([]byte, error) {
	switch codec {
	case format.Lz4, format.Lz4Raw:
		if codec == format.Lz4 && unpackHadoopLZ4(room, packed) {
			return room, nil
		}
		n, err := lz4.UncompressBlock(packed, room) // older Arrow gave raw blocks Hadoop's code
		return room[:max(n, 0)], err
	case format.Snappy:
		if claimed, _ := binary.Uvarint(packed); claimed > uint64(len(room)) {
			return nil, errNoRoom
		}
	case format.Gzip:
		stream, err := gzip.NewReader(bytes.NewReader(packed))
		if err != nil {
			return nil, err
		}
		return readWhole(stream, room)
	case format.Brotli:
		return readWhole(brotli.NewReader(bytes.NewReader(packed)), room)
	case format.Zstd:
		return unpackZstd(room, packed)
	}
	return parquet.LookupCompressionCodec(codec).Decode(room, packed)
}

func readWhole(stream io.Reader, room []byte) ([]byte, error) {
	n, atEOF, err := fillFrom(stream, room)
	if atEOF || err != nil {
		return room[:n], err
	}
	more, _, err := fillFrom(stream, make([]byte, 1))
	if more > 0 {
		return nil, errNoRoom
	}
	return room, err
}

func unpackZstd(room, packed []byte) ([]byte, error) {
	decoder, err := zstdDecoder()
	if err != nil {
		return nil, err
	}
	values, err := decoder.DecodeAll(packed, room[:0])
	if errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		return nil, errNoRoom
	}
	return values, err
}

// unpackHadoopLZ4 reports whether packed is blocks that just fill values. Each has its
// unpacked length, and then pieces that each have their packed length, all big-endian.
func unpackHadoopLZ4(values, packed []byte) bool {
	length := func(most int) (int, bool) {
		if len(packed) < 4 {
			return 0, false
		}
		n := int64(binary.BigEndian.Uint32(packed))
		packed = packed[4:]
		return int(n), n <= int64(most)
	}
	for len(values) > 0 {
		size, ok := length(len(values))
		if !ok {
			return false
		}
		for block := values[:size]; len(block) > 0; {
			stored, ok := length(len(packed) - 4)
			if !ok {
				return false
			}
			n, err := lz4.UncompressBlock(packed[:stored], block)
			if err != nil {
				return false
			}
			packed, block = packed[stored:], block[n:]
		}
		values = values[size:]
	}
	return true
}
