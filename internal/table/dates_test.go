package table

import (
	"fmt"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/xuri/excelize/v2"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Days since 1970-01-01, as R gives them.
const (
	march4  = 18325.0 // of 2020
	april3  = 18355.0
	april13 = 18365.0
)

func readColumn(t *testing.T, request Request, c Column) ([]float64, *Summary) {
	t.Helper()
	request.Columns = []Column{c}
	rows, summary, err := readAll(t, request, 100)
	if err != nil {
		t.Fatalf("%v: %v", request.Files, err)
	}
	return rows.Columns[0], summary
}

// dateFiles writes a file with the column dx for each list of cells.
func dateFiles(t *testing.T, lists ...string) (files []string) {
	t.Helper()
	for _, cells := range lists {
		files = append(files, writeFile(t, "dx;y\n"+strings.ReplaceAll(cells, "|", ";1\n")+";1\n"))
	}
	return files
}

func TestEachFormatGivesRsDays(t *testing.T) {
	columns := []Column{{Name: "day", Missing: []string{"9999-12-31"}}, {Name: "moment"}}
	want, _, err := readAll(t, Request{Files: fixtures(t, "dates/days.txt"), Columns: columns}, 100)
	if err != nil || want.Len() != 5 {
		t.Fatalf("got %v, %v", want, err)
	}
	for _, path := range fixtures(t, "dates/*.csv", "dates/*.dta", "dates/*.xpt", "dates/*.xlsx") {
		got, summary, err := readAll(t, Request{Files: []string{path}, Columns: columns}, 100)
		if err != nil || !reflect.DeepEqual(got.Columns, want.Columns) || summary.Dropped != 2 || summary.Columns[1].Kind != Dates {
			t.Errorf("%s: got %v, %+v, %v", path, got, summary, err)
		}
		checkRefused(t, Request{Files: []string{path}, Columns: []Column{{Name: "day"}}}, "`missing: {day: [\"9999-12-31\"]}`")
	}
}

func TestParquetDatesAndTimestamps(t *testing.T) {
	type row struct {
		Day    int32            `parquet:"day,date"`
		Milli  int64            `parquet:"milli,timestamp(millisecond)"`
		Micro  int64            `parquet:"micro,timestamp(microsecond)"`
		Nano   int64            `parquet:"nano,timestamp(nanosecond)"`
		Legacy deprecated.Int96 `parquet:"legacy"`
	}
	const sinceMidnight = 49_510_123 // 13:45:10.123
	var rows []row
	for _, day := range []int64{april3, -3654} {
		milli := day*864e5 + sinceMidnight
		legacy := deprecated.Int96{sinceMidnight * 1_000_000 % (1 << 32), sinceMidnight * 1_000_000 >> 32, uint32(2440588 + day)}
		rows = append(rows, row{Day: int32(day), Milli: milli, Micro: milli*1e3 + 400, Nano: milli*1e6 - 400e3, Legacy: legacy})
	}
	request := Request{Files: parquetOf(t, rows)}
	if got, _ := readColumn(t, request, Column{Name: "day"}); !slices.Equal(got, []float64{april3, -3654}) {
		t.Errorf("the dates are %v", got)
	}
	want, _ := readColumn(t, Request{Files: dateFiles(t, "2020-04-03 13:45:10.123|1959-12-31 13:45:10.123")}, Column{Name: "dx"})
	for _, name := range []string{"milli", "micro", "nano", "legacy"} {
		if got, summary := readColumn(t, request, Column{Name: name}); !slices.Equal(got, want) || summary.Columns[0].Kind != Dates {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestStatasOtherUnits(t *testing.T) {
	request := Request{Files: fixtures(t, "dates/units.stata")}
	for name, want := range map[string]float64{
		"week": 18577, "month": 18567, "quarter": 18536, "half": 18444, "early": -3684, "leap": 18581.5, "old": 18581, "year": 2020,
	} {
		got, summary := readColumn(t, request, Column{Name: name})
		isPeriod := !slices.Contains([]string{"leap", "old", "year"}, name)
		if got[0] != want || (summary.Columns[0].Kind == Dates) != (name != "year") || (summary.Notes != nil) != isPeriod {
			t.Errorf("%s: got %v and %+v, want %v", name, got, summary, want)
		}
	}
	request.Columns = []Column{{Name: "business"}}
	checkRefused(t, request, "dofb()")
}

func TestSASFormats(t *testing.T) {
	for want, formats := range map[calendar]string{
		daysFrom1960:    "DATE date9. YYMMDD10 DDMMYYS MMDDYY E8601DA WORDDATX MONYY NLDATE EURDFDD",
		secondsFrom1960: "DATETIME DATETIME20. E8601DT IS8601DT DTDATE DATEAMPM NLDATM",
		notADate:        "BEST TIME HHMM E8601TM COMMA DAYS YEARGRP DATECAT",
	} {
		for format := range strings.FieldsSeq(formats) {
			if got := sasCalendar(format); got != want {
				t.Errorf("%s has calendar %d, want %d", format, got, want)
			}
		}
	}
}

type styledCell struct {
	value  any
	format string
}

// workbookOf puts the cells in a column dx, with an empty row after each.
func workbookOf(t *testing.T, from1904 bool, cells ...styledCell) Request {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	book := excelize.NewFile()
	check(book.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &from1904}))
	check(book.SetCellValue("Sheet1", "C1", "dx"))
	for i, c := range cells {
		address := fmt.Sprint("C", 2*i+2)
		style, err := book.NewStyle(&excelize.Style{CustomNumFmt: &c.format})
		check(err)
		check(book.SetCellValue("Sheet1", address, c.value))
		check(book.SetCellStyle("Sheet1", address, address, style))
	}
	content, err := book.WriteToBuffer()
	check(err)
	return Request{Files: []string{writeFile(t, content.String())}, Columns: []Column{{Name: "dx"}}}
}

func TestExcelDates(t *testing.T) {
	const date = "dd/mm/yy"
	for _, c := range []struct {
		request Request
		want    []float64
	}{
		{workbookOf(t, false, styledCell{43924, date}, styledCell{"2020-04-13", date}, styledCell{59, "mmm"}), []float64{april3, april13, -25509}},
		{workbookOf(t, true, styledCell{42462.25, `[$-409]d\-mmm\-yyyy h:mm;@`}), []float64{april3 + 0.25}},
		{workbookOf(t, false, styledCell{1, `0 "days"`}, styledCell{2, "[Red]0"}, styledCell{3, "[h]:mm"}, styledCell{0.5, "h:mm"}), []float64{1, 2, 3, 0.5}},
	} {
		if got, _ := readColumn(t, c.request, Column{Name: "dx"}); !slices.Equal(got, c.want) {
			t.Errorf("got %v, want %v", got, c.want)
		}
	}
	checkRefused(t, workbookOf(t, false, styledCell{60, date}), "29 February 1900")
	checkRefused(t, workbookOf(t, false, styledCell{43924, date}, styledCell{43925, "0"}), `row 4: column "dx" holds dates`)
	checkRefused(t, workbookOf(t, false, styledCell{1, "0"}, styledCell{2, "0"}, styledCell{43924, date}), `row 6: column "dx" holds numbers, but this cell is the date 2020-04-03`)
	checkRefused(t, workbookOf(t, false, styledCell{43894, date}, styledCell{"13/04/2020", "@"}), "takes days for months")
}

func TestAnyCellSettlesTheOrder(t *testing.T) {
	long := strings.Repeat("03/04/2020|", 30_000)
	for name, c := range map[string]struct {
		request Request
		want    []float64
	}{
		"late, day first":   {Request{Files: dateFiles(t, long+"13/04/2020")}, []float64{april3, april13}},
		"late, month first": {Request{Files: dateFiles(t, long+"04/13/2020")}, []float64{march4, april13}},
		"a later file":      {Request{Files: dateFiles(t, "03/04/2020", "NA", "04/13/2020")}, []float64{march4, april13}},
		"an earlier file":   {Request{Files: dateFiles(t, "13.04.2020", "03.04.2020")}, []float64{april13, april3}},
		"after empty rows":  {Request{Files: dateFiles(t, strings.Repeat("|", 300)+"03/04/2020|13/04/2020")}, []float64{april3, april13}},
		"declared":          {Request{Files: dateFiles(t, "03/04/2020"), Dates: "mdy"}, []float64{march4}},
		"no need":           {Request{Files: dateFiles(t, "04/04/2020|2020-04-03")}, []float64{april3 + 1, april3}},
	} {
		if got, _ := readColumn(t, c.request, Column{Name: "dx"}); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAPipeIsSettledOnlyByItsFirstRows(t *testing.T) {
	piped := func(rows int) Request {
		return Request{Files: []string{"pipe"}, Columns: []Column{{Name: "dx"}}, Open: func(name string) (*os.File, error) {
			if isCodebook(name) {
				return nil, os.ErrNotExist
			}
			out, in, err := os.Pipe()
			if err != nil {
				return nil, err
			}
			go func() {
				_, _ = in.WriteString("dx\n" + strings.Repeat("03/04/2020\n", rows) + "13/04/2020\n")
				_ = in.Close()
			}()
			return out, nil
		}}
	}
	if got, _ := readColumn(t, piped(sampleRows-1), Column{Name: "dx"}); !slices.Equal(got, []float64{april3, april13}) {
		t.Errorf("got %v", got)
	}
	checkRefused(t, piped(sampleRows), "a pipe cannot be searched")
}

func TestBadDatesNameThePlaceAndTheRemedy(t *testing.T) {
	for _, c := range []struct{ cells, dates, missing, place, want string }{
		{cells: "04/04/2020|03/04/2020", place: "line 3", want: "add `dates: dmy`"},
		{cells: "03/04/2020|12/31/9999", missing: "9999-12-31", place: "line 2", want: "add `dates: dmy`"},
		{cells: "03/04/2020|13/04/2020|04/14/2020", place: "line 4", want: "line 3) puts the day first"},
		{cells: "04/14/2020", dates: "dmy", place: "line 2", want: "`dates: dmy` puts the day first"},
		{cells: "2021-02-03|2021-02-30", place: "line 3", want: "no such date: correct it"},
		{cells: "13/04/2020|99/99/9999", place: "line 3", want: `missing: {dx: ["99/99/9999"]}`},
		{cells: "2021-02-03|0001-01-01", place: "line 3", want: "a code or a slip"},
		{cells: "13/04/20", dates: "dmy", place: "line 2", want: "years of four digits"},
		{cells: "alive|alive|2021-02-03", place: "line 2", want: `missing: {dx: ["alive"]}`},
		{cells: "2021-02-03|2021-02", place: "line 3", want: "not a whole date"},
		{cells: "2021-02-03|5", place: "line 3", want: "holds dates"},
		{cells: strings.Repeat("alive|", 300) + "2021-02-03", place: "line 302", want: "this cell is the date"},
		{cells: "1900-02-01", missing: "01/02/1900", place: "line 2", want: "write that code as year-month-day"},
		{cells: "2021-02-03", dates: "ymd", want: "write dmy or mdy"},
	} {
		request := Request{Files: dateFiles(t, c.cells), Dates: c.dates, Columns: []Column{{Name: "dx", Missing: strings.Fields(c.missing)}}}
		_, _, err := readAll(t, request, 100)
		if !invalid.Is(err) || !strings.Contains(err.Error(), c.place+":") && c.place != "" || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v, want %s and %q", c.cells, err, c.place, c.want)
		}
	}
}

func TestMissingCodesAmongDates(t *testing.T) {
	files := dateFiles(t, "99/99/9999|31/12/9999 23:59|01/02/1900|13/04/2020|1900-02-01|-9|Unknown|Blank(s)")
	got, summary := readColumn(t, Request{Files: files}, Column{Name: "dx", Missing: []string{"99/99/9999", "9999-12-31", "01/02/1900", "-9", "Unknown"}})
	if !slices.Equal(got, []float64{april13}) || summary.Dropped != 7 {
		t.Errorf("got %v and %+v", got, summary)
	}
}

func TestStoredDatesAnswerToTheirNumbersToo(t *testing.T) {
	request := Request{Files: fixtures(t, "dates/118.dta")}
	missing := []string{"31/12/9999", "-1", "1904-03-01", "29Feb2000"}
	if got, _ := readColumn(t, request, Column{Name: "day", Missing: missing}); !slices.Equal(got, []float64{april3, 18974}) {
		t.Errorf("got %v", got)
	}
	for _, c := range []struct {
		levels []string
		want   []float64
	}{
		{[]string{"2021-12-13", "03Apr2020"}, []float64{1, 0}},
		{[]string{"22627", "22008"}, []float64{22008, 22627}},
	} {
		got, summary := readColumn(t, request, Column{Name: "day", Missing: missing, Levels: c.levels})
		if !slices.Equal(got, c.want) || summary.Columns[0].Kind != Declared {
			t.Errorf("%v: got %v", c.levels, got)
		}
	}
}

func TestDeclaredLevelsAreNotReadAsDates(t *testing.T) {
	levels := []string{"03/04/20", "2021-02-30", "03/04/2020"}
	got, _ := readColumn(t, Request{Files: dateFiles(t, "03/04/2020|03/04/20|2021-02-30")}, Column{Name: "dx", Levels: levels})
	if !slices.Equal(got, []float64{2, 0, 1}) {
		t.Errorf("got %v", got)
	}
}

func TestDoubtfulDatesAreNoted(t *testing.T) {
	for cells, want := range map[string]string{
		"1900-01-01|2020-04-03": "reach 1900-01-01", "2020-04-03|2099-12-31": "reach 2099-12-31", "1970-01-01|2020-04-03": "reach 1970-01-01",
		"20200403|20191231": "looks like a date", "1931-01-01|1970-01-01|2020-04-03": "", "20200403|20209999": "",
	} {
		_, summary := readColumn(t, Request{Files: dateFiles(t, cells)}, Column{Name: "dx"})
		if notes := notesOf(summary); !strings.Contains(notes, want) || (notes == "") != (want == "") {
			t.Errorf("%s: got %q, want %q", cells, notes, want)
		}
	}
}

func TestASEERExportHasDates(t *testing.T) {
	path := writeFile(t, "04/03/2020\t1\nBlank(s)\t1\n04/13/2020\t0\n")
	codebook := "[Export Options]\nField delimiter=tab\n[Variables]\nVar1Name=Date of dx\nVar2Name=y\n"
	if err := os.WriteFile(Companions(path)[0], []byte(codebook), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, _ := readColumn(t, Request{Files: []string{path}}, Column{Name: "Date of dx"}); !slices.Equal(got, []float64{april3, april13}) {
		t.Errorf("got %v", got)
	}
}

func TestOptionalColumnsKeepTheirRows(t *testing.T) {
	path := writeFile(t, "y,later,word,never\n1,NA,,\n1,5,b,\n0,3,a,\nNA,9,c,\n0,999,a,\n")
	columns := []Column{
		{Name: "y"}, {Name: "later", Optional: true, Missing: []string{"999"}}, {Name: "word", Optional: true}, {Name: "never", Optional: true},
	}
	for _, window := range []int{1, 100} {
		rows, summary, err := readAll(t, Request{Files: []string{path}, Columns: columns}, window)
		if err != nil || summary.Rows != 4 || summary.Dropped != 1 || !math.IsNaN(rows.Columns[1][0]) || !math.IsNaN(rows.Columns[1][3]) {
			t.Fatalf("got %v, %+v, %v", rows, summary, err)
		}
		later, word, never := summary.Columns[1], summary.Columns[2], summary.Columns[3]
		if later.Min != 3 || later.Max != 5 || !slices.Equal(later.Distinct, []float64{3, 5}) || later.MissingRows != 2 {
			t.Errorf("later is %+v", later)
		}
		if !slices.Equal(word.Distinct, []float64{0, 1}) || word.IsEmpty() || !never.IsEmpty() || never.Kind != Empty || never.MissingRows != 5 {
			t.Errorf("word is %+v, and never is %+v", word, never)
		}
	}
}

func TestAMissingValueHasOneBitPattern(t *testing.T) {
	type row struct {
		X float64 `parquet:"x"`
	}
	files := parquetOf(t, []row{{X: math.Float64frombits(0x7ff80000000007a2)}}) // R's NA
	got, _ := readColumn(t, Request{Files: files}, Column{Name: "x", Optional: true})
	if bits := math.Float64bits(got[0]); bits != math.Float64bits(math.NaN()) {
		t.Errorf("got %x", bits)
	}
}
