package main

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

const wholeDesign = "{weights: w, strata: stratum, cluster: psu}"

// surveyReference is written by testdata/survey/reference.R.
type surveyReference struct {
	Fits []struct {
		Design, Formula, Family, Link string
		Mean                          []float64
		Covariance                    [][]float64
	}
	Effects map[string]result.Interval
}

// surveyFolder has the survey, with each of its data lines passed through change.
func surveyFolder(t *testing.T, change func(cells []string)) string {
	t.Helper()
	lines := strings.Fields(read(t, "testdata/survey/survey.csv"))
	for i := 1; i < len(lines); i++ {
		cells := strings.Split(lines[i], ",")
		change(cells)
		lines[i] = strings.Join(cells, ",")
	}
	return filepath.Dir(write(t, t.TempDir(), "survey.csv", strings.Join(lines, "\n")))
}

// The survey's columns.
const (
	stratumCell = 0
	psuCell     = 1
	weightCell  = 4
)

func asItIs([]string) {}

func mainSurvey(t *testing.T, folder, design string) string {
	t.Helper()
	return write(t, folder, "main.yaml", "data: survey.csv\ndesign: "+design+`
inference: robust
models: [{formula: real ~ x * a, family: gaussian}]
exposure: a
outcome: real
effects: [TE]
`)
}

func TestASourcesSandwichMatchesR(t *testing.T) {
	t.Parallel()
	folder := surveyFolder(t, asItIs)
	reference := decode[surveyReference](t, read(t, "testdata/survey/reference.json"))
	if len(reference.Fits) < 30 {
		t.Fatalf("the reference has %d fits", len(reference.Fits))
	}
	for _, want := range reference.Fits {
		text := fmt.Sprintf("models: [{formula: %s, family: %s, link: %s}]\npriors:\n  - external: survey.csv\n", want.Formula, want.Family, want.Link)
		if want.Design != "" {
			text += "    design: " + want.Design + "\n"
		}
		if strings.HasPrefix(want.Formula, "level") {
			text += "factors: {level: [I, II, III]}\n"
		}
		got := decode[prior.File](t, bdf(t, "prior", write(t, folder, "source.yaml", text)).ok(t)).Models[0]
		covariance := got.RobustCovariance()
		se := func(i int) float64 { return math.Sqrt(want.Covariance[i][i]) }
		for i, mean := range want.Mean {
			if estimate := *got.Coefficients[i].Estimate; !(math.Abs(estimate-mean) <= 1e-5*se(i)) {
				t.Errorf("%s: estimate %d is %v, and R gives %v", text, i, estimate, mean)
			}
			for j, x := range want.Covariance[i] {
				if !(math.Abs(covariance[i][j]-x) <= 1e-5*se(i)*se(j)) {
					t.Errorf("%s: covariance %d, %d is %v, and R gives %v", text, i, j, covariance[i][j], x)
				}
			}
		}
	}
}

func TestAMainTablesDesignMatchesR(t *testing.T) {
	t.Parallel()
	const draws = 20_000
	folder := surveyFolder(t, asItIs)
	effects := decode[surveyReference](t, read(t, "testdata/survey/reference.json")).Effects
	if len(effects) != 4 {
		t.Fatalf("the reference has %d designs", len(effects))
	}
	for design, want := range effects {
		got := fit(t, mainSurvey(t, folder, design), "--draws", fmt.Sprint(draws/4)).Effects[0]
		if !(math.Abs(got.Mean-want.Mean) <= 4*want.SD/math.Sqrt(draws) && math.Abs(got.SD/want.SD-1) <= 4/math.Sqrt(2*draws)) {
			t.Errorf("%s gives %v (sd %v), and R %v (sd %v)", design, got.Mean, got.SD, want.Mean, want.SD)
		}
	}
}

