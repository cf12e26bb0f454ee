package table

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
)

// A randomColumn mostly has its usual cells, and now and then an odd one that teaches the reader something or is refused.
type randomColumn struct {
	Column
	usual func(*rand.Rand) string
	odd   []string
}

func oneOf(texts ...string) func(*rand.Rand) string {
	return func(rng *rand.Rand) string { return texts[rng.IntN(len(texts))] }
}

func uniform(format string, least, most float64) func(*rand.Rand) string {
	return func(rng *rand.Rand) string { return fmt.Sprintf(format, least+(most-least)*rng.Float64()) }
}

func randomDate(rng *rand.Rand) string {
	return fmt.Sprintf("%d-%02d-%02d", 1990+rng.IntN(30), 1+rng.IntN(12), 1+rng.IntN(28))
}

var randomColumns = []randomColumn{
	{usual: oneOf("0", "1"), odd: []string{"7", "NA", ".", "0.5", "1,2", `"1"`, "yes", "01"}},
	{usual: oneOf("1", "3", "5", "1,2", "3,4"), odd: []string{"2", "4", "2,5", "6,1", "1,25"}},
	{usual: uniform("%.2f", -5, 90), odd: []string{"", "1e3", "−2.5", "007", "3,5", "#DIV/0!", "85+"}},
	{usual: oneOf("12.345", "13.456", "17.891"), odd: []string{"1.234", "12.340", "15", "150", "951", "999", "1000", "2.5"}},
	{usual: uniform("%.0f", 10, 99), odd: []string{"120", "870", "1.234", "1,234", "4500", "1 234", "1,234,567"}},
	{Column: Column{Missing: []string{"99", "9.5", "9,9", "lost"}}, usual: uniform("%.1f", 0, 12), odd: []string{"99", "99.0", "lost", "9,9", "4"}},
	{Column: Column{Missing: []string{"9,9"}}, usual: oneOf("10", "20", "9,9"), odd: []string{"0,55"}},
	{Column: Column{Categorical: true}, usual: uniform("%.0f", 2010, 2020), odd: []string{"2011.0", "1999", "02011", "x"}},
	{Column: Column{Categorical: true, Verbatim: true}, usual: oneOf("01", "1", "1a"), odd: []string{"1.0", "NA", `"NA"`}},
	{usual: oneOf("north", "south", `"east"`), odd: []string{"west", "NA", `"NA"`, "null", "Z\xfcrich", "North", "3", "Total", "Grand total"}},
	{usual: uniform("R%.0f", 0, 300), odd: []string{"", `"a ""b"""`}},
	{Column: Column{Levels: []string{"1", "2", "NA", "high"}}, usual: oneOf("1", "2", "high"), odd: []string{"HIGH", "1.0", "NA", `"NA"`, "3"}},
	{Column: Column{Optional: true}, usual: oneOf("", "NA"), odd: []string{`"NA"`, "word", "12", "2020-01-02"}},
	{Column: Column{Optional: true}, usual: oneOf("", "1.5", "22", ".a"), odd: []string{"NaN", ".b"}},
	{Column: Column{Presence: true}, usual: oneOf("", "", "27.5", "31"), odd: []string{"NA", "0"}},
	{Column: Column{Missing: []string{"1900-01-01"}}, usual: randomDate, odd: []string{"1900-01-01", "03/04/2020", "13/04/2020", "04/13/2020", "", "2020-02-30"}},
}

// oddNotes are for a column that nothing reads, and oddLines stand between rows. ROW is a row of the table.
var (
	oddNotes = []string{"\"two\nlines\"", "\"a\nROW\nb\nc\nd\ne\"", "\"a\nROW\nROW\"", `5'10"`, `"x\" y"`, "\"cr\rcr\"", `"open`, "a\rROW", " padded ", "Total"}
	oddLines = []string{"", "  ", "---", "Source: a registry", "ROW;", "ROW,", "ROW,extra", "HEADER", "1"}
)

const labelsOfFirstColumn = "Variable format=numeric\nVariable names included=true\nVar1Name=x0\n[Format=x0]\n1=high\n7=Blank(s)\n31=odd\n57=rare\n120=lost\n"

