package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// visit draws one person's row. treat gives each treatment from its natural value.
func visit(r *rand.Rand, treat func(natural float64) float64, dropOut bool) (row string, dead float64) {
	flip := func(logOdds float64) float64 { return math.Floor(r.Float64() + 1/(1+math.Exp(-logOdds))) }
	u := flip(-0.3)
	a0 := treat(flip(0.4 - 1.2*u))
	if flip(-2+1.3*u-0.4*a0) == 1 {
		return fmt.Sprintf("%v,%v,1,,,", u, a0), 1
	}
	l := flip(-0.5 + u - 0.7*a0)
	a1 := treat(flip(-0.5 + 1.5*a0 + 0.6*l - 0.8*u))
	symptoms := []string{"mild", "severe"}[int(l)]
	if dropOut && flip(-2+1.5*l) == 1 {
		return fmt.Sprintf("%v,%v,0,%s,%v,", u, a0, symptoms, a1), 0
	}
	dead = flip(-1.8 + 1.1*u + 0.8*l - 0.6*a1)
	return fmt.Sprintf("%v,%v,0,%s,%v,%v", u, a0, symptoms, a1, dead), dead
}

func visitsAnalysis(t *testing.T) string {
	t.Helper()
	r, folder := rand.New(rand.NewPCG(3, 12)), t.TempDir()
	for name, rows := range map[string]int{"main.csv": 30_000, "external.csv": 6000} {
		lines := []string{"frail,a0,y1,l,a1,y2"}
		for range rows {
			row, _ := visit(r, func(natural float64) float64 { return natural }, true)
			lines = append(lines, row)
		}
		write(t, folder, name, strings.Join(lines, "\n")+"\n")
	}
	return write(t, folder, "analysis.yaml", `data: main.csv
factors: {l: [mild, severe]}
models:
  - {formula: frail ~ 1, family: binomial, unmeasured: true}
  - {formula: a0 ~ frail, family: binomial}
  - {formula: y1 ~ a0 + frail, family: binomial, absorbing: true}
  - {formula: l ~ a0 + frail, family: binomial}
  - {formula: a1 ~ a0 + l + frail, family: binomial}
  - {formula: y2 ~ a1 + l + frail, family: binomial, absorbing: true}
priors: [{external: external.csv, borrow: confounder}]
outcome: y2
effects: [{type: ACE, regime: {a0: 1, a1: 1}, versus: {a0: 0, a1: 0}}]
`)
}

func TestDeathsAndDropOutBetweenVisits(t *testing.T) {
	t.Parallel()
	const people = 400_000
	r := rand.New(rand.NewPCG(4, 12))
	var risks [2]float64
	for arm := range risks {
		for range people {
			_, dead := visit(r, func(float64) float64 { return float64(arm) }, false)
			risks[arm] += dead / people
		}
	}
	analysis, worker := visitsAnalysis(t), serve(t, nil, "worker")
	for _, inference := range []string{"joint", "robust"} {
		own := edit(t, analysis, inference+".yaml", "outcome:", "inference: "+inference+"\noutcome:")
		got := fit(t, own)
		e, truth := got.Effects[0], risks[1]-risks[0]
		if math.Abs(e.Mean-truth) > 3*e.SD || math.Abs(e.First.Mean-risks[1]) > 3*e.First.SD || math.Abs(*e.Naive-truth) < 4*e.SD {
			t.Errorf("%s: got %+v with the naive %v, and the true risks are %v", inference, e, *e.Naive, risks)
		}
		if got.Rows != 30_000 || got.Patterns > 30 || len(got.Warnings) > 1 { // the main table has a column for frail
			t.Errorf("%s: %d rows in %d patterns, with the warnings %v", inference, got.Rows, got.Patterns, got.Warnings)
		}
		sameBits(t, "a worker", fit(t, own, "--workers", worker.address, "--placement", "workers"), got)
	}
	if out := bdf(t, "compare", analysis, "--draws", "50").ok(t); strings.Contains(strings.ToLower(out), "undefined") {
		t.Errorf("compare says %s", out)
	}
}

func TestWhatDoesNotExistAfterADeathIsRefused(t *testing.T) {
	t.Parallel()
	analysis := visitsAnalysis(t)
	for _, c := range []struct {
		edits  []string
		wanted string
	}{
		{[]string{", absorbing: true", "", ", absorbing: true", ""}, "`absorbing: true`"},
		{[]string{"l + frail, family: binomial, absorbing: true", "l + frail, family: binomial"}, "does not exist after the absorbing event y1"},
		{[]string{"  - {formula: l ~ a0 + frail, family: binomial}\n", ""}, "needs everybody's l"},
		{[]string{"y2 ~ a1", "y2 ~ y1 + a1"}, "that term would be constant"},
		{[]string{"effects: [", "exposure: a0\nmediator: l\neffects: [rNDE, "}, "ask for a CDE or an ACE"},
		{[]string{"borrow:", "models: [frail, a0, l, a1, y2], borrow:"}, "list y1 under its `models` too"},
	} {
		bdf(t, "check", edit(t, analysis, "bad.yaml", c.edits...)).refused(t, c.wanted)
	}

	main := filepath.Join(filepath.Dir(analysis), "main.csv")
	rows := read(t, main)
	for row, code := range map[string]string{"0,1,0,,,1": "censored_at_gap", "0,1,1,mild,0,0": "event_undone", "0,1,1,mild,0,1": ""} {
		write(t, filepath.Dir(main), "main.csv", rows+row)
		warnings := decode[result.DryRun](t, bdf(t, "check", analysis, "--json").ok(t)).Warnings
		if last := warnings[len(warnings)-1].Code; last != cmp.Or(code, "unmeasured_column_ignored") {
			t.Errorf("the row %s gives %v", row, warnings)
		}
	}
}
