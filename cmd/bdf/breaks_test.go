package main

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

func intervalsOf(r result.Result, model string) (names []string) {
	for _, p := range r.Parameters {
		if name, ok := strings.CutPrefix(p.Term, "log_hazard:"); ok && p.Model == model {
			names = append(names, name)
		}
	}
	return names
}

func TestDefaultBreaksComeFromTheSourceAndTravelWithIt(t *testing.T) {
	t.Parallel()
	analysis := edit(t, simulated(t, "cancer", "--rows", "2000", "--external-rows", "600"), "default.yaml",
		"    breaks: [6, 12, 24, 48]\n", "", "    breaks: [6, 24]\n    varying: [surgery]", "", "inference:", "draws: 20\ninference:")
	folder := filepath.Dir(analysis)
	text := bdf(t, "prior", analysis).ok(t)
	write(t, folder, "prior.json", text)
	want := fit(t, analysis)
	for _, m := range decode[prior.File](t, text).Models[2:] {
		events := strings.Count(read(t, filepath.Join(folder, "external.csv")), ","+m.Name+"\n")
		if intervals := min(10, events/20); len(m.Breaks)+1 != intervals || len(intervalsOf(want, m.Name)) != intervals {
			t.Errorf("%d events of %s give the breaks %v, and the fit has %v", events, m.Name, m.Breaks, intervalsOf(want, m.Name))
		}
	}
	fromFile := edit(t, analysis, "file.yaml", "external: external.csv", "file: prior.json")
	sameBits(t, "a prior file", fit(t, fromFile), want)
	bdf(t, "check", edit(t, fromFile, "own.yaml", "family: piecewise", "family: piecewise\n    breaks: [12]")).refused(t, "remove `breaks` to take the file's")
}

func TestASourceMayHaveLongerFollowUp(t *testing.T) {
	t.Parallel()
	analysis := edit(t, simulated(t, "cancer", "--rows", "2000"), "short.yaml", "inference: robust", "", "horizon: 60", "horizon: 24", ", by: stage", "")
	folder := filepath.Dir(analysis)
	lines := strings.Fields(read(t, filepath.Join(folder, "main.csv")))
	for i, line := range lines[1:] {
		if cells := strings.Split(line, ","); decode[float64](t, cells[4]) > 24 {
			lines[1+i] = strings.Join(cells[:4], ",") + ",24,alive"
		}
	}
	write(t, folder, "main.csv", strings.Join(lines, "\n"))
	if r := fit(t, analysis); len(r.Warnings) > 0 {
		t.Errorf("intervals that the main table never reaches give %v", r.Warnings)
	}
}

// Half of the events are at time 0, as in a registry of whole months.
func TestDefaultBreaksSurviveTiesAndTheSplitIntoFiles(t *testing.T) {
	t.Parallel()
	const header = "months,dead,a\n"
	var lines []string
	for i := range 1000 {
		lines = append(lines, fmt.Sprintf("%d,%d,%d\n", max(0, i/100-4), min(1, i%5), i%2))
	}
	folder := t.TempDir()
	write(t, folder, "whole.csv", header+strings.Join(lines, ""))
	write(t, folder, "part1.csv", header+strings.Join(lines[700:], ""))
	write(t, folder, "part2.csv", header+strings.Join(lines[:700], ""))
	analysis := write(t, folder, "whole.yaml", `data: whole.csv
factors: {dead: [0, 1]}
models: [{formula: "Surv(months, dead) ~ a", family: piecewise}]
exposure: a
outcome: dead
horizon: 4
effects: [TE]
draws: 20
`)
	whole := fit(t, analysis)
	if got := intervalsOf(whole, "dead"); !slices.Equal(got, []string{"0-0.5", "0.5-1.4", "1.4-2.3", "2.3-3.2", "3.2-4.1", "4.1+"}) {
		t.Errorf("the intervals are %v", got)
	}
	sameBits(t, "two files", fit(t, edit(t, analysis, "parts.yaml", "whole.csv", "part*.csv")), whole)
}

func TestATimeMayBeADifferenceOfDates(t *testing.T) {
	t.Parallel()
	folder, _ := survivalCohort(t)
	dated := "diagnosed,last_seen,days,died,a\n"
	for i, line := range strings.Fields(read(t, filepath.Join(folder, "cohort.csv")))[1:] {
		cells := strings.Split(line, ",")
		diagnosed := time.Date(2015, 1, 1+i, 0, 0, 0, 0, time.UTC)
		lastSeen := diagnosed.AddDate(0, 0, decode[int](t, cells[4]))
		dated += fmt.Sprintf("%s,%s,%s,%v,%s\n", diagnosed.Format(time.DateOnly), lastSeen.Format("02/01/2006"), cells[4], cells[5] != "0", cells[1])
	}
	write(t, folder, "dated.csv", dated)
	analysis := write(t, folder, "dated.yaml", `data: dated.csv
models: [{formula: "Surv(last_seen - diagnosed, died) ~ a * ns(diagnosed, df = 2)", family: piecewise}]
exposure: a
outcome: died
horizon: 365
inference: robust
draws: 50
effects: [{type: TE, where: diagnosed >= 2016-01-01}]
`)
	got, want := fit(t, analysis).Effects[0], fit(t, edit(t, analysis, "days.yaml", "last_seen - diagnosed", "days")).Effects[0]
	if math.Abs(got.Mean-want.Mean) > 4*math.Sqrt2*float64(want.MCSE) {
		t.Errorf("dates give %+v, and days %+v", got, want)
	}
	bdf(t, "check", edit(t, analysis, "bare.yaml", "last_seen - diagnosed", "last_seen")).refused(t, "lengths of time and not dates")
}

func TestInitDraftsATimeToAnEvent(t *testing.T) {
	t.Parallel()
	folder := filepath.Dir(simulated(t, "cancer", "--rows", "2000"))
	draft := filepath.Join(folder, "draft.yaml")
	bdf(t, "init", filepath.Join(folder, "main.csv"), filepath.Join(folder, "external.csv"), "--out", draft).ok(t)
	bdf(t, "check", draft).refused(t, "needs a `horizon`")
	got := decode[result.DryRun](t, bdf(t, "check", edit(t, draft, "done.yaml", "# horizon", "horizon"), "--json").ok(t))
	if c := got.Contrast; c.Exposure != "surgery" || c.Time != "months" || c.Outcome != "status_cancer" || len(c.Competing) != 1 || len(got.Warnings) > 0 {
		t.Errorf("%s gives %+v", read(t, draft), got)
	}
}
