package table

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
)

// These files are put together byte by byte from the format's specification, so no writer's habits are shared.

func thriftOf(t testing.TB, value any) []byte {
	t.Helper()
	encoded, err := thrift.Marshal(new(thrift.CompactProtocol), value)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

// parquetWithPages has one optional column x of 32-bit integers.
func parquetWithPages(t testing.TB, codec format.CompressionCodec, rows int64, pages ...[]byte) string {
	t.Helper()
	chunk := slices.Concat(pages...)
	footer := thriftOf(t, &format.FileMetaData{
		Version: 1, NumRows: rows,
		Schema: []format.SchemaElement{
			{Name: "schema", NumChildren: thrift.New[int32](1)},
			{Name: "x", Type: thrift.New(format.Int32), RepetitionType: thrift.New(format.Optional)},
		},
		RowGroups: []format.RowGroup{{NumRows: rows, Columns: []format.ColumnChunk{{MetaData: format.ColumnMetaData{
			Type: format.Int32, PathInSchema: []string{"x"}, Codec: codec, NumValues: rows, DataPageOffset: 4, TotalCompressedSize: int64(len(chunk)),
		}}}}},
	})
	return "PAR1" + string(chunk) + string(footer) + string(binary.LittleEndian.AppendUint32(nil, uint32(len(footer)))) + "PAR1"
}

func pageV1(t testing.TB, values, size int32, stored string) []byte {
	t.Helper()
	return append(thriftOf(t, &format.PageHeader{
		Type: format.DataPage, UncompressedPageSize: size, CompressedPageSize: int32(len(stored)),
		DataPageHeader: thrift.New(format.DataPageHeader{NumValues: values, DefinitionLevelEncoding: format.RLE, RepetitionLevelEncoding: format.RLE}),
	}), stored...)
}

// nullPageV2 has one null, and so no values to compress.
func nullPageV2(t testing.TB) []byte {
	t.Helper()
	return append(thriftOf(t, &format.PageHeader{
		Type: format.DataPageV2, UncompressedPageSize: 2, CompressedPageSize: 2,
		DataPageHeaderV2: thrift.New(format.DataPageHeaderV2{NumValues: 1, NumNulls: 1, NumRows: 1, DefinitionLevelsByteLength: 2}),
	}), 2, 0)
}

// sevenAndEight is a page's 14 bytes: the length of its levels, a run of two that are defined, and the values.
const sevenAndEight = "\x02\x00\x00\x00\x04\x01" + "\x07\x00\x00\x00\x08\x00\x00\x00"

// literalLZ4 is a block of fewer than 15 bytes, with no matches.
func literalLZ4(text string) string { return string([]byte{byte(len(text) << 4)}) + text }

func bigEndian(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }

func unusualParquet(t testing.TB) map[string]string {
	t.Helper()
	piece := func(text string) string { return bigEndian(len(text)+1) + literalLZ4(text) }
	one := func(codec format.CompressionCodec, stored string) string {
		return parquetWithPages(t, codec, 2, pageV1(t, 2, 14, stored))
	}
	head, tail := sevenAndEight[:6], sevenAndEight[6:]
	return map[string]string{
		"raw LZ4":                 one(format.Lz4Raw, literalLZ4(sevenAndEight)),
		"raw LZ4 called Hadoop's": one(format.Lz4, literalLZ4(sevenAndEight)),
		"Hadoop's LZ4":            one(format.Lz4, bigEndian(14)+piece(sevenAndEight)),
		"Hadoop's LZ4 in blocks":  one(format.Lz4, bigEndian(6)+piece(head)+bigEndian(8)+piece(tail)),
		"Hadoop's LZ4 in pieces":  one(format.Lz4, bigEndian(14)+piece(head)+piece(tail)),
		"a page with no rows":     parquetWithPages(t, format.Uncompressed, 2, pageV1(t, 0, 0, ""), pageV1(t, 2, 14, sevenAndEight)),
		"a page with only a null": parquetWithPages(t, format.Snappy, 3, nullPageV2(t), pageV1(t, 2, 14, "\x0e\x34"+sevenAndEight)),
	}
}

func TestUnusualParquetPagesAreRead(t *testing.T) {
	for name, content := range unusualParquet(t) {
		checkGuesses(t, []guessCase{{name: name, content: content, values: []float64{7, 8}}})
	}
	checkGuesses(t, []guessCase{
		{name: "damaged LZ4", content: parquetWithPages(t, format.Lz4Raw, 2, pageV1(t, 2, 14, "\x1f\x00\xff\xff")), refusal: "damaged"},
		{name: "LZO", content: parquetWithPages(t, format.LZO, 2, pageV1(t, 2, 14, "...")), refusal: "compressed with LZO"},
	})
}

func TestPartitionsAreUnescapedOrMissing(t *testing.T) {
	content := unusualParquet(t)["raw LZ4"]
	var files []string
	for _, value := range []string{"St%20Ives", nullPartition} {
		folder := filepath.Join(t.TempDir(), "town="+value, "x=1")
		files = append(files, filepath.Join(folder, "0.parquet"))
		if err := os.MkdirAll(folder, 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(files[len(files)-1], []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	frame, summary, err := readAll(t, Request{Files: files, Columns: []Column{{Name: "x"}, {Name: "town"}}}, 10)
	if err != nil || !slices.Equal(frame.Columns[0], []float64{7, 8}) || summary.Columns[1].Words[0] != "St Ives" || summary.Dropped != 2 || summary.Notes != nil {
		t.Errorf("got %v, %+v, %v", frame, summary, err)
	}
}

func FuzzParquet(f *testing.F) {
	for _, content := range unusualParquet(f) {
		f.Add(content)
	}
	f.Add(contentOf(f, "testdata/table.parquet"))
	f.Fuzz(func(t *testing.T, content string) {
		path := writeFile(t, content)
		for _, columns := range [][]Column{{{Name: "x"}}, sampleColumns} {
			if _, _, err := readAll(t, Request{Files: []string{path}, Columns: columns, Budget: budget.New(testBudget)}, 100); err != nil && !invalid.Is(err) {
				t.Errorf("got %v", err)
			}
		}
	})
}
