package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/bdfusion/bdf/internal/invalid"
)

func notesOf(s *Summary) (text string) {
	for _, note := range s.Notes {
		text += note.Severity + " " + note.Code + ": " + note.Message + "\n"
	}
	return text
}

// guessCase reads the column x, with any counts in n. It expects an error, or else
// the values of x, a warning or none, and perhaps a guess.
type guessCase struct {
	name, content string
	x             Column
	counted       bool
	decimal       byte

	values, counts       []float64
	refusal, note, guess string
}

func checkGuesses(t *testing.T, cases []guessCase) {
	t.Helper()
	for _, c := range cases {
		c.x.Name = "x"
		request := Request{Files: []string{writeFile(t, c.content)}, Columns: []Column{c.x}, Decimal: c.decimal}
		if c.counted {
			request.Weights = &Column{Name: "n"}
		}
		got, summary, err := readAll(t, request, 1000)
		if err != nil || c.refusal != "" {
			if c.refusal == "" || err == nil || !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("%s: got the error %v, want %q", c.name, err, c.refusal)
			}
			continue
		}
		if c.values != nil && !slices.Equal(got.Columns[0], c.values) || c.counts != nil && !slices.Equal(got.Counts, c.counts) {
			t.Errorf("%s: got %v, counted %v", c.name, got.Columns[0], got.Counts)
		}
		if notes := notesOf(summary); !strings.Contains(notes, c.note) || (notes == "") != (c.note == "") {
			t.Errorf("%s: got the warnings %q, want %q", c.name, notes, c.note)
		}
		if guesses := strings.Join(summary.Files[0].Guesses, "\n"); !strings.Contains(guesses, c.guess) {
			t.Errorf("%s: got the guesses %q, want %q", c.name, guesses, c.guess)
		}
	}
}

var layoutCases = []guessCase{
	{name: "an unnamed last column", content: "id,x,\n1,7,5\n2,8,5\n", values: []float64{7, 8}, note: "note table_layout"},
	{name: "that, or row names", content: "age,x,\n1,7,5\n2,8,5\n", values: []float64{7, 8}, note: "caution table_layout"},
	{name: "the remedy for row names", content: ",age,x\n1,7,5\n2,8,6\n", values: []float64{5, 6}},
	{name: "a stray separator before a trailing one", content: "a,x,\n1,7,\n2,5,8,\n", refusal: "line 3: the row has 4 cells"},
	{name: "R's row names", content: "\"a\" \"x\"\n\"1\" 7 5\n\"2\" 8 6\n", values: []float64{5, 6}, note: "note table_layout"},
	{name: "unquoted row names", content: "id,x\n1,7,5\n2,8,6\n", values: []float64{5, 6}, note: "caution table_layout"},

	{name: "a footer", content: "a,x\n1,7\n\"---\"\nDataset\nSource: CDC, 2020, page 3\n", values: []float64{7}, note: "line 3: the text from here"},
	{name: "a padded footer", content: "x,a\n7,1\n,\nSource: the registry,\n", values: []float64{7}, note: "footer"},
	{name: "a count of rows", content: "x|a\n7|1\n(1 row)\n", values: []float64{7}, note: "footer"},
	{name: "text between rows", content: "a,x\n1,7\n---\n2,8\n", refusal: "line 3: the row has 1 cells"},
	{name: "a last row cut short", content: "a,b,x\nSt Ives,1,7\nSt Ives", refusal: "line 3: the row has 1 cells"},
	{name: "last rows with another separator", content: "a,x\nb,7\nIsle of the Dogs;8\n", refusal: "line 3"},
	{name: "a long name with no values", content: "a,x\nIsle of the Dogs,\nb,7\nc,8\n", values: []float64{7, 8}},

	{name: "a stray quote", content: "x,a\n1,\"lump\n2,\n3,2\"\n4,\n", refusal: "line 2: a quote opens here and is not closed until line 4"},
	{name: "its remedy", content: "x,a\n1,\"\"\"lump\"\n2,\n3,2\"\n", values: []float64{1, 2, 3}},
	{name: "ditto marks", content: "x,a\n1,\"\n2,\"\n3,b\n", refusal: "line 2: a quote opens"},
	{name: "a stray quote among words", content: "x,a\nb,\"lump\nc,2\"\n", note: "caution stray_quote"},
	{name: "a cell of several lines", content: "x,a\n1,\"lump\nleft, upper\"\n2,b\n", values: []float64{1, 2}, guess: "line breaks, as on line 2"},

	{name: "a level with its column's name", content: "x,y\nx,1\nnone,0\n", values: []float64{0, 1}},
	{name: "a repeated header", content: "x,y\nb,1\nx,y\n", refusal: "line 3: the header is repeated"},
	{name: "a repeated header among numbers", content: "x,y\n1,1\n2,1\nx,y\n", refusal: "line 4: the header is repeated"},
	{name: "no header", content: "1,2\n3,4\n", refusal: "seems to have no header"},
	{name: "fixed width", content: "001 61.70\n002 72.51\n003  9.01\n", refusal: "fixed-width"},
	{name: "a late header", content: strings.Repeat("title\n", 150) + "x,y\n1,2\n", refusal: "on line 151, beyond the limit"},
	{name: "a legacy encoding", content: "x,y\nZ\xfcrich,1\n", guess: "Windows-1252"},
	{name: "a byte-order mark", content: "\ufeffx,y\n1,1\n", guess: "UTF-8 with a byte-order mark"},
	{name: "an order of dates", content: "x,y\n03/04/2020,1\n13/04/2020,1\n", guess: "have the day first"},
	{name: "a missing value", content: "x,y\n.a,1\n1,1\n", guess: `".a" means no value`},
}

