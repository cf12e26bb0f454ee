package table

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// fixtures lists the clean table as other programs wrote it. testdata/fixtures.R makes most.
func fixtures(t testing.TB, patterns ...string) (paths []string) {
	t.Helper()
	for _, pattern := range patterns {
		found, _ := filepath.Glob("testdata/" + pattern)
		paths = append(paths, found...)
		if found == nil {
			t.Fatalf("there is no fixture like %s", pattern)
		}
	}
	return paths
}

func contentOf(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func checkClean(t *testing.T, request Request) *Summary {
	t.Helper()
	request.Columns = sampleColumns
	got, summary, err := readAll(t, request, 100)
	if err != nil {
		t.Fatalf("%v: %v", request.Files, err)
	}
	want := &frame.Frame{Columns: [][]float64{{61.5, -0.25, 1e5}, {0, 1, 1}, {1, 0, 1}}, Counts: []float64{2, 1, 1}}
	got.Origins = nil
	if !reflect.DeepEqual(got, want) || summary.Dropped != 1 {
		t.Errorf("%v: got %v and %+v", request.Files, got, summary)
	}
	return summary
}

func checkRefused(t *testing.T, request Request, want string) {
	t.Helper()
	if request.Columns == nil {
		request.Columns = sampleColumns
	}
	if _, _, err := readAll(t, request, 100); !invalid.Is(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("%v: got %v, want %q", request.Files, err, want)
	}
}

func TestEachFormatGivesTheCleanTable(t *testing.T) {
	for _, path := range fixtures(t, "*.dta", "*.xpt", "*.sas7bdat", "*sav", "*.bz2", "*.xlsx", "*.parquet", "seer.txt") {
		file := checkClean(t, Request{Files: []string{path}}).Files[0]
		if want := fmt.Sprintf("%x", sha256.Sum256([]byte(contentOf(t, path)))); file.SHA256 != want {
			t.Errorf("%s has the hash %s, want %s", path, file.SHA256, want)
		}
	}
	checkClean(t, Request{Files: fixtures(t, "seer.dic")})
	checkClean(t, Request{Files: []string{writeFile(t, zipped(contentOf(t, "testdata/version5.xpt")))}})
}

// A cut can fall where the rest is only padding, or where XPORT, which has no count of rows, cannot show it.
func TestAFileCutShortIsNeverReadInPart(t *testing.T) {
	for _, path := range fixtures(t, "strings-115.dta", "labelled-113.dta", "long-strings-118.dta", "version5.xpt", "*.sas7bdat", "*sav", "*.xlsx", "*.parquet") {
		content := contentOf(t, path)
		for n := len(content) - 1; n > 0; n -= 1 + (len(content)-n)/8 {
			_, summary, err := readSampleColumns(t, content[:n])
			if err != nil && !invalid.Is(err) || err == nil && summary.Rows != 4 && (filepath.Ext(path) != ".xpt" || n%cardBytes != 0) {
				t.Errorf("%s cut to %d bytes gives %+v, %v", path, n, summary, err)
			}
		}
	}
}

func TestOtherFormatsGetALineThatConvertsThem(t *testing.T) {
	for name, want := range map[string]string{
		"table.rds": "readRDS", "xz.rds": "readRDS", "table.RData": "load",
	} {
		checkRefused(t, Request{Files: fixtures(t, "refused/"+name)}, want+`("testdata/refused/`+name+`")`)
	}
}

func TestValueLabels(t *testing.T) {
	for _, c := range []struct {
		column  Column
		want    []float64
		dropped int64
		noted   bool
	}{
		{Column{Levels: []string{"St Ives", "Zürich"}}, []float64{1, 0}, 0, false},
		{Column{Levels: []string{"2", "1"}}, []float64{1, 2}, 0, false},
		{Column{}, []float64{1, 2}, 0, true},
		{Column{Missing: []string{"St Ives"}}, []float64{1}, 3, false},
	} {
		c.column.Name = "town"
		frame, summary, err := readAll(t, Request{Files: fixtures(t, "labelled-118.dta"), Columns: []Column{c.column}}, 100)
		if err != nil || !slices.Equal(frame.Columns[0], c.want) || summary.Dropped != c.dropped || (summary.Notes != nil) != c.noted {
			t.Errorf("%+v: got %v, %+v, %v", c.column, frame, summary, err)
		}
	}

	// R's factor(c(0, 1)) becomes the codes 1 and 2, with the labels 0 and 1.
	shifted := labels{1: "0", 2: "1"}
	plain := newColumnReader(Column{Name: "x"}, &ColumnSummary{})
	var found layout
	if err := plain.chooseLabels(shifted, &found); err != nil || found.notes == nil || string(plain.labelled(numberCell(2)).text) != "1" {
		t.Errorf("numeric labels were not used: %v, %v", found.notes, err)
	}
	err := newColumnReader(Column{Name: "x", Levels: []string{"1", "2"}}, &ColumnSummary{}).chooseLabels(labels{1: "2", 2: "1"}, &found)
	if err == nil {
		t.Error("levels that fit both the codes and the labels were accepted")
	}
}

func TestIBMFloats(t *testing.T) {
	for field, want := range map[string]float64{
		"\x00\x00\x00\x00\x00\x00\x00\x00": 0, "\x41\x10\x00\x00\x00\x00\x00\x00": 1,
		"\xc2\x76\xa0": -118.625, "\x40\x19\x99\x99\x99\x99\x99\x9a": 0.1,
	} {
		if got := fromIBM([]byte(field)); got != want {
			t.Errorf("%x is %v, want %v", field, got, want)
		}
	}
	for _, missing := range ".AZ_" {
		if got := fromIBM([]byte{byte(missing), 0, 0, 0, 0, 0, 0, 0}); !math.IsNaN(got) {
			t.Errorf(".%c is %v", missing, got)
		}
	}
}

func parquetOf[T any](t *testing.T, rows []T, options ...parquet.WriterOption) []string {
	t.Helper()
	var content bytes.Buffer
	if err := parquet.Write(&content, rows, options...); err != nil {
		t.Fatal(err)
	}
	return []string{writeFile(t, content.String())}
}

func TestParquetTypesPagesAndGroups(t *testing.T) {
	type row struct {
		Big    uint64  `parquet:"big"`
		Single float32 `parquet:"single"`
		Cents  int64   `parquet:"cents,decimal(2:18)"`
		Word   string  `parquet:"word,dict,zstd"`
		Flag   *bool   `parquet:"flag,optional"`
		Clock  int32   `parquet:"clock,time(millisecond)"`
		List   []int32 `parquet:"list"`
	}
	rows := make([]row, 5000)
	for i := range rows {
		rows[i] = row{Big: 1 << 63, Single: 61.3, Cents: int64(-i), Word: fmt.Sprint("w", i%7), List: []int32{1, 2}}
		if i%2 == 0 {
			rows[i].Flag = new(true)
		}
	}
	files := parquetOf(t, rows, parquet.MaxRowsPerRowGroup(1700), parquet.PageBufferSize(1000))
	columns := []Column{{Name: "cents"}, {Name: "big"}, {Name: "single"}, {Name: "word"}, {Name: "flag"}}
	frame, summary, err := readAll(t, Request{Files: files, Columns: columns}, 999)
	if err != nil || summary.Rows != 2500 || summary.Dropped != 2500 || !summary.Columns[4].Logical() {
		t.Fatalf("got %+v, %v", summary, err)
	}
	if frame.Len() != 2500 {
		t.Fatalf("%d patterns, want 2500", frame.Len())
	}
	for k := range frame.Len() {
		c := frame.Columns
		if c[0][k] != float64(-2*k)/100 || c[1][k] != 1<<63 || c[2][k] != 61.3 || summary.Columns[3].Words[int(c[3][k])] != rows[2*k].Word {
			t.Fatalf("row %d is %v, %v, %v, %v", 2*k+1, c[0][k], c[1][k], c[2][k], c[3][k])
		}
	}
	for _, name := range []string{"clock", "list"} {
		checkRefused(t, Request{Files: files, Columns: []Column{{Name: name}}}, "a formula cannot use")
	}
	checkRefused(t, Request{Files: files, Columns: []Column{{Name: "word", Levels: []string{"w0", "w1"}}}}, `row 3: column "word" has "w2"`)
	retyped := []byte(contentOf(t, "testdata/table.parquet"))
	retyped[449] = 0 // the type of age, in the schema
	checkRefused(t, Request{Files: []string{writeFile(t, string(retyped))}}, "not the one in its schema")
	long := parquetOf(t, []row{{Word: strings.Repeat("x", 5000)}})
	checkRefused(t, Request{Files: long, Columns: []Column{{Name: "word"}}}, "longer than the limit")
}

// Each of these is a huge length, if it falls where a length is due.
func TestDamagedParquetTakesLittleMemory(t *testing.T) {
	content := contentOf(t, "testdata/table.parquet")
	path := filepath.Join(t.TempDir(), "table.parquet")
	for at := 4; at < len(content)-4; at++ {
		for _, length := range []string{"\xfe\xff\xff\xff\x07", "\xfc\xff\xff\xff\xff\x07"} {
			damaged := []byte(content)
			copy(damaged[at:], length)
			_ = os.Remove(path) // truncating a file makes some systems flush it
			if err := os.WriteFile(path, damaged, 0o600); err != nil {
				t.Fatal(err)
			}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, summary, err := readAll(t, Request{Files: []string{path}, Columns: sampleColumns}, 100)
			runtime.ReadMemStats(&after)
			allocated := after.TotalAlloc - before.TotalAlloc
			if allocated > maxParquetPage || err != nil && !invalid.Is(err) || err == nil && summary.Rows != 4 {
				t.Errorf("damage at byte %d takes %d bytes, and gives %+v, %v", at, allocated, summary, err)
			}
		}
	}
}

func TestSheetsAreNeverGuessed(t *testing.T) {
	book := excelize.NewFile()
	for _, name := range []string{"2019", "2020"} {
		if _, err := book.NewSheet(name); err != nil {
			t.Fatal(err)
		}
		for i, line := range strings.Split(strings.TrimSpace(clean), "\n") {
			if err := book.SetSheetRow(name, fmt.Sprint("A", i+1), new(strings.Split(line, ","))); err != nil {
				t.Fatal(err)
			}
		}
	}
	content, err := book.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	files := []string{writeFile(t, content.String())}
	checkRefused(t, Request{Files: files}, "the sheets 2019, 2020 all have the columns")
	checkRefused(t, Request{Files: files, Sheet: "2021"}, `there is no sheet "2021"`)
	checkRefused(t, Request{Files: []string{writeFile(t, clean)}, Sheet: "2020"}, "not an Excel workbook")
	checkClean(t, Request{Files: files, Sheet: "2020"})
}

func TestFilesThatExpandWithoutEndAreRefused(t *testing.T) {
	var book bytes.Buffer
	archive := zip.NewWriter(&book)
	part, _ := archive.Create("xl/workbook.xml")
	if _, err := part.Write(make([]byte, freeExpansion+1)); err != nil || archive.Close() != nil {
		t.Fatal(err)
	}
	for content, want := range map[string]string{
		book.String(): "unzipped, it is larger than the limit",
		zipped(clean + strings.Repeat("\n", 3*maxBlankRows)):                          "blank rows",
		zipped(clean) + strings.Repeat(zipped(strings.Repeat(" ", 2<<20)+"\n"), 1000): "expands more than the limit",
	} {
		checkRefused(t, Request{Files: []string{writeFile(t, content)}}, want)
	}
}

func TestAPreviewFindsTheColumnsUnaided(t *testing.T) {
	paths := fixtures(t, "*.dta", "*.xpt", "*.sas7bdat", "*sav", "*.bz2", "*.parquet", "seer.dic")
	for _, content := range ordinaryFiles {
		paths = append(paths, writeFile(t, content))
	}
	for _, path := range paths {
		previews, err := Preview(path)
		if err != nil || len(previews) < 3 || spelling.Fold(previews[0].Name) != "age" || previews[0].Numbers != 4 ||
			previews[1].Words != 5 || len(previews[1].Values) != 2 || previews[2].Counts != 5 {
			t.Errorf("%.40q: got %+v, %v", contentOf(t, path), previews, err)
		}
	}
}

func FuzzCodebook(f *testing.F) {
	f.Add(contentOf(f, "testdata/seer.dic"))
	export := contentOf(f, "testdata/seer.txt")
	f.Fuzz(func(t *testing.T, codebook string) {
		path := writeFile(t, export)
		if err := os.WriteFile(Companions(path)[0], []byte(codebook), 0o600); err != nil {
			t.Fatal(err)
		}
		_, summary, err := readAll(t, Request{Files: []string{path}, Columns: sampleColumns}, 100)
		if err != nil && !invalid.Is(err) || err == nil && summary.Rows > 5 {
			t.Errorf("got %+v, %v", summary, err)
		}
	})
}
