package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// datedAnalysis copies testdata/dates, and returns one of its analyses.
func datedAnalysis(t *testing.T, name string) string {
	t.Helper()
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS("testdata/dates")); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(folder, name)
}

func fitBriefly(t *testing.T, analysis string) result.Result {
	t.Helper()
	return fit(t, analysis, "--chains", "2", "--draws", "100")
}

func withinMonteCarloError(t *testing.T, what string, got, want result.Effect) {
	t.Helper()
	if !(math.Abs(got.Mean-want.Mean) <= 4*math.Hypot(float64(got.MCSE), float64(want.MCSE))) {
		t.Errorf("%s gives %+v, want %+v", what, got.Interval, want.Interval)
	}
}

func TestDatesGiveOneAnswerFromAnyFormatOrSpelling(t *testing.T) {
	t.Parallel()
	analysis := datedAnalysis(t, "day-number.yaml")
	stata := fitBriefly(t, edit(t, analysis, "stata.yaml", "22159", "2020-09-01"))
	mixed := fitBriefly(t, edit(t, analysis, "mixed.yaml", "22159", `as.Date('2020-09-01')`, "main.dta", "main.csv"))
	mixed.Effects[0].Subgroup = stata.Effects[0].Subgroup
	sameBits(t, "a text table beside a Stata one", mixed, stata)

	// The same people, whom the earlier release could pick only by Stata's number for the day.
	earlier := decode[result.Result](t, read(t, "testdata/dates/day-number-v1.json"))
	withinMonteCarloError(t, "a date", stata.Effects[0], earlier.Effects[0])
	bdf(t, "check", analysis).refused(t, "day-number.yaml, line 9", "2020-09-01 in Stata")
	if out := bdf(t, "check", edit(t, analysis, "shown.yaml", "22159", "2020-09-01")).ok(t); !strings.Contains(out, "dates from 2020-01-01 to 2020-11-26") {
		t.Errorf("check says:\n%s", out)
	}
}

func TestADateIsADateInEverySource(t *testing.T) {
	t.Parallel()
	analysis := datedAnalysis(t, "trend.yaml")
	numbers := edit(t, analysis, "numbers.yaml", "main.dta", "numbers.dta")
	bdf(t, "check", numbers).refused(t, "numbers.dta", "dates in", "external.dta")

	write(t, filepath.Dir(analysis), "prior.json", bdf(t, "prior", analysis).ok(t))
	fromFile := edit(t, analysis, "file.yaml", "external: external.dta", "file: prior.json")
	got := fitBriefly(t, fromFile).Effects[0]
	if want := fitBriefly(t, analysis).Effects[0]; got.Interval != want.Interval {
		t.Errorf("the prior file gives %+v, and the rows give %+v", got.Interval, want.Interval)
	}
	bdf(t, "check", edit(t, fromFile, "both.yaml", "main.dta", "numbers.dta")).refused(t, "prior.json", "dx is a date here and a number")
	bdf(t, "check", edit(t, analysis, "count.yaml", "models:", "models:\n  - {formula: dx ~ 1, family: poisson}")).refused(t, "dx holds dates")
}

func TestAVersion1PriorFileIsNeverAppliedFromAnotherOrigin(t *testing.T) {
	t.Parallel()
	trend := datedAnalysis(t, "trend.yaml")
	old := edit(t, trend, "old.yaml", "external: external.dta", "file: trend-v1.json")
	bdf(t, "check", old).refused(t, "trend-v1.json", "dx is a date", "bdf prior")
	remedied := edit(t, old, "remedied.yaml", "main.dta", "numbers.dta")
	withinMonteCarloError(t, "plain numbers", fitBriefly(t, remedied).Effects[0], fitBriefly(t, trend).Effects[0])

	wait := datedAnalysis(t, "wait.yaml")
	old = edit(t, wait, "old.yaml", "external: external.dta", "file: wait-v1.json")
	got := fitBriefly(t, old)
	withinMonteCarloError(t, "a difference of days", got.Effects[0], fitBriefly(t, wait).Effects[0])
	if warned(got, "external_overlap") {
		t.Error("days since 1960 were compared with dates")
	}
	edit(t, filepath.Join(filepath.Dir(wait), "wait-v1.json"), "wait-v1.json", `"to": 22`, `"to": 19000000`) // as if in seconds
	bdf(t, "check", old).refused(t, "wait-v1.json", "seen is a date")
}

func TestATypedPriorMustMarkADateThatItDependsOn(t *testing.T) {
	t.Parallel()
	analysis := edit(t, datedAnalysis(t, "trend.yaml"), "typed.yaml",
		"{external: external.dta}", "{external: external.dta, models: [u, a]}, {file: typed.json, borrow: confounder}")
	interacting := edit(t, analysis, "interacting.yaml", "dx + u", "dx + u * dx")
	typed := func(variables string, terms ...string) {
		for i, term := range terms {
			terms[i] = fmt.Sprintf(`{"term": %q, "estimate": 0, "se": 0.001}`, term)
		}
		content := `{"variables": [%s], "models": [{"name": "y", "coefficients": [%s]}]}`
		write(t, filepath.Dir(analysis), "typed.json", fmt.Sprintf(content, variables, strings.Join(terms, ",")))
	}
	typed("", "u")
	bdf(t, "check", analysis).ok(t)
	typed("", "u", "a")
	bdf(t, "check", analysis).refused(t, "typed.json", "dx is a date")
	typed("", "u", "u:dx")
	bdf(t, "check", interacting).refused(t, "typed.json", `{"name": "dx", "date": true}`)
	typed(`{"name": "dx", "date": true}`, "u", "u:dx")
	bdf(t, "check", interacting).ok(t)
}

func TestAVersion1RunKeepsItsDayNumbers(t *testing.T) {
	t.Parallel()
	analysis := datedAnalysis(t, "day-number.yaml")
	effects := func(path string) outcome {
		return bdf(t, "effects", "v1", path, "--json", "--store", filepath.Join(filepath.Dir(path), "store"))
	}
	got := effects(analysis).result(t).Effects[0]
	withinMonteCarloError(t, "the stored run", got, decode[result.Result](t, read(t, "testdata/dates/day-number-v1.json")).Effects[0])

	effects(edit(t, analysis, "date.yaml", "22159", "2020-09-01")).refused(t, "dx is a plain number", "origin")
	converted := edit(t, analysis, "converted.yaml", "dx >= 22159", `"as.Date(dx, origin = '1960-01-01') >= 2020-09-01"`)
	if again := effects(converted).result(t).Effects[0]; again.Interval != got.Interval {
		t.Errorf("the date gives %+v, and its number gives %+v", again.Interval, got.Interval)
	}
}

func TestInitGivesDatesNoRole(t *testing.T) {
	t.Parallel()
	folder := filepath.Dir(datedAnalysis(t, "trend.yaml"))
	draft := bdf(t, "init", filepath.Join(folder, "main.csv"), filepath.Join(folder, "external.dta")).ok(t)
	for _, want := range []string{"y ~ dx + u + a,", "# Dates not used: seen", "exposure: a ", "# factors:"} {
		if !strings.Contains(draft, want) {
			t.Errorf("the draft lacks %q:\n%s", want, draft)
		}
	}
	bdf(t, "check", write(t, folder, "draft.yaml", draft)).ok(t)
}