var markCases = []guessCase{
	{name: "decimal commas", content: "x;y\n1,5;1\n0,25;1\n", values: []float64{1.5, 0.25}, guess: "the decimal mark is a comma"},
	{name: "halves", content: "x\ty\n1,5\t1\n2,5\t1\n5\t1\n", values: []float64{1.5, 2.5, 5}},
	{name: "lists of codes", content: "x,y\n1,1\n2,1\n\"1,2\",1\n", refusal: "line 4: in column \"x\", 1,2 could be a fraction or a list"},
	{name: "a late list", content: "x\ty\n" + strings.Repeat("1\t1\n2\t1\n", 200) + "1,2\t1\n", refusal: "line 402"},
	{name: "lists, or European fractions", content: "x;y\n1;1\n2;1\n1,2;1\n", note: "caution number_in_doubt"},
	{name: "declared fractions", content: "x,y\n1,1\n2,1\n\"1,2\",1\n", decimal: ',', values: []float64{1, 2, 1.2}},
	{name: "a longer list", content: "x,y\n1,1\n2,1\n\"1,2,3\",1\n", refusal: "write factor(x)"},

	{name: "points for thousands", content: "x\ty\n951\t1\n1.314\t1\n", refusal: "add `decimal: \",\"`"},
	{name: "points beside decimal commas", content: "x\ty\n45.000\t61,25\n", refusal: "other columns is a comma"},
	{name: "declared thousands", content: "x\ty\n951\t1\n1.314\t1\n2.000.000,5\t1\n", decimal: ',', values: []float64{951, 1314, 2000000.5}, guess: "1.314 was read as 1314"},
	{name: "declared points", content: "x\ty\n951\t1\n1.314\t1\n", decimal: '.', values: []float64{951, 1.314}},
	{name: "three decimals", content: "x,y\n24.312,1\n31.470,1\n", values: []float64{24.312, 31.47}, guess: "is a fraction"},
	{name: "a late proof of fractions", content: "x,y\n951,1\n" + strings.Repeat("1.314,1\n", 300) + "1.31,1\n", values: []float64{951, 1.314, 1.31}},
	{name: "another table's mark", content: "x,y\n24.312,1\n", decimal: ',', refusal: "its own `decimal`"},
	{name: "every cell grouped", content: "x\ty\n1,234.5\t1\n2,000.25\t1\n", decimal: '.', values: []float64{1234.5, 2000.25}},

	{name: "counts", content: "x\tn\n1\t1,768\n2\t986\n3\t2,000,000\n", counted: true, counts: []float64{1768, 986, 2e6}},
	{name: "counts with points", content: "x;n\n1;1.768\n2;986\n", counted: true, counts: []float64{1768, 986}},
	{name: "counts with spaces", content: "x;n\n1;1\u00a0768\n2;2 000\n", counted: true, counts: []float64{1768, 2000}},
	{name: "only large counts", content: "x\tn\n1\t1,768\n2\t2,001\n", counted: true, counts: []float64{1768, 2001}, note: "caution number_in_doubt"},
	{name: "counts with three zeros", content: "x,n\n1,2.000\n2,12.000\n", counted: true, counts: []float64{2, 12}},
	{name: "sampling weights", content: "x\tn\n1\t1.768\n2\t2.001\n", counted: true, refusal: "design: {weights: n}"},
	{name: "a suppressed count", content: "x,n\n1,<5\n", counted: true, refusal: "was suppressed"},
	{name: "a limit of detection", content: "x,y\n1,1\n2,1\n<0.5,1\n", refusal: "that is a limit"},
	{name: "mostly below a limit", content: "x,y\n<0.5,1\n<0.5,1\n2,1\n", refusal: "that is a limit"},
}

