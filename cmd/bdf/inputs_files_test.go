package main

import (
	"compress/gzip"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

func fileInput(t *testing.T, name string) string {
	t.Helper()
	return copied(t, "inputs/"+name)
}

func fileBeside(analysis, name string) string { return filepath.Join(filepath.Dir(analysis), name) }

func checkOfFiles(t *testing.T, analysis string) result.DryRun {
	t.Helper()
	return decode[result.DryRun](t, bdf(t, "check", analysis, "--json").ok(t))
}

var fileWarnings = strings.Fields("table_layout number_in_doubt codes_merged codes_as_quantity stray_quote total_rows file_repeated labels_differ rows_dropped")

// wantOfFiles checks the main table's rows, and that the warnings about files are just those given, as "severity code".
func wantOfFiles(t *testing.T, r result.DryRun, rows int64, wanted ...string) (messages string) {
	t.Helper()
	var got []string
	for _, w := range r.Warnings {
		if slices.Contains(fileWarnings, w.Code) {
			got = append(got, w.Severity+" "+w.Code)
			messages += w.Message + "\n"
		}
	}
	if r.Tables[0].Rows != rows || !reflect.DeepEqual(got, wanted) {
		t.Errorf("got %d rows and the warnings %q; want %d and %q", r.Tables[0].Rows, got, rows, wanted)
	}
	return messages
}

func columnOfFile(t *testing.T, r result.DryRun, name string) string {
	t.Helper()
	for _, c := range r.Tables[0].Columns {
		if c.Name == name {
			return c.As
		}
	}
	t.Fatalf("%s was not read", name)
	return ""
}

// nearFileEffect allows for R's maximum likelihood against a posterior mean, and for Monte Carlo error.
func nearFileEffect(t *testing.T, r result.Result, want float64) {
	t.Helper()
	if got := float64(effect(t, r, "TE").Mean); math.Abs(got-want) > 0.01 {
		t.Errorf("the TE is %v, want %v", got, want)
	}
}

func TestAnUnnamedLastColumnShiftsNothing(t *testing.T) {
	t.Parallel()
	r := fit(t, fileInput(t, "unnamed-last-column"))
	nearFileEffect(t, r, 0.138)
	contains(t, "the note", message(r, "table_layout"), `the column after "died" has values and no name`)
}

func TestLabelsThatDisagreeAreNeverPooledByCode(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "stata-labels-differ-parts")
	const remedy = `factors: {treated: ["No surgery", "Surgery"]}`
	bdf(t, "check", analysis).refused(t, "part2.dta", "0 = Surgery", "part1.dta", remedy)
	bdf(t, "check", edit(t, analysis, "external.yaml", "part*", "part2")).refused(t, "external.dta", "part2.dta", `factors: {treated: ["Surgery", "No surgery"]}`)
	bdf(t, "check", edit(t, analysis, "codes.yaml", "models:", "factors: {treated: [0, 1]}\nmodels:")).refused(t, remedy)
	nearFileEffect(t, fit(t, edit(t, analysis, "labels.yaml", "models:", remedy+"\nmodels:")), 0.111)

	wantOfFiles(t, checkOfFiles(t, edit(t, analysis, "alike.yaml", "part*", "part1")), 300)
	edit(t, fileBeside(analysis, "part1.dta"), "reworded.dta", "Surgery", "Radical")
	wantOfFiles(t, checkOfFiles(t, edit(t, analysis, "reworded.yaml", "part*", "reworded")), 300, "caution labels_differ")
}

func TestCodesInTextAreNotSilentlyOneSlope(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "text-codes-as-quantity")
	contains(t, "the warning", wantOfFiles(t, checkOfFiles(t, analysis), 600, "caution codes_as_quantity"), "`factors`", "factor(race)", "as.numeric(race)")
	for _, term := range []string{"factor(race)", "as.numeric(race)"} {
		wantOfFiles(t, checkOfFiles(t, edit(t, analysis, "mended.yaml", "race", term)), 600)
	}
	wantOfFiles(t, checkOfFiles(t, edit(t, analysis, "listed.yaml", "models:", "factors: {race: [01, 02, 08, 10, 96]}\nmodels:")), 600)
}

