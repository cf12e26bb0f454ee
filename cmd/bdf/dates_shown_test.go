package main

import (
	"strings"
	"testing"
)

func TestDatesAreSetAndShownAsDates(t *testing.T) {
	t.Parallel()
	analysis := edit(t, datedAnalysis(t, "trend.yaml"), "set.yaml",
		"exposure: a", "exposure: {name: dx, treated: 2021-01-01, control: '2020-01-01 12:00'}",
		"effects: [TE]", `effects:
  - TE
  - {type: ACE, name: late, regime: {a: 1, dx: as.Date('2021-01-01')}, versus: {a: 1, dx: 2020-01-01}}
  - {type: ACE, name: sure, regime: {a: 1, dx: {probability: {2021-01-01: 1, 2020-01-01: 0}}}, versus: {a: 1, dx: 2020-01-01}}
  - {type: ACE, name: each, regime: {a: 1}, versus: {a: 0}, by: dx}
  - {type: ACE, name: one, regime: {a: 1}, versus: {a: 0}, where: dx == 2020-01-31}`)
	r := fitBriefly(t, analysis)
	if late := effect(t, r, "late"); late.Upper >= 0 || !strings.Contains(late.Description, "dx = 2021-01-01") {
		t.Errorf("got %+v", late)
	}
	withinMonteCarloError(t, "a certain date", effect(t, r, "sure"), effect(t, r, "late"))
	withinMonteCarloError(t, "a subgroup", effect(t, r, "each[dx=2020-01-31]"), effect(t, r, "one"))
	out := strings.Join(strings.Fields(bdf(t, "check", analysis).ok(t)), " ")
	for _, want := range []string{"versus 2020-01-01 12:00:00", "runs from 2020-01-01 to 2020-11-26"} {
		if !strings.Contains(out, want) {
			t.Errorf("check lacks %q:\n%s", want, out)
		}
	}
	bdf(t, "check", edit(t, analysis, "number.yaml", "treated: 2021-01-01", "treated: 22281")).refused(t, "2021-01-01 in Stata")
}

func TestAFactorOfDatesNamesItsCoefficientsByDate(t *testing.T) {
	t.Parallel()
	analysis := edit(t, datedAnalysis(t, "trend.yaml"), "factor.yaml", "a * dx", "a + factor(dx)")
	if out := bdf(t, "check", analysis).ok(t); !strings.Contains(out, "y[factor(dx)2020-01-31]") {
		t.Errorf("check says:\n%s", out)
	}
}
