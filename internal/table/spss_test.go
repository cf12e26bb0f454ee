package table

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/spelling"
)

// spssSample has every kind of value, and the lines that it should read as.
func spssSample() (variables []testVariable, lines []string) {
	const newYear2020 = 13797216000.0
	essay := strings.Repeat("seven b", 36) + "üü" + strings.Repeat("y", 300) // a character spans two segments
	variables = []testVariable{
		{name: "Âge_at_diagnosis", values: []any{61.5, absent, -99.0, 999.0, 151.0}, missing: []any{999.0, -99.0}},
		{name: "essay", length: 600, values: []any{essay, "", "x", "", "z"}},
		{
			name: "stage", values: []any{1.0, 2.0, 7.0, 9.0, -1.0}, missing: []any{7.0, 9.0, -1.0}, ranged: true,
			labels: [][2]any{{1.0, "Early"}, {2.0, "Métastatic"}, {9.0, "Refused"}},
		},
		{name: "sex", length: 1, values: []any{"M", "F", "X", "U", "F"}, missing: []any{"X"}, labels: [][2]any{{"M", "Male"}, {"F", "Female"}, {"U", "Unsure"}}},
		{
			name: "ward", length: 12, values: []any{"cardiology", "none", "pharmacy", "absent", "pharmacy"}, missing: []any{"none", "absent"},
			labels: [][2]any{{"cardiology", "Heart"}, {"pharmacy", "Drugs"}},
		},
		{name: "day", spssFormat: 39, values: []any{newYear2020, absent, newYear2020 + 86400, newYear2020, newYear2020}},
		{name: "moment", spssFormat: 22, values: slices.Repeat([]any{newYear2020 + 43200}, 5)},
		{name: "clock", spssFormat: 21, values: []any{61.0, 0.0, 1e9, -5.0, 1.0}, missing: []any{spssLowest, -1.0}, ranged: true},
	}
	noon := spelling.FormatDate(18262.5)
	return variables, []string{
		"Âge_at_diagnosis|essay|stage|sex|ward|day|moment|clock",
		"61.5|" + essay + "|1|M|cardiology|2020-01-01|" + noon + "|61",
		"NaN||2|F||NaN|" + noon + "|0",
		"NaN|x|NaN||pharmacy|2020-01-02|" + noon + "|" + spelling.FormatNumber(1e9),
		"NaN||NaN|U||2020-01-01|" + noon + "|NaN",
		"151|z|NaN|F|pharmacy|2020-01-01|" + noon + "|1",
	}
}

// spssLayouts has each byte order and compression, with and without a count of rows.
func spssLayouts() map[string]spssFile {
	variables, _ := spssSample()
	files := map[string]spssFile{}
	for _, compression := range []int{spssPlain, spssBytecode, spssZlib} {
		for k := range 4 {
			f := spssFile{bigEndian: k&1 != 0, uncounted: k&2 != 0, compression: compression, codePage: 65001, variables: variables}
			files[fmt.Sprintf("big-%v-uncounted-%v-compression-%d", f.bigEndian, f.uncounted, compression)] = f
		}
	}
	return files
}

func spssSampleFile() spssFile {
	variables, _ := spssSample()
	return spssFile{compression: spssBytecode, codePage: 65001, variables: variables}
}

func TestEverySPSSLayoutGivesTheSameRows(t *testing.T) {
	_, want := spssSample()
	for name, f := range spssLayouts() {
		checkLines(t, name, f.String(), want)
	}
	checkLines(t, "gzipped", zipped(spssSampleFile().String()), want)
	checkLines(t, "with a code for the end", spssSampleFile().String()+"\xfc\x00\x00\x00\x00\x00\x00\x00", want)
}

func TestSPSSLabelsAndMissingCodes(t *testing.T) {
	files := []string{writeFile(t, spssSampleFile().String())}
	for _, c := range []struct {
		column  Column
		want    []float64
		dropped int64
		guess   string
	}{
		{Column{Name: "stage", Levels: []string{"Métastatic", "Early"}}, []float64{1, 0}, 3, "user-missing codes (-1, 7 to 9)"},
		{Column{Name: "stage"}, []float64{1, 2}, 3, "by its codes (1 = Early"},
		{Column{Name: "stage", Missing: []string{"Early"}}, []float64{2}, 4, "by its codes"},
		{Column{Name: "sex", Levels: []string{"Unsure", "Female", "Male"}}, []float64{2, 1, 0}, 1, "by its value labels (F = Female"},
		{Column{Name: "sex", Levels: []string{"F", "M"}, Missing: []string{"Unsure"}}, []float64{1, 0}, 2, "by its codes (F = Female"},
		{Column{Name: "sex", Levels: []string{"Female", "Male"}, Missing: []string{"U"}}, []float64{1, 0}, 2, `user-missing codes ("X")`},
		{Column{Name: "ward", Levels: []string{"Drugs", "Heart"}}, []float64{1, 0}, 2, `user-missing codes ("none", "absent")`},
		{Column{Name: "day"}, []float64{18262, 18263}, 1, ""},
	} {
		frame, summary, err := readAll(t, Request{Files: files, Columns: []Column{c.column}}, 100)
		if err != nil || !slices.Equal(frame.Columns[0], c.want) || summary.Dropped != c.dropped ||
			!strings.Contains(strings.Join(summary.Files[0].Guesses, "\n"), c.guess) {
			t.Errorf("%+v: got %v, %+v, %v", c.column, frame, summary, err)
		}
	}
}

