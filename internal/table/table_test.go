package table

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
)

func writeFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "table.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func readAll(t testing.TB, request Request, window int) (*frame.Frame, *Summary, error) {
	t.Helper()
	all := frame.New(len(request.Columns), 0)
	summary, err := read(t.Context(), request, pace{window: window, cores: 2, batchBytes: 1 << 10}, func(w Window) error { all.Append(w.Frame); return nil })
	return all, summary, err
}

var sampleColumns = []Column{{Name: "age"}, {Name: "town", Levels: []string{"Zürich", "St Ives"}}, {Name: "y"}}

func readSampleColumns(t testing.TB, content string) (*frame.Frame, *Summary, error) {
	t.Helper()
	return readAll(t, Request{Files: []string{writeFile(t, content)}, Columns: sampleColumns}, 100)
}

const clean = "age,town,y\n61.5,Zürich,1\n-0.25,St Ives,0\n61.5,Zürich,1\nNA,St Ives,1\n100000,St Ives,1\n"

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func utf16(order unicode.Endianness, bom unicode.BOMPolicy) string {
	text, _ := unicode.UTF16(order, bom).NewEncoder().String(clean)
	return text
}

var ordinaryFiles = map[string]string{
	"clean":              clean,
	"CRLF":               strings.ReplaceAll(clean, "\n", "\r\n"),
	"CR":                 strings.ReplaceAll(clean, "\n", "\r"),
	"no last newline":    strings.TrimSpace(clean),
	"DOS end of file":    clean + "\x1a",
	"byte-order mark":    "\ufeff" + clean,
	"UTF-16":             utf16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16 big":         utf16(unicode.BigEndian, unicode.UseBOM),
	"UTF-16 unmarked":    utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	"Windows-1252":       strings.ReplaceAll(clean, "ü", "\xfc"),
	"decomposed":         strings.ReplaceAll(clean, "ü", "u\u0308"),
	"gzip":               zipped(clean),
	"tabs":               strings.ReplaceAll(clean, ",", "\t"),
	"pipes":              strings.ReplaceAll(clean, ",", "|"),
	"semicolons":         strings.ReplaceAll(clean, ",", ";"),
	"decimal commas":     strings.NewReplacer(",", ";", ".", ",").Replace(clean),
	"padding":            strings.NewReplacer(",", " , ", "\n", "\u00a0 \n ").Replace(clean),
	"blank rows":         "\n" + strings.ReplaceAll(clean, "\n", "\n\n,,\n"),
	"title":              "Table 1: age by town\nsep=,\n\n" + clean,
	"trailing separator": strings.ReplaceAll(clean, "\n", ",\n"),
	"upper case":         strings.ToUpper(clean),
	"Stata":              strings.NewReplacer("NA", ".a", "-0.25", "-.25").Replace(clean),
	"write.csv": `"","age","town","y","note"
"1",61.5,"Zürich",1,"a ""b"", c"
"2",-0.25,"St Ives",0,"two
lines"
"3",61.5,"Zürich",1,NA
"4",NA,"St Ives",1,""
"5",1e+05,"St Ives",1,"\"x\" y"
`,
	"write.table": `"age" "town" "y"
"1" 61.5 "Zürich" 1
"2" -0.25 "St Ives" 0
"3" 61.5 "Zürich" 1
"4" NA "St Ives" 1
"5" 1e+05 "St Ives" 1
`,
	"all quoted": `"` + strings.TrimSuffix(strings.NewReplacer(",", `","`, "\n", "\"\n\"").Replace(clean), `"`),
}

func TestOrdinaryFilesGiveTheCleanTable(t *testing.T) {
	want := &frame.Frame{Columns: [][]float64{{61.5, -0.25, 1e5}, {0, 1, 1}, {1, 0, 1}}, Counts: []float64{2, 1, 1}}
	for name, content := range ordinaryFiles {
		got, summary, err := readSampleColumns(t, content)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		got.Origins = nil
		if !reflect.DeepEqual(got, want) || summary.Rows != 4 || summary.Dropped != 1 || summary.Columns[0].MissingRows != 1 {
			t.Errorf("%s: got %v and %+v", name, got, summary)
		}
	}
}