var codeCases = []guessCase{
	{name: "two codes as levels", content: "x,y\n01,1\n1,1\n", x: Column{Levels: []string{"01", "1"}}, values: []float64{0, 1}},
	{name: "two codes for one level", content: "x,y\n01,1\n1,1\n", x: Column{Levels: []string{"1", "2"}}, refusal: `has both "01" and "1"`},
	{name: "two decimals for one level", content: "x,y\n174.1,1\n174.10,1\n", x: Column{Levels: []string{"174.1"}}, refusal: "would be merged"},
	{name: "3 and 3.0", content: "x,y\n3,1\n3.0,1\n", x: Column{Levels: []string{"3"}}, values: []float64{3}, note: "caution codes_merged"},
	{name: "one spelling of a level", content: "x,y\n01,1\n02,1\n", x: Column{Levels: []string{"1", "2"}}, values: []float64{1, 2}, guess: `"01" is the level "1"`},
	{name: "verbatim codes", content: "x,y\n174.1,1\n174.10,1\nC50,1\n", x: Column{Categorical: true, Verbatim: true}, values: []float64{0, 1, 2}, note: "kept as two levels"},
	{name: "two apostrophes", content: "x,y\nd'Azur,1\nd’Azur,1\n", note: "kept as two levels"},
	{name: "blood groups", content: "x,y\nA+,1\nA-,1\nA,1\n", values: []float64{0, 1, 2}},
	{name: "a database's null", content: "x,y\na,1\nNULL,1\n", note: `add ` + "`" + `missing: {x: ["NULL"]}`},
	{name: "an error among words", content: "x,y\na,1\n#REF!,1\n", refusal: "line 3: column \"x\" has #REF!, which is a spreadsheet's error"},
	{name: "mostly errors", content: "x,y\n1,1\n#DIV/0!,1\n#DIV/0!,1\n", refusal: "line 3: column \"x\" has #DIV/0!"},
	{name: "an error as a level", content: "x,y\n#WERT!,1\n", x: Column{Levels: []string{"#WERT!"}}, refusal: "spreadsheet's error"},
	{name: "an error among dates", content: "x,y\n2020-01-02,1\n#####,1\n", refusal: "spreadsheet's error"},
	{name: "an error that is missing", content: "x,y\na,1\n#NAME?,1\n", x: Column{Missing: []string{"#NAME?"}}, values: []float64{0}},
	{name: "a level that begins with #", content: "x,y\n#1,1\n#2,1\n", values: []float64{0, 1}},
}