// samePosterior compares two summaries, each of 4,000 independent draws.
func samePosterior(t *testing.T, what string, got, want result.Interval) {
	t.Helper()
	if !(math.Abs(got.Mean-want.Mean) <= 4*want.SD/math.Sqrt(2000) && math.Abs(got.SD/want.SD-1) <= 4/math.Sqrt(4000)) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestTheUnitsOfWeightsDoNotMatter(t *testing.T) {
	t.Parallel()
	want := fit(t, mainSurvey(t, surveyFolder(t, asItIs), wholeDesign)).Effects[0]
	tiny := surveyFolder(t, func(cells []string) { cells[weightCell] += "e-9" })
	samePosterior(t, "tiny weights", fit(t, mainSurvey(t, tiny, wholeDesign)).Effects[0].Interval, want.Interval)
}

func TestABadDesignGetsItsRemedy(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		change func(cells []string)
		wanted []string
	}{
		{func(cells []string) {
			if cells[stratumCell] == "hills" {
				cells[psuCell] = "1"
			}
		}, []string{"survey.csv, line", "hills", "only one cluster", "leave `strata` out"}},
		{func(cells []string) { cells[weightCell] = "-" + cells[weightCell] }, []string{"survey.csv, line 2", `column "w"`, "missing: {w: ["}},
		{func(cells []string) { cells[weightCell] = "0" }, []string{"survey.csv", "sampling weight of 0"}},
		{func(cells []string) { cells[weightCell] = "heavy" }, []string{"survey.csv, line 2", "heavy"}},
	} {
		folder := surveyFolder(t, c.change)
		bdf(t, "fit", mainSurvey(t, folder, wholeDesign), "--store", t.TempDir()).refused(t, c.wanted...)
		source := "models: [{formula: real ~ x, family: gaussian}]\npriors: [{external: survey.csv, design: " + wholeDesign + "}]"
		bdf(t, "prior", write(t, folder, "source.yaml", source)).refused(t, c.wanted...)
	}

	folder := surveyFolder(t, asItIs)
	sound := mainSurvey(t, folder, wholeDesign)
	r := fit(t, sound)
	if d := r.Tables[0].Design; warned(r, "few_clusters") || d == nil || d.NumberOfStrata != 5 || d.Units != 40 || d.DF != 34 {
		t.Errorf("a sound design gives %v and %+v", r.Warnings, d)
	}
	if r := fit(t, edit(t, sound, "few.yaml", wholeDesign, "{cluster: psu}")); !warned(r, "few_clusters") {
		t.Errorf("eight clusters give %v", r.Warnings)
	}
	bdf(t, "fit", edit(t, sound, "joint.yaml", "inference: robust\n", "")).refused(t, "joint.yaml, line 2", "inference: robust")
	bdf(t, "check", edit(t, sound, "typo.yaml", "cluster: psu", "cluster: pus")).refused(t, `"psu"`)
}

// Copies of a row in its own cluster add nothing, so the interval must not narrow.
func TestClustersOfCopiesAreWorthOneRow(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "vaccine", "--rows", "3000")
	folder := filepath.Dir(analysis)
	lines := strings.Fields(read(t, filepath.Join(folder, "main.csv")))
	copied := []string{lines[0] + ",household"}
	for i, line := range lines[1:] {
		copied = append(copied, slices.Repeat([]string{fmt.Sprintf("%s,H%d", line, i)}, 4)...)
	}
	write(t, folder, "copies.csv", strings.Join(copied, "\n"))
	clustered := edit(t, analysis, "clustered.yaml", "data: main.csv", "data: copies.csv\ndesign: {cluster: household}")

	want := fit(t, analysis).Effects[0]
	samePosterior(t, "the copies", fit(t, clustered).Effects[0].Interval, want.Interval)
	if ignored := fit(t, edit(t, clustered, "ignored.yaml", "design: {cluster: household}", "")).Effects[0]; ignored.SD > 0.7*want.SD {
		t.Errorf("without the design the sd is %v, so the test shows nothing", ignored.SD)
	}
}

func TestInitFindsASurveysDesign(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	survey := read(t, "testdata/survey/survey.csv")
	external := write(t, folder, "external.csv", strings.Replace(survey, "stratum,psu,x,a,w,", "SDMVSTRA,SDMVPSU,x,a,WTMEC2YR,", 1))
	main := write(t, folder, "main.csv", strings.Replace(survey, "stratum,psu,x,a,w,binary,count,positive,real,level", "c1,c2,x,a,c3,c4,c5,c6,real,c7", 1))
	out := filepath.Join(folder, "analysis.yaml")
	bdf(t, "init", main, external, "--out", out).ok(t)
	r := decode[result.DryRun](t, bdf(t, "check", out, "--json").ok(t))
	d := r.Tables[1].Design
	if d == nil || d.Weights != "WTMEC2YR" || d.Strata != "SDMVSTRA" || d.Cluster != "SDMVPSU" || !slices.Equal(r.Contrast.Unmeasured, []string{"binary"}) {
		t.Errorf("the draft is\n%s", read(t, out))
	}
}