func TestPeopleCountedTwiceOverturnTheAnswer(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "subtotal-rows-counted")
	contains(t, "the warning", wantOfFiles(t, checkOfFiles(t, analysis), 1200, "critical total_rows"), `line 5: the rows with "Total" in column "Notes" add up to 600`)
	var parts strings.Builder
	for line := range strings.Lines(read(t, fileBeside(analysis, "main.txt"))) {
		if !strings.HasPrefix(line, `"Total"`) {
			parts.WriteString(line)
		}
	}
	write(t, filepath.Dir(analysis), "main.txt", parts.String())
	wantOfFiles(t, checkOfFiles(t, analysis), 600)

	analysis = fileInput(t, "same-file-twice-by-glob")
	contains(t, "the warning", wantOfFiles(t, checkOfFiles(t, analysis), 1200, "critical file_repeated"), "main (1).csv")
	wantOfFiles(t, checkOfFiles(t, edit(t, analysis, "once.yaml", "main*", "main")), 600)
}

func TestAStrayQuoteSwallowsNoRows(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "stray-quote-swallows-rows")
	bdf(t, "check", analysis).refused(t, "main.csv, line 102", "line 402", "300 rows")
	edit(t, fileBeside(analysis, "main.csv"), "main.csv", `"lump`, "lump")
	wantOfFiles(t, checkOfFiles(t, analysis), 600)
}

func TestMarksInDoubtAskForDecimal(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "multi-select-as-decimal")
	bdf(t, "check", analysis).refused(t, `"sites"`, "`decimal: \",\"`", "factor(sites)")
	asLevels := checkOfFiles(t, edit(t, analysis, "levels.yaml", "sites", "factor(sites)"))
	contains(t, "sites", columnOfFile(t, asLevels, "sites"), "factor: 1 (reference), 1,2, 2, 2,3, 3")
	asFractions := checkOfFiles(t, edit(t, analysis, "fractions.yaml", "models:", "decimal: \",\"\nmodels:"))
	contains(t, "sites", columnOfFile(t, asFractions, "sites"), "numbers: 1, 1.2, 2, 2.3, 3")

	analysis = fileInput(t, "dot-thousands-in-tsv")
	bdf(t, "check", analysis).refused(t, `"cost"`, "`decimal: \".\"`", "a number of thousands")
	wantOfFiles(t, checkOfFiles(t, edit(t, analysis, "fractions.yaml", "models:", "decimal: \".\"\nmodels:")), 600)
	declared := checkOfFiles(t, edit(t, analysis, "thousands.yaml", "models:", "decimal: \",\"\nmodels:"))
	for _, name := range []string{"main.csv", "external.csv"} {
		write(t, filepath.Dir(analysis), name, strings.ReplaceAll(read(t, fileBeside(analysis, name)), ".", ""))
	}
	if removed := checkOfFiles(t, analysis); columnOfFile(t, declared, "cost") != columnOfFile(t, removed, "cost") || !sameTerms(declared, removed) {
		t.Errorf("declared separators give %+v, and none %+v", declared.Models, removed.Models)
	}
}

func sameTerms(a, b result.DryRun) bool {
	for i, m := range a.Models {
		for k, term := range m.Terms {
			if term.Mean != b.Models[i].Terms[k].Mean || term.SD != b.Models[i].Terms[k].SD {
				return false
			}
		}
	}
	return len(a.Models) > 0
}

func TestFilesAsRegistriesExportThemAreRead(t *testing.T) {
	t.Parallel()
	footer := checkOfFiles(t, fileInput(t, "wonder-footer"))
	contains(t, "the note", wantOfFiles(t, footer, 600, "note table_layout"), "line 26", "footer")

	analysis := fileInput(t, "count-thousands")
	wantOfFiles(t, checkOfFiles(t, analysis), 1768+1224+986+1343+1343+1445+782+1309)
	contains(t, "the check", bdf(t, "check", analysis).ok(t), "Guessed", "1,768 was read as 1768", "separated by tabs")
	contains(t, "the draft", bdf(t, "init", fileBeside(analysis, "main.txt"), fileBeside(analysis, "external.csv")).ok(t), "weights: Count")

	codes := checkOfFiles(t, fileInput(t, "factor-call-mixed-codes"))
	contains(t, "icd", columnOfFile(t, codes, "icd"), "factor: 174.1 (reference), 174.9, C50.1, C50.9")

	workbook := checkOfFiles(t, fileInput(t, "xlsx-decimal-ignored"))
	wantOfFiles(t, workbook, 600)
	contains(t, "crp", columnOfFile(t, workbook, "crp"), "numbers from 3.96 to 8.79")

	dates := checkOfFiles(t, fileInput(t, "dates-difference"))
	wantOfFiles(t, dates, 600)
	if slope := dates.Models[1].Terms[1]; math.Abs(slope.Mean-(0.04756482)) > 1e-6 { // from R's glm
		t.Errorf("the slope in days is %+v", slope)
	}
}