func TestBadFilesNameThePlaceAndTheRemedy(t *testing.T) {
	const head = "age,town,y\n1,Zürich,1\n2,Zürich,0\n"
	cut := zipped(head + strings.Repeat("3,Zürich,1\n", 1e5))
	for _, c := range []struct{ content, want string }{
		{"", "it is empty"},
		{"\x00\x01\x02\x03\x00\x00rubbish", "save it as CSV"},
		{"agee,town,y\n", `line 1: there is no column "age"; did you mean "agee"`},
		{"age,town,y,age\n", `two columns are called "age"`},
		{head + "old,Zürich,1\n", `line 4: column "age" holds numbers, but this cell is "old"`},
		{"age,town,y\nold,Zürich,1\n1,Zürich,1\n2,Zürich,1\n", `line 2: column "age" holds numbers`},
		{head + "Inf,Zürich,1\n", "line 4"},
		{head + "1e999,Zürich,1\n", "line 4"},
		{head + "0x10,Zürich,1\n", "line 4"},
		{head + "\"1,234.5\",Zürich,1\n", "without thousands separators"},
		{head + "\"1,234\",Zürich,1\n", "could be a fraction or a number of thousands"},
		{"age;town;y\n1.234;Zürich;1\n", "could be a fraction or a number of thousands"},
		{"age;town;y\n1,5;Zürich;1\n2.5;Zürich;1\n", "line 3: in column \"age\", 2.5 has '.'"},
		{head + "3,Bern,1\n", `line 4: column "town" has "Bern", which is not one of its levels (Zürich, St Ives)`},
		{head + "3,Zürich\n", "line 4: the row has 2 cells and the header has 3"},
		{"age,town,y\n61,5,Zürich,1\n62,5,Zürich,1\n", "line 2: the row has 4 cells"},
		{head + "3,\"Zürich,1\n", "line 4: a quote is never closed"},
		{head + "3,\"Zür\"ich,1\n", "line 4: there is text after a closing quote"},
		{head + "3,\"" + strings.Repeat("x", 3*maxRecordBytes), "longer than the limit"},
		{"age,town,y\n1,Zürich,yes\n1,Zürich,Yes\n", `line 3: column "y" has both "yes" and "Yes"`},
		{"age,town,y\n1,Zürich,a\n1,Zürich,b\n1,Zürich,3\n", "line 4: column \"y\" holds words"},
		{cut[:len(cut)-20], "cut short"},
	} {
		_, _, err := readSampleColumns(t, c.content)
		if !invalid.Is(err) || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "table.csv") {
			t.Errorf("%.60q: got %v, want %q", c.content, err, c.want)
		}
	}
}

func TestWeightsAreCounts(t *testing.T) {
	request := func(content string) Request {
		columns := []Column{{Name: "x", Missing: []string{"999", "Unknown"}}}
		return Request{Files: []string{writeFile(t, content)}, Columns: columns, Weights: &Column{Name: "n"}}
	}
	frame, summary, err := readAll(t, request("x,n\n1,5000000000\n2,0\n1,3\n999.0,7\nunknown,2\n4,NA\n"), 10)
	if err != nil || !slices.Equal(frame.Counts, []float64{5000000003}) || summary.Rows != 5000000003 ||
		summary.Dropped != 10 || summary.Columns[0].MissingRows != 9 {
		t.Errorf("got %v, %+v, %v", frame, summary, err)
	}
	for _, weight := range []string{"1.5", "-1"} {
		if _, _, err := readAll(t, request("x,n\n1,"+weight+"\n"), 10); !invalid.Is(err) || !strings.Contains(err.Error(), "design: {weights: n}") {
			t.Errorf("%s: got %v", weight, err)
		}
	}
}

func TestQuotedNAIsAWord(t *testing.T) {
	path := writeFile(t, "\"region\",\"y\"\n\"NA\",1\n\"EU\",1\nNA,1\n")
	for _, levels := range [][]string{nil, {"NA", "EU"}} {
		frame, summary, err := readAll(t, Request{Files: []string{path}, Columns: []Column{{Name: "region", Levels: levels}}}, 10)
		if err != nil || !slices.Equal(frame.Columns[0], []float64{0, 1}) || summary.Dropped != 1 {
			t.Errorf("levels %v: got %v, %+v, %v", levels, frame, summary, err)
		}
	}
}

// Rows straddle many buffers and windows here, and no row may be lost or changed.
func TestLongFilesKeepEveryRow(t *testing.T) {
	var text strings.Builder
	text.WriteString("i,note,k\r\n")
	const rows = 60_000
	for i := range rows {
		fmt.Fprintf(&text, "%d,\"%s\"\"\",%d\r\n", i/2, strings.Repeat("x", i%29), i/2%7)
	}
	path := writeFile(t, text.String())
	frame, summary, err := readAll(t, Request{Files: []string{path, path}, Columns: []Column{{Name: "k"}, {Name: "i"}}}, 999)
	if err != nil || summary.Rows != 2*rows || summary.Columns[1].Distinct != nil ||
		len(summary.Columns[0].Distinct) != 7 || summary.Columns[1].Max != rows/2-1 {
		t.Fatalf("got %+v, %v", summary, err)
	}
	if place := summary.Place(frame.Origins[frame.Len()-1]); place.Line != rows {
		t.Errorf("the last pattern first appears at %v", place)
	}
	merged := frame.Merged([]int{0, 1})
	if merged.Total() != 2*rows {
		t.Fatalf("%d patterns hold %v rows", merged.Len(), merged.Total())
	}
	for i, count := range merged.Counts {
		if count != 4 || merged.Columns[1][i] != float64(i) || merged.Columns[0][i] != float64(i%7) {
			t.Fatalf("pattern %d is %v, %v, counted %v times", i, merged.Columns[0][i], merged.Columns[1][i], count)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, content := range ordinaryFiles {
		f.Add(content)
	}
	for _, path := range fixtures(f, "*.dta", "*.xpt", "dates/*.dta", "dates/*.xpt", "*.xlsx", "dates/*.xlsx") {
		f.Add(contentOf(f, path))
	}
	f.Fuzz(func(t *testing.T, content string) {
		path := writeFile(t, content)
		previews, _ := Preview(path) // it finds the columns of the files of dates
		requests := [][]Column{sampleColumns}
		for _, p := range previews[max(0, len(previews)-2):] {
			requests = append(requests, []Column{{Name: p.Name}})
		}
		for _, columns := range requests {
			frame, summary, err := readAll(t, Request{Files: []string{path}, Columns: columns}, 100)
			if err != nil && !invalid.Is(err) || err == nil && frame.Total() != float64(summary.Rows) {
				t.Errorf("got %v, %+v, %v", frame, summary, err)
			}
		}
	})
}