// Past the first rows, cells are converted on other cores, which must honour the labels too.
func TestALabelOfTextUnderMissingHoldsInEveryRow(t *testing.T) {
	v := testVariable{name: "dose", length: 2, labels: [][2]any{{"-9", "Refused"}, {"X", "Lost"}}}
	v.values = append(slices.Repeat([]any{"10"}, 3*sampleRows), "-9", "X", "-9")
	files := []string{writeFile(t, spssFile{variables: []testVariable{v}}.String())}
	frame, summary, err := readAll(t, Request{Files: files, Columns: []Column{{Name: "dose", Missing: []string{"Refused", "Lost"}}}}, 100)
	if err != nil || !slices.Equal(frame.Columns[0], []float64{10}) || summary.Dropped != 3 {
		t.Errorf("got %v, %+v, %v", frame, summary, err)
	}
}

func TestSPSSWeightsThatAreNotUsedGetAWarning(t *testing.T) {
	f := spssFile{weightSlot: 2, variables: []testVariable{{name: "y", values: []any{0.0, 1.0}}, {name: "n", values: []any{30.0, 4.0}}}}
	request := Request{Files: []string{writeFile(t, f.String())}, Columns: []Column{{Name: "y"}}}
	if _, summary, err := readAll(t, request, 100); err != nil || !strings.Contains(fmt.Sprint(summary.Notes), "add `weights: n`") {
		t.Errorf("got %+v, %v", summary, err)
	}
	request.Weights = &Column{Name: "n"}
	if _, summary, err := readAll(t, request, 100); err != nil || summary.Notes != nil || summary.Rows != 34 {
		t.Errorf("got %+v, %v", summary, err)
	}
}

func TestADamagedSPSSFileIsRefused(t *testing.T) {
	for name, f := range spssLayouts() {
		content := f.String()
		for n := len(content) - 1; n > 4; n -= 2 + (len(content)-n)/8*4 { // an odd number of bytes is never whole rows
			checkDamaged(t, fmt.Sprint(name, ", cut to ", n), content[:n], "cut short or damaged")
		}
		if !f.uncounted || f.compression != spssPlain {
			checkDamaged(t, name+", without a slot", content[:len(content)-slotBytes], "cut short or damaged")
		}
		if !f.uncounted {
			for rows, want := range map[int]string{4: "it should have 4 rows, and has more", 6: "after row 5 of 6"} {
				checkDamaged(t, name+", miscounted", content[:80]+string(f.encode(rows))+content[84:], want)
			}
		}
	}
	f := spssSampleFile()
	content := []byte(f.String())
	content[len(content)-len(f.rows())] = codeBlanks
	checkDamaged(t, "blanks in a number", string(content), "after row 0 of 5")

	f.compression = spssZlib
	content = []byte(f.String())
	content[len(content)-3*zlibEntryBytes-1] ^= 1
	checkDamaged(t, "a wrong checksum", string(content), "cut short or damaged")
}

func TestSPSSLabelsAreTakenFromTheBudget(t *testing.T) {
	f := spssSampleFile()
	huge := f.String()[:176] + string(f.encode(spssExtensionRecord, spssLongLabels, 1, 100<<20))
	checkRefused(t, Request{Files: []string{writeFile(t, huge)}, Budget: budget.New(testBudget)}, "its names and labels would bring")
	huge = f.String()[:176] + string(f.encode(spssExtensionRecord, spssLongLabels, math.MaxInt32, math.MaxInt32))
	checkRefused(t, Request{Files: []string{writeFile(t, huge)}}, "larger than the limit of 268435456 bytes")
}

func FuzzSPSS(f *testing.F) {
	for _, file := range spssLayouts() {
		f.Add(file.String()[4:])
	}
	f.Fuzz(func(t *testing.T, content string) { checkFuzzed(t, "$FL2"+content) })
}
