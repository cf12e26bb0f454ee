package table

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
)

const testBudget = 8 << 20

// readWithin also returns all that was allocated, garbage included.
func readWithin(t *testing.T, request Request) (allocated uint64, _ error) {
	t.Helper()
	request.Budget = budget.New(testBudget)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := Read(t.Context(), request, func(Window) error { return nil })
	runtime.ReadMemStats(&after)
	if err := request.Budget.Take(testBudget, budget.Use{}); err != nil {
		t.Errorf("the reader did not give back all that it took: %v", err)
	}
	return after.TotalAlloc - before.TotalAlloc, err
}

func TestOrdinaryFilesAreReadWithinASmallBudget(t *testing.T) {
	for _, path := range fixtures(t, "*.dta", "*.xpt", "*.sas7bdat", "*sav", "*.bz2", "*.xlsx", "*.parquet", "seer.txt") {
		checkClean(t, Request{Files: []string{path}, Budget: budget.New(testBudget)})
	}
}

func TestEveryParquetCodecAndEncodingIsReadWithinASmallBudget(t *testing.T) {
	type row struct {
		Plain    float64 `parquet:"plain,optional"`
		Delta    int64   `parquet:"delta,delta"`
		Indexed  string  `parquet:"indexed,dict"`
		Prefixed string  `parquet:"prefixed,delta"`
		Word     string  `parquet:"word"`
		Logical  bool    `parquet:"logical"`
	}
	rows := make([]row, 1000)
	for i := range rows {
		word := fmt.Sprint("word", i%7)
		rows[i] = row{Plain: float64(1 + i), Delta: int64(i * i), Indexed: word, Prefixed: word, Word: word, Logical: i%3 == 0}
	}
	columns := []Column{{Name: "plain"}, {Name: "delta"}, {Name: "indexed"}, {Name: "prefixed"}, {Name: "word"}, {Name: "logical"}}
	for i, codec := range []compress.Codec{&parquet.Uncompressed, &parquet.Snappy, &parquet.Gzip, &parquet.Brotli, &parquet.Zstd, &parquet.Lz4Raw} {
		var file bytes.Buffer
		if err := parquet.Write(&file, rows, parquet.Compression(codec), parquet.DataPageVersion(1+i%2)); err != nil {
			t.Fatal(err)
		}
		got, _, err := readAll(t, Request{Files: []string{writeFile(t, file.String())}, Columns: columns, Budget: budget.New(testBudget)}, 2000)
		if err != nil || got.Len() != len(rows) || got.Columns[1][999] != 999*999 || !slices.Equal(got.Columns[2], got.Columns[3]) {
			t.Errorf("%s: %v", codec, err)
		}
	}
}

func packed(t *testing.T, codec compress.Codec, content string) string {
	t.Helper()
	stored, err := codec.Encode(nil, []byte(content))
	if err != nil {
		t.Fatal(err)
	}
	return string(stored)
}

func TestAPageWhoseHeaderUnderstatesItsSizeIsRead(t *testing.T) {
	for _, codec := range []compress.Codec{&parquet.Snappy, &parquet.Gzip, &parquet.Brotli, &parquet.Zstd} {
		content := parquetWithPages(t, codec.CompressionCodec(), 2, pageV1(t, 2, 3, packed(t, codec, sevenAndEight)))
		checkGuesses(t, []guessCase{{name: codec.String(), content: content, values: []float64{7, 8}}})
	}
}

func varints(values ...uint64) string {
	var encoded []byte
	for _, x := range values {
		encoded = binary.AppendUvarint(encoded, x)
	}
	return string(encoded)
}

// parquetWithColumn has one uncompressed, required column x of two rows.
func parquetWithColumn(t *testing.T, kind format.Type, encoding format.Encoding, values string) string {
	t.Helper()
	size := int32(len(values))
	chunk := string(thriftOf(t, &format.PageHeader{
		Type: format.DataPage, UncompressedPageSize: size, CompressedPageSize: size,
		DataPageHeader: thrift.New(format.DataPageHeader{NumValues: 2, Encoding: encoding}),
	})) + values
	return parquetWithFooter(t, chunk, &format.FileMetaData{
		NumRows: 2,
		Schema: []format.SchemaElement{
			{Name: "schema", NumChildren: thrift.New[int32](1)},
			{Name: "x", Type: thrift.New(kind), RepetitionType: thrift.New(format.Required)},
		},
		RowGroups: []format.RowGroup{{NumRows: 2, Columns: []format.ColumnChunk{{MetaData: format.ColumnMetaData{
			Type: kind, PathInSchema: []string{"x"}, NumValues: 2, DataPageOffset: 4, TotalCompressedSize: int64(len(chunk)),
		}}}}},
	})
}

