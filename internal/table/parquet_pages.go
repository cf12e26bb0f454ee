package table

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/bdfusion/bdf/internal/budget"
)

// Pages are unpacked here, and only decoded by the library. It lacks Hadoop's LZ4, fails
// on a page with nothing in it, and takes all memory on a page that unpacks to more than it should.

var errPage = errors.New("a page does not match its header")

// plainChunks returns a chunk for each of a file's columns, which decodes any number of unpacked pages.
func plainChunks(file *parquet.File) ([]parquet.ColumnChunk, error) {
	var group format.RowGroup
	for _, c := range file.Metadata().RowGroups[0].Columns {
		described := format.ColumnMetaData{Type: c.MetaData.Type, PathInSchema: c.MetaData.PathInSchema}
		group.Columns = append(group.Columns, format.ColumnChunk{MetaData: described})
	}
	metadata := format.FileMetaData{Version: 1, Schema: file.Metadata().Schema, RowGroups: []format.RowGroup{group}}
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &metadata)
	if err != nil {
		return nil, err
	}
	magic := []byte("PAR1")
	content := slices.Concat(magic, footer, binary.LittleEndian.AppendUint32(nil, uint32(len(footer))), magic)
	plain, err := parquet.OpenFile(bytes.NewReader(content), int64(len(content)), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, err
	}
	for i := range group.Columns {
		plain.Metadata().RowGroups[0].Columns[i].MetaData.TotalCompressedSize = math.MaxInt64
	}
	return plain.RowGroups()[0].ColumnChunks(), nil
}

// unpackedChunk is a column's chunk whose pages come from elsewhere.
type unpackedChunk struct {
	*parquet.FileColumnChunk
	pages *unpacker
}

func (c unpackedChunk) Pages() parquet.Pages { return c.PagesFrom(c.pages) }

// unpacker gives a chunk's pages as they would be stored without compression, and leaves out those with no rows.
type unpacker struct {
	column  *parquet.Column
	codec   format.CompressionCodec
	content *bufio.Reader
	headers *thrift.Decoder
	// pending is the rest of the current page, and offset counts the bytes before it.
	pending        bytes.Buffer
	offset         int64
	stored, values []byte
	// These are the budget's shares for a page as it is stored and unpacked, for one decoded, and for the dictionary.
	buffers, decoded, dictionary *budget.Budget
}

// newUnpacker takes a chunk that checkParquetPages has passed.
func newUnpacker(in input, column *parquet.Column, chunk *format.ColumnMetaData, share *budget.Budget) *unpacker {
	content := bufio.NewReader(chunkBytes(in, chunk))
	return &unpacker{
		column: column, codec: chunk.Codec, content: content, headers: thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(content)),
		buffers: share.Share(), decoded: share.Share(), dictionary: share.Share(),
	}
}

// ReadAt serves only a reader that goes forward, as the library's does unless a dictionary is missing.
func (u *unpacker) ReadAt(to []byte, offset int64) (int, error) {
	if offset != u.offset {
		return 0, errors.New("a page has no dictionary")
	}
	for u.pending.Len() == 0 {
		if err := u.nextPage(); err != nil {
			return 0, err
		}
	}
	n, err := u.pending.Read(to)
	u.offset += int64(n)
	return n, err
}

func (u *unpacker) nextPage() error {
	header, err := u.readStored()
	if err != nil {
		return err
	}
	levels, packed := 0, true // a page of version 2 does not pack its levels
	v1, v2 := header.DataPageHeader, header.DataPageHeaderV2
	switch {
	case v1.Valid && v1.V.NumValues == 0, v2.Valid && v2.V.NumValues == 0:
		return nil
	case v2.Valid:
		levels = int(v2.V.DefinitionLevelsByteLength) + int(v2.V.RepetitionLevelsByteLength)
		packed = !v2.V.IsCompressed.Valid || v2.V.IsCompressed.V
	}
	if levels < 0 || levels > min(len(u.stored), int(header.UncompressedPageSize)) {
		return errPage
	}
	values := u.stored[levels:]
	if packed && u.codec != format.Uncompressed {
		if values, err = u.unpack(values, int(header.UncompressedPageSize)-levels); err != nil {
			return err
		}
	}
	header.CRC = 0
	header.CompressedPageSize = int32(levels + len(values))
	encoded, err := thrift.Marshal(new(thrift.CompactProtocol), header)
	if err != nil {
		return err
	}
	for _, part := range [][]byte{encoded, u.stored[:levels], values} {
		u.pending.Write(part)
	}
	share := u.decoded
	if header.Type == format.DictionaryPage {
		share = u.dictionary
	}
	return takeDecoded(share, u.column, header, u.pending.Bytes()[len(encoded):])
}

func (u *unpacker) readStored() (*format.PageHeader, error) {
	header := &format.PageHeader{}
	if err := u.headers.Decode(header); err != nil {
		return nil, err
	}
	stored, unpacked := int(header.CompressedPageSize), int(header.UncompressedPageSize)
	if min(stored, unpacked) < 0 || max(stored, unpacked) > maxParquetPage {
		return nil, errLength
	}
	if err := u.takeBuffers(stored); err != nil {
		return nil, err
	}
	u.stored = slices.Grow(u.stored[:0], stored)[:stored]
	if _, err := io.ReadFull(u.content, u.stored); err != nil {
		return nil, err
	}
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(u.stored) {
		return nil, errors.New("a page's checksum is wrong")
	}
	return header, nil
}

// unpack gives a page more room if its header understates its size.
func (u *unpacker) unpack(packed []byte, size int) ([]byte, error) {
	if size == 0 { // some writers then store nothing, which no codec takes
		return nil, nil
	}
	for {
		if err := u.takeBuffers(len(u.stored) + size); err != nil {
			return nil, err
		}
		u.values = slices.Grow(u.values[:0], size)[:size]
		values, err := decompress(u.codec, u.values, packed)
		if !errors.Is(err, errNoRoom) || size == maxParquetPage {
			return values, err
		}
		size = min(8*size, maxParquetPage)
	}
}

func (u *unpacker) takeBuffers(pageBytes int) error {
	return u.buffers.Grow(pageCopies*float64(pageBytes), parquetPages)
}
