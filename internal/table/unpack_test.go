package table

import (
	"archive/zip"
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
)

func zstdOf(t testing.TB, content string) string {
	t.Helper()
	w, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		t.Fatal(err)
	}
	return string(w.EncodeAll([]byte(content), nil))
}

// zipOf takes names and contents in turn.
func zipOf(t testing.TB, method uint16, files ...string) string {
	t.Helper()
	var content bytes.Buffer
	archive := zip.NewWriter(&content)
	archive.RegisterCompressor(zstd.ZipMethodWinZip, zstd.ZipCompressor())
	for pair := range slices.Chunk(files, 2) {
		w, err := archive.CreateHeader(&zip.FileHeader{Name: pair[0], Method: method})
		if err == nil {
			_, err = io.WriteString(w, pair[1])
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return content.String()
}

func compressedFiles(t testing.TB) map[string]string {
	t.Helper()
	return map[string]string{
		"zstd":        zstdOf(t, clean),
		"bzip2":       contentOf(t, "testdata/table.csv.bz2"),
		"zip":         zipOf(t, zip.Deflate, "table.csv", clean),
		"zip, stored": zipOf(t, zip.Store, "table.csv", clean),
	}
}

func TestCompressedTables(t *testing.T) {
	files := compressedFiles(t)
	files["zstd in two frames"] = zstdOf(t, clean[:20]) + zstdOf(t, clean[20:])
	files["pzstd"] = "\x50\x2a\x4d\x18\x04\x00\x00\x00size" + files["zstd"]
	files["zip, by zstd"] = zipOf(t, zstd.ZipMethodWinZip, "table.csv", clean)
	files["zip of SPSS"] = zipOf(t, zip.Deflate, "table.sav", contentOf(t, "testdata/table.sav"))
	files["zip with documents"] = zipOf(t, zip.Deflate, "study/", "", "study/README.txt", "a,b", "study/codebook.PDF", "%PDF",
		"study/table.txt", clean, "study/.DS_Store", "x", "__MACOSX/study/._table.txt", "x")
	for name, content := range files {
		t.Run(name, func(t *testing.T) { checkClean(t, Request{Files: []string{writeFile(t, content)}}) })
	}
}

func TestAZipOfSeveralTablesNeedsAChoice(t *testing.T) {
	files := []string{writeFile(t, zipOf(t, zip.Deflate, "2019/cases.csv", "other,columns\n1,2\n", "2020/cases.csv", clean, "2020/all.csv", clean))}
	checkRefused(t, Request{Files: files}, "several files (2019/cases.csv, 2020/cases.csv, 2020/all.csv); choose one in the analysis, as in `sheet: 2019/cases.csv`")
	checkRefused(t, Request{Files: files, Sheet: "cases.csv"}, "several files")
	checkRefused(t, Request{Files: files, Sheet: "2021/cases.csv"}, `has no file "2021/cases.csv"; did you mean`)
	checkClean(t, Request{Files: files, Sheet: "all.csv"})
	summary := checkClean(t, Request{Files: files, Sheet: "2020/cases.csv"})
	if !slices.Contains(summary.Files[0].Guesses, "the table is 2020/cases.csv, in a zip archive") {
		t.Errorf("the choice is not among %q", summary.Files[0].Guesses)
	}
}

func TestWhatCannotBeUnzippedIsNamed(t *testing.T) {
	// changed sets a byte of the file's entry in the archive's list.
	changed := func(at int, to byte) string {
		content := []byte(zipOf(t, zip.Deflate, "table.csv", clean))
		content[bytes.Index(content, []byte("PK\x01\x02"))+at] = to
		return string(content)
	}
	for _, c := range [][2]string{
		{changed(8, 1), "has a password"},
		{changed(10, 9), "such as Deflate64"},
		{zipOf(t, zip.Store, "notes.pdf", "%PDF"), "holds no table"},
		{zipOf(t, zip.Store, "mimetype", "spreadsheet", "content.xml", "<a/>"), "not an xlsx workbook"},
		{zipOf(t, zip.Store, "table.csv.gz", zipped(clean)), "compressed twice"},
		{zipOf(t, zip.Store, "t.sas7bdat", contentOf(t, "testdata/table.sas7bdat")), "save it as a file that is not zipped"},
		{"\x28\xb5\x2f\xfd\x00\xa0", "a window larger than the limit"},
		{sasSignature[:15] + "\x63", "a SAS catalog"},
		{"\x1c\x00\x00\x00\x00\x00\x00\x00ENCRYPTEDSAV", "has a password"},
	} {
		checkRefused(t, Request{Files: []string{writeFile(t, c[0])}}, c[1])
	}
	checkRefused(t, Request{Files: []string{writeFile(t, zstdOf(t, clean))}, Budget: budget.New(testBudget)}, "unzipping it would bring")
}

func TestZstdThatExpandsWithoutEndIsRefused(t *testing.T) {
	endless := strings.Repeat(zstdOf(t, strings.Repeat(" ", 2<<20)), 1000)
	content, err := decompressor(openZstd).unpack(input{}, strings.NewReader(endless), []byte(endless))
	if err != nil {
		t.Fatal(err)
	}
	if n, err := io.Copy(io.Discard, content); n > 2*freeExpansion || !invalid.Is(err) {
		t.Errorf("got %d bytes, and %v", n, err)
	}
}

func TestADamagedCompressedFileIsNeverAnotherTable(t *testing.T) {
	for name, content := range compressedFiles(t) {
		want, _ := linesOf(t, content)
		for at := 10; at < len(content); at += 3 { // past the signatures, without which it is some other file
			if _, err := linesOf(t, content[:at]); !invalid.Is(err) {
				t.Errorf("%s cut to %d bytes gives %v", name, at, err)
			}
			flipped := []byte(content)
			flipped[at] ^= 4
			if got, err := linesOf(t, string(flipped)); !invalid.Is(err) && !slices.Equal(got, want) {
				t.Errorf("%s changed at byte %d gives %q, %v", name, at, got, err)
			}
		}
	}
}

func FuzzCompressed(f *testing.F) {
	for _, content := range compressedFiles(f) {
		f.Add(content)
	}
	f.Fuzz(checkFuzzed)
}