// randomTable writes one to five files, and returns a request for them.
func randomTable(t testing.TB, seed uint64) Request {
	rng := rand.New(rand.NewPCG(seed, 0))
	var request Request
	var columns []randomColumn
	for j := range 1 + rng.IntN(4) {
		c := randomColumns[rng.IntN(len(randomColumns))]
		c.Name = fmt.Sprint("x", j)
		c.odd = []string{oneOf(c.odd...)(rng), oneOf(c.odd...)(rng)}
		columns = append(columns, c)
		request.Columns = append(request.Columns, c.Column)
	}
	if rng.IntN(4) == 0 {
		request.Design = &Design{Weights: &Column{Name: "w"}, Strata: &Column{Name: "stratum"}, Cluster: &Column{Name: "psu"}}
		columns = append(columns,
			randomColumn{Column{Name: "w"}, uniform("%.2f", 1, 50), []string{"0", "", "0.00", oneOf("-1.25", "3")(rng)}},
			randomColumn{Column{Name: "stratum"}, oneOf("a", "b", "3"), []string{"c", "NA"}},
			randomColumn{Column{Name: "psu"}, uniform("p%.0f", 0, 30), []string{"", "17"}})
	}
	request.Decimal = []byte{0, 0, 0, '.', ','}[rng.IntN(5)]
	folder := t.TempDir()
	var content []byte
	for k := range max(1, rng.IntN(9)-3) {
		switch {
		case k > 0 && rng.IntN(6) == 0: // a copy
		case rng.IntN(5) == 0:
			content = randomParquet(t, rng, columns)
		default:
			content = randomText(rng, columns)
		}
		path := filepath.Join(folder, fmt.Sprint("part", k))
		err := os.WriteFile(path, content, 0o600)
		if rng.IntN(6) == 0 {
			err = errors.Join(err, os.WriteFile(path+codebookSuffix, []byte(labelsOfFirstColumn), 0o600))
		}
		if err != nil {
			t.Fatal(err)
		}
		request.Files = append(request.Files, path)
	}
	return request
}

func (c randomColumn) cell(rng *rand.Rand, oddChance float64) string {
	if rng.Float64() < oddChance {
		return oneOf(c.odd...)(rng)
	}
	return c.usual(rng)
}

func randomText(rng *rand.Rand, columns []randomColumn) []byte {
	separator, ending := oneOf(",", ",", ";", "\t", " ")(rng), oneOf("\n", "\n", "\n", "\r\n", "\r")(rng)
	rows, note := 200+rng.IntN(600), "n"
	if rng.IntN(8) == 0 { // several of the scanner's buffers
		note = strings.Repeat("n", 1000)
	}
	oddChance := float64(rng.IntN(4)) / float64(rows)
	oddNote, oddLine := oneOf(oddNotes...)(rng), oneOf(oddLines...)(rng)
	var names []string
	for _, c := range columns {
		names = append(names, c.Name)
	}
	header := strings.Join(append(names, "note"), separator)
	lines := []string{header}
	hasRowNames := rng.IntN(10) == 0
	for i := range rows {
		var cells []string
		if hasRowNames {
			cells = append(cells, strconv.Itoa(i+1))
		}
		for _, c := range columns {
			text := c.cell(rng, oddChance)
			if strings.Contains(text, separator) && text[0] != '"' || text == "" && separator == " " {
				text = `"` + text + `"`
			}
			cells = append(cells, text)
		}
		row := strings.Join(cells, separator) + separator
		switch {
		case rng.Float64() < oddChance:
			lines = append(lines, row+strings.ReplaceAll(oddNote, "ROW", row+"n"))
		case rng.Float64() < oddChance/2:
			lines = append(lines, strings.NewReplacer("ROW", row+"n", "HEADER", header).Replace(oddLine))
		default:
			lines = append(lines, row+note)
		}
	}
	text := strings.Join(lines, ending) + oneOf("", ending, ending, ending+"---"+ending+"Notes: none"+ending)(rng)
	if rng.IntN(5) > 0 {
		return []byte(text)
	}
	text = zipped(text)
	if rng.IntN(3) == 0 {
		text = text[:len(text)*9/10]
	}
	return []byte(text)
}

// randomParquet stores a column as numbers or dates if its first cell is one.
func randomParquet(t testing.TB, rng *rand.Rand, columns []randomColumn) []byte {
	asText := func(text string) (any, error) { return text, nil }
	asNumber := func(text string) (any, error) { return strconv.ParseFloat(text, 64) }
	asDate := func(text string) (any, error) {
		date, err := time.Parse(time.DateOnly, text)
		return int32(date.Unix() / 86400), err
	}
	group, stored := parquet.Group{}, map[string]func(string) (any, error){}
	for _, c := range columns {
		first := c.usual(rng)
		group[c.Name], stored[c.Name] = parquet.Optional(parquet.String()), asText
		if _, err := asNumber(first); err == nil {
			group[c.Name], stored[c.Name] = parquet.Optional(parquet.Leaf(parquet.DoubleType)), asNumber
		} else if _, err := asDate(first); err == nil {
			group[c.Name], stored[c.Name] = parquet.Optional(parquet.Date()), asDate
		}
	}
	var content bytes.Buffer
	w := parquet.NewWriter(&content, parquet.NewSchema("table", group))
	for range 200 + rng.IntN(600) {
		row := map[string]any{}
		for _, c := range columns {
			if value, err := stored[c.Name](strings.Trim(c.cell(rng, 0.003), `"`)); err == nil {
				row[c.Name] = value
			}
		}
		if err := w.Write(row); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return content.Bytes()
}