func parquetWithFooter(t *testing.T, pages string, metadata *format.FileMetaData) string {
	t.Helper()
	footer := thriftOf(t, metadata)
	return "PAR1" + pages + string(footer) + string(binary.LittleEndian.AppendUint32(nil, uint32(len(footer)))) + "PAR1"
}

func deltasOf(t *testing.T, values []int32) string {
	t.Helper()
	encoded, err := parquet.DeltaBinaryPacked.EncodeInt32(nil, values)
	if err != nil {
		t.Fatal(err)
	}
	return string(encoded)
}

func oversizedParquet(t *testing.T) map[string]string {
	t.Helper()
	const many = 100 << 20
	longRun := varints(many<<1) + "\x01"
	levels := string(binary.LittleEndian.AppendUint32(nil, uint32(len(longRun)))) + longRun
	dictionary := thriftOf(t, &format.PageHeader{Type: format.DictionaryPage, DictionaryPageHeader: thrift.New(format.DictionaryPageHeader{NumValues: many})})

	const length, repeats = 1 << 16, 2000
	prefixes := slices.Repeat([]int32{length}, repeats)
	suffixes := make([]int32, repeats)
	prefixes[0], suffixes[0] = 0, length
	prefixed := deltasOf(t, prefixes) + deltasOf(t, suffixes) + strings.Repeat("a", length)

	nested := slices.Repeat([]format.SchemaElement{{Name: "g", NumChildren: thrift.New[int32](1)}}, 4000)
	files := map[string]string{
		"a page that says it is large": parquetWithPages(t, format.Snappy, 2, pageV1(t, 2, many, "...")),
		"a long run of levels":         parquetWithPages(t, format.Uncompressed, 2, pageV1(t, 2, int32(len(levels)), levels)),
		"a large dictionary":           parquetWithPages(t, format.Uncompressed, 2, dictionary, pageV1(t, 2, 14, sevenAndEight)),
		"a long run of indexes":        parquetWithColumn(t, format.Int32, format.RLEDictionary, "\x01"+longRun),
		"a long run of logicals":       parquetWithColumn(t, format.Boolean, format.RLE, levels),
		"many deltas":                  parquetWithColumn(t, format.Int64, format.DeltaBinaryPacked, varints(128, 4, many, 0)),
		"long lengths":                 parquetWithColumn(t, format.ByteArray, format.DeltaLengthByteArray, deltasOf(t, []int32{many, many})),
		"a repeated prefix":            parquetWithColumn(t, format.ByteArray, format.DeltaByteArray, prefixed),
		"many row groups":              parquetWithFooter(t, "\x15", &format.FileMetaData{RowGroups: make([]format.RowGroup, 20_000)}),
		"deeply nested groups":         parquetWithFooter(t, "\x15", &format.FileMetaData{Schema: nested}),
	}
	zeros := strings.Repeat("\x00", testBudget)
	for _, codec := range []compress.Codec{&parquet.Snappy, &parquet.Gzip, &parquet.Brotli, &parquet.Zstd} {
		files["a page that unpacks far, by "+codec.String()] = parquetWithPages(t, codec.CompressionCodec(), 2, pageV1(t, 2, 14, packed(t, codec, zeros)))
	}
	return files
}