// The external table is read first, and has only numbers. The main table's other codes come after its first 200 rows.
func TestCodesThatTurnToWordsLateAreLevelsInEveryTable(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "factor-call-mixed-codes")
	asNumbers := strings.NewReplacer("C50.1", "174.1", "C50.9", "174.9")
	write(t, filepath.Dir(analysis), "external.csv", asNumbers.Replace(read(t, fileBeside(analysis, "external.csv"))))
	main := read(t, fileBeside(analysis, "main.csv"))
	early, late := main[:len(main)/2], main[len(main)/2:]
	write(t, filepath.Dir(analysis), "main.csv", asNumbers.Replace(early)+strings.ReplaceAll(late, "C50.1", "174.10"))
	bdf(t, "check", analysis).refused(t, "no complete row has icd = 174.10")
	without := edit(t, analysis, "own.yaml", "factor(icd) + treated + smoker", "factor(icd) + treated", "  - {formula: \"smoker ~ treated\", family: binomial, unmeasured: true}\n", "",
		"priors:\n  - {external: external.csv, borrow: confounder}\n", "")
	contains(t, "icd", columnOfFile(t, checkOfFiles(t, without), "icd"), "factor: 174.1 (reference), 174.10, 174.9, C50.9")
}

func TestAParquetFolderSuppliesItsPartitions(t *testing.T) {
	t.Parallel()
	analysis := edit(t, fileInput(t, "parquet-folder"), "sex.yaml", "age", "age + sex")
	write(t, filepath.Dir(analysis), "main.csv", read(t, "testdata/inputs/external-from-pipe/main.csv"))
	want := fit(t, edit(t, analysis, "csv.yaml", "data: ds", "data: main.csv"), "--draws", "100")
	sameBits(t, "the folder", fit(t, analysis, "--draws", "100"), want)
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir())
	sameBits(t, "the folder, sent", bdf(t, "fit", analysis, "--json", "--draws", "100", "--server", coordinator.address).result(t), want)

	if err := os.Mkdir(fileBeside(analysis, "ds/_delta_log"), 0o700); err != nil {
		t.Fatal(err)
	}
	bdf(t, "check", analysis).refused(t, "Delta", "rows that have been replaced")
}

func TestMessagesAboutFilesNameTheCause(t *testing.T) {
	t.Parallel()
	analysis := fileInput(t, "top-coded-message")
	bdf(t, "check", analysis).refused(t, `"85+"`, "top-coded", "write one number")
	for _, name := range []string{"main.csv", "external.csv"} {
		write(t, filepath.Dir(analysis), name, strings.ReplaceAll(read(t, fileBeside(analysis, name)), "85+", "85"))
	}
	wantOfFiles(t, checkOfFiles(t, analysis), 600)

	analysis = fileInput(t, "fixed-width")
	bdf(t, "check", analysis).refused(t, "fixed-width", "save it as CSV with a header")
	split := "age,treated,died\n"
	for line := range strings.FieldsSeq(read(t, fileBeside(analysis, "main.txt"))) {
		split += line[6:10] + "," + line[10:11] + "," + line[11:] + "\n"
	}
	write(t, filepath.Dir(analysis), "main.txt", split)
	wantOfFiles(t, checkOfFiles(t, analysis), 600)

	analysis = fileInput(t, "header-limit-message")
	bdf(t, "check", analysis).refused(t, "line 101", "limit of the first 100", "delete the text above it")
	write(t, filepath.Dir(analysis), "main.csv", strings.ReplaceAll(read(t, fileBeside(analysis, "main.csv")), "title text\n", ""))
	wantOfFiles(t, checkOfFiles(t, analysis), 600)

	zipped := bdf(t, "check", fileInput(t, "gzip-limit-message"))
	zipped.refused(t, "limit of 800 times", "unzip it first")
	if strings.Contains(zipped.stderr, "cut short") {
		t.Errorf("the refusal blames damage: %s", zipped.stderr)
	}
	analysis = fileInput(t, "gzip-limit-message")
	unzipper, err := gzip.NewReader(strings.NewReader(read(t, fileBeside(analysis, "main.gz"))))
	var unzipped strings.Builder
	if err == nil {
		_, err = io.Copy(&unzipped, unzipper)
	}
	if err != nil {
		t.Fatal(err)
	}
	write(t, filepath.Dir(analysis), "main.gz", unzipped.String())
	contains(t, "the check", bdf(t, "check", analysis).ok(t), "70 complete rows", "treated is 1 in every row")
}