var totalCases = []guessCase{
	{name: "subtotals", content: "r,x,n\na,1,5\nb,1,7\nTotal,1,12\n", counted: true, note: "critical total_rows"},
	{name: "subtotals and a total", content: "r,x,n\na,1,5\nb,1,6\nc,1,1\nTotal,1,12\nTotal,1,12\n", counted: true, note: "critical total_rows"},
	{name: "a margin as a level", content: "x,n\nMale,5\nFemale,7\nMale and female,12\n", counted: true, note: "critical total_rows"},
	{name: "unmarked subtotals", content: "r,x,n\na,1,50\nb,1,70\n,1,120\n", counted: true, note: "critical total_rows"},
	{name: "totals of suppressed cells", content: "r,x,n\na,1,50\nb,1,70\nAll regions,1,124\n", counted: true, note: "caution total_rows"},
	{name: "a last row of sums", content: "id,x\na,5\nb,7\nTotal,12\n", note: "caution total_rows"},
	{name: "kinds of gastrectomy", content: "x,n\nTotal,40\nPartial,70\nNone,90\n", counted: true},
	{name: "two equal arms", content: "x,n\nTotal,40\nPartial,40\n", counted: true},
	{name: "patients' gastrectomies", content: "x,y\nTotal,1\nPartial,0\nPartial,1\nPartial,1\nTotal,0\n"},
}

func TestLayoutsAreToldOrRefused(t *testing.T) { checkGuesses(t, layoutCases) }
func TestMarksAreToldOrRefused(t *testing.T)   { checkGuesses(t, markCases) }
func TestCodesAreKeptApart(t *testing.T)       { checkGuesses(t, codeCases) }
func TestTotalsAreToldFromLevels(t *testing.T) { checkGuesses(t, totalCases) }

func TestAFactorOfCodesAsksToBeReadAsText(t *testing.T) {
	for content, want := range map[string]bool{
		"x,y\n1,1\n2,1\nC50,1\n": true, "x,y\nC50,1\nC51,1\n1,1\n": true, "x,y\n1,1\n01,1\n": true, "x,y\n1,1\n2,1\n\"1,2\",1\n": true,
		"x,y\n\"250\",1\n\"250.0\",1\n": true, "x,y\n01,1\n02,1\n": false, "x;y\n0,5;1\n1,5;1\n": false,
	} {
		_, _, err := readAll(t, Request{Files: []string{writeFile(t, content)}, Columns: []Column{{Name: "x", Categorical: true}}}, 10)
		if _, asks := errors.AsType[*CodesError](err); asks != want || !asks && err != nil {
			t.Errorf("%q: got %v", content, err)
		}
	}
}

func TestNumbersWrittenAsCodesAreMarked(t *testing.T) {
	for content, want := range map[string]string{
		"x,y\n1,1\n08,1\n": "has leading zeros", "x,y\n\"1\",1\n": "is stored as text", "x,y\n\"1\",\"1\"\n": "", "x,y\n\"61,5\",1\n": "", "x,y\n0.5,1\n0,1\n": "",
	} {
		_, summary, err := readAll(t, Request{Files: []string{writeFile(t, content)}, Columns: []Column{{Name: "x"}}}, 10)
		if err != nil || !strings.HasPrefix(summary.Columns[0].Coded, want) || (summary.Columns[0].Coded == "") != (want == "") {
			t.Errorf("%q: got %+v, %v", content, summary, err)
		}
	}
}

func TestAWorkbooksNumbersAndTextHaveTheirOwnMarks(t *testing.T) {
	book := excelize.NewFile()
	for i, row := range [][]any{{"x", "y"}, {1.314, 1}, {951, 1}, {"6,170", 1}, {"Source: the laboratory"}} {
		if err := book.SetSheetRow("Sheet1", fmt.Sprint("A", i+1), &row); err != nil {
			t.Fatal(err)
		}
	}
	content, err := book.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	checkGuesses(t, []guessCase{
		{name: "fractions", content: content.String(), decimal: ',', values: []float64{1.314, 951, 6.17}, note: "row 5: the text from here"},
		{name: "thousands", content: content.String(), decimal: '.', values: []float64{1.314, 951, 6170}, note: "footer"},
		{name: "undeclared", content: content.String(), refusal: "could be a fraction"},
	})
}