// workbookWithParts has some sheets that are all one part, whose header is x.
func workbookWithParts(t *testing.T, sheets int, rows, sharedStrings, numberFormat string) string {
	t.Helper()
	const (
		main  = ` xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"`
		links = `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`
		kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
	)
	var list strings.Builder
	for i := range sheets {
		fmt.Fprintf(&list, `<sheet name="s%d" r:id="one"/>`, i)
	}
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for name, content := range map[string]string{
		"_rels/.rels":                links + `<Relationship Id="book" Type="` + kinds + `/officeDocument" Target="xl/workbook.xml"/></Relationships>`,
		"xl/_rels/workbook.xml.rels": links + `<Relationship Id="one" Target="worksheets/sheet1.xml"/></Relationships>`,
		"xl/workbook.xml":            `<workbook` + main + ` xmlns:r="` + kinds + `"><sheets>` + list.String() + `</sheets></workbook>`,
		"xl/worksheets/sheet1.xml":   `<worksheet` + main + `><sheetData><row r="1"><c t="str"><v>x</v></c></row>` + rows + `</sheetData></worksheet>`,
		"xl/sharedStrings.xml":       `<sst` + main + `>` + sharedStrings + `</sst>`,
		"xl/styles.xml": `<styleSheet` + main + `><numFmts><numFmt numFmtId="200" formatCode="` + numberFormat + `"/></numFmts>` +
			`<cellXfs><xf/><xf numFmtId="200"/></cellXfs></styleSheet>`,
	} {
		part, _ := archive.Create(name) // a buffer cannot fail
		_, _ = part.Write([]byte(content))
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func oversizedWorkbooks(t *testing.T) map[string]string {
	t.Helper()
	long := "<si><t>" + strings.Repeat("a", 100_000) + "</t></si>"
	const shared = `<c t="s"><v>0</v></c>`
	return map[string]string{
		"a large part":             workbookWithParts(t, 1, strings.Repeat(" ", testBudget), "", ""),
		"many shared strings":      workbookWithParts(t, 1, "", strings.Repeat("<si/>", 200_000), ""),
		"many uses of a long one":  workbookWithParts(t, 1, "<row>"+strings.Repeat(shared, 1000)+"</row>", long, ""),
		"the same in a late row":   workbookWithParts(t, 1, `<row r="900">`+strings.Repeat(shared, 1000)+"</row>", long, ""),
		"one row in many pieces":   workbookWithParts(t, 1, strings.Repeat(`<row r="2">`+shared+"</row>", 1000), long, ""),
		"a format that repeats":    workbookWithParts(t, 1, `<row><c t="s" s="1"><v>0</v></c></row>`, long, strings.Repeat("@", 1000)),
		"many attributes":          workbookWithParts(t, 1, "<row"+strings.Repeat(` a=""`, 200_000)+"/>", "", ""),
		"deep nesting":             workbookWithParts(t, 1, strings.Repeat("<a>", 200_000), "", ""),
		"a far cell in each sheet": workbookWithParts(t, 100, `<row><c r="XFD2"><v>1</v></c></row>`, "", ""),
	}
}

func numberedLines(count int, format string) string {
	var lines strings.Builder
	for i := range count {
		fmt.Fprintf(&lines, format, i)
	}
	return lines.String()
}

func oversizedText() map[string]string {
	padding := strings.Repeat("a", 200_000)
	return map[string]string{
		"long words":     zipped("x\n" + numberedLines(40, "a%d"+padding+"\n")),
		"padded rows":    zipped("x\n" + numberedLines(20, "%d"+strings.Repeat(",", 90_000)+"\n")),
		"different rows": "x\n" + numberedLines(100_000, "%d\n"),
	}
}

// stataWithLabels gives a fixture one more set of value labels, which all share one long text.
func stataWithLabels(t *testing.T, count int) string {
	t.Helper()
	const nameAndPadding, textBytes = 33 + 3, 1000
	set := make([]byte, 4+nameAndPadding)
	set = binary.LittleEndian.AppendUint32(set, uint32(count))
	set = binary.LittleEndian.AppendUint32(set, textBytes)
	set = slices.Concat(set, make([]byte, 4*count)) // the offsets
	for code := range count {
		set = binary.LittleEndian.AppendUint32(set, uint32(code))
	}
	return contentOf(t, "testdata/labelled-113.dta") + string(set) + strings.Repeat("a", textBytes)
}

func checkOverBudget(t *testing.T, name string, request Request) {
	t.Helper()
	allocated, err := readWithin(t, request)
	if !invalid.Is(err) || !strings.Contains(err.Error(), "the limit is 8 MiB") || !strings.Contains(err.Error(), request.Files[0]) {
		t.Errorf("%s: got %.300v", name, err)
	}
	// Readers make garbage, and Brotli has a window.
	if allocated > 8*testBudget {
		t.Errorf("%s: %d MiB were allocated", name, allocated>>20)
	}
}

func TestAFileThatWouldTakeTooMuchIsRefusedBeforeItDoes(t *testing.T) {
	others := map[string]string{"many value labels": stataWithLabels(t, 100_000)}
	for _, files := range []map[string]string{oversizedParquet(t), oversizedWorkbooks(t), oversizedText(), others} {
		for name, content := range files {
			checkOverBudget(t, name, Request{Files: []string{writeFile(t, content)}, Columns: []Column{{Name: "x"}}})
		}
	}
	clusters := writeFile(t, "x,id\n"+numberedLines(100_000, "NA,%d\n"))
	checkOverBudget(t, "many clusters", Request{Files: []string{clusters}, Columns: []Column{{Name: "x"}}, Design: &Design{Cluster: &Column{Name: "id"}}})
}

// Otherwise the walk would pass over bytes that the library takes for the next header.
func TestAPageIsWalkedByTheLengthThatTheLibraryReads(t *testing.T) {
	page := pageV1(t, 2, 14, sevenAndEight)
	stop := len(page) - len(sevenAndEight) - 1
	wideLength := []byte{thriftInt64, 3 << 1, 50 << 1} // field 3 again
	content := parquetWithPages(t, format.Uncompressed, 2, slices.Insert(page, stop, wideLength...))
	checkGuesses(t, []guessCase{{name: "a second length", content: content, values: []float64{7, 8}}})
}