func TestRowsInTwoFilesAreNoticed(t *testing.T) {
	part := func(from, to int, format string) string {
		text := fmt.Sprintf(format, "x", "y")
		for i := from; i < to; i++ {
			text += fmt.Sprintf(format, i, i%2)
		}
		return writeFile(t, text)
	}
	const csv, tsv = "%v,%v\n", "%v\t%v\r\n"
	for want, files := range map[string][]string{
		"the same 3 rows as":   {part(0, 3, csv), part(0, 3, csv)},
		"the same 100 rows as": {part(0, 100, csv), part(100, 200, csv), part(0, 100, tsv)},
		"other files together": {part(0, 100, csv), part(100, 200, csv), part(0, 200, csv)},
		"":                     {part(0, 100, csv), part(100, 200, csv), part(0, 0, csv), part(0, 0, csv)},
	} {
		_, summary, err := readAll(t, Request{Files: files, Columns: []Column{{Name: "x"}, {Name: "y"}}}, 1000)
		if err != nil || !strings.Contains(notesOf(summary), want) || (summary.Notes == nil) != (want == "") {
			t.Errorf("want %q, got %+v, %v", want, summary, err)
		}
	}
}

func TestCodingsContradictOnlyWhereRowsWouldMix(t *testing.T) {
	coding := func(all labels, seen ...float64) Coding {
		c := Coding{all: all, seen: labels{}}
		for _, code := range seen {
			c.seen[code] = all[code]
		}
		return c
	}
	ours := coding(labels{1: "White", 2: "Other", 9: "Unknown"}, 1, 2)
	for _, c := range []struct {
		theirs               Coding
		contradicts, differs bool
	}{
		{coding(labels{1: "1. WHITE", 2: "other", 99: "Unknown"}, 1, 2), false, false},
		{coding(labels{1: "White", 2: "Asian", 3: "Other"}, 1, 3), true, false},
		{coding(labels{1: "Other", 2: "White"}, 1), true, true},
		{coding(labels{1: "Weiß", 2: "Andere"}, 1, 2), false, true},
	} {
		if ours.Contradicts(c.theirs) != c.contradicts || ours.Differs(c.theirs) != c.differs {
			t.Errorf("%v is not judged as %+v", c.theirs, c)
		}
	}
}

// FuzzGuesses reaches what FuzzRead's request does not: counts, undeclared factors, `decimal`, dates and a design.
func FuzzGuesses(f *testing.F) {
	for i, c := range slices.Concat(layoutCases, markCases, codeCases, totalCases) {
		f.Add(c.content, byte(i))
	}
	f.Fuzz(func(t *testing.T, content string, options byte) {
		has := func(bit int) bool { return options>>bit&1 == 1 }
		path := writeFile(t, content)
		request := Request{Files: []string{path}, Columns: []Column{{Name: "x", Categorical: has(0), Verbatim: has(0) && has(1)}}, Decimal: "\x00\x00.,"[options>>6]}
		if has(2) {
			request.Weights = &Column{Name: "n"}
		}
		if has(3) && has(4) {
			request.Design = &Design{Cluster: &Column{Name: "y"}}
		}
		frame, summary, err := readAll(t, request, 100)
		_, asks := errors.AsType[*CodesError](err)
		if err != nil && !invalid.Is(err) && !asks || err == nil && frame.Total() != float64(summary.Rows) {
			t.Errorf("got %v, %+v, %v", frame, summary, err)
		}
		if _, err := Preview(path); err != nil && !invalid.Is(err) {
			t.Errorf("the preview gives %v", err)
		}
	})
}
