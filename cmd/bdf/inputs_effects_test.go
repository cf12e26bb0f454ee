package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// agrees compares an effect with a figure from R that has been rounded by at most the given amount.
func agrees(t *testing.T, r result.Result, name string, want, rounding float64) {
	t.Helper()
	if e := effect(t, r, name); !(math.Abs(e.Mean-want) <= rounding+meanSlack*e.SD) {
		t.Errorf("%s is %.5g (sd %.2g), and should be %v", name, e.Mean, e.SD, want)
	}
}

func TestAnInfiniteMeanIsSaidToBeSo(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/infinite-mean")
	checked := decode[result.DryRun](t, bdf(t, "check", analysis, "--json").ok(t))
	if len(checked.Warnings) == 0 || checked.Warnings[0].Code != "beyond_observed" || !checked.Warnings[0].Overturns() {
		t.Fatalf("the warnings are %v", checked.Warnings)
	}
	contains(t, "the warning", checked.Warnings[0].Message, "DO NOT REPORT TE, NIE", "0 to 57", "under {a = 1}", "infinite", "log(m + 1)")

	contains(t, "the fit", message(fit(t, analysis, "--draws", "50"), "fit"), "where a = 1")

	mended := fit(t, edit(t, analysis, "mended.yaml", "a + m", "a + log(m + 1)"), "--draws", "100")
	near(t, mended, "TE", 5734-3318) // the exposure is randomised, so the table's own difference serves
	if warned(mended, "beyond_observed") {
		t.Errorf("the remedy leaves %v", mended.Warnings)
	}
}

func TestATermThatSimulatedValuesLeaveUndefined(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/log-of-gaussian-mediator")
	bdf(t, "check", analysis).refused(t, "log(m) undefined", "under {a = ", "`family: gamma`", "ns(m, df = 3)")
	bdf(t, "check", edit(t, analysis, "cut.yaml", "log(m)", "cut(m, c(0, 25, 30, 60))")).refused(t, "cut(m, c(0, 25, 30, 60))", "-Inf to Inf")
	var effects []result.Effect
	for _, remedy := range [][]string{{"gaussian", "gamma"}, {"log(m)", "ns(m, df = 3)"}, {"log(m)", "log(m + 100)"}} {
		effects = append(effects, effect(t, fit(t, edit(t, analysis, "mended.yaml", remedy...), "--draws", "50"), "TE"))
		if last := effects[len(effects)-1]; math.Abs(last.Mean-effects[0].Mean) > last.SD {
			t.Errorf("with %s the TE is %v, and with a gamma mediator %v", remedy[1], last.Mean, effects[0].Mean)
		}
	}
}

func TestCountedRowsCostTheirPatterns(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/counted-simulation")
	// With 10¹¹ people, no test could simulate each.
	lines := strings.Fields(read(t, filepath.Join(filepath.Dir(analysis), "main.csv")))
	write(t, filepath.Dir(analysis), "huge.csv", lines[0]+"\n"+strings.Join(lines[1:], "00000\n")+"00000\n")
	var events, rows [2]float64
	for _, line := range lines[1:] {
		cells := strings.Split(line, ",")
		a, _ := strconv.Atoi(cells[0])
		n, _ := strconv.ParseFloat(cells[3], 64)
		rows[a] += n
		if cells[2] == "1" {
			events[a] += n
		}
	}
	crude := events[1]/rows[1] - events[0]/rows[0]
	for _, method := range []string{"auto", "sim"} {
		near(t, fit(t, analysis, "--method", method, "--draws", "200"), "TE", crude)
		huge := fit(t, edit(t, analysis, "huge.yaml", "main.csv", "huge.csv"), "--method", method, "--draws", "50")
		agrees(t, huge, "TE", crude, 5e-4) // which allows for the models' misfit to this sample
		if (huge.Method == "sim") != (method == "sim") {
			t.Errorf("--method %s gave %s", method, huge.Method)
		}
	}
}

func TestARuleMayModifyItsNaturalValue(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/natural-value-rule")
	agrees(t, fit(t, analysis), "ACE", -0.058, 5e-4)
	// With no model of a, its natural value is the observed one. The model is right, so the two agree.
	modelled := filepath.Join(filepath.Dir(analysis), "cap.yaml")
	observed := fit(t, edit(t, modelled, "observed.yaml", "  - {formula: a ~ age, family: gaussian}\n", ""), "--draws", "500")
	agrees(t, fit(t, modelled, "--draws", "500"), "ACE", effect(t, observed, "ACE").Mean, 0.002)
}

func TestEachSubgroupShowsItsRows(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/date-in-where")
	contains(t, "the check", bdf(t, "check", analysis).ok(t), "1,016 with dx >= 2020-09-01")
	r := fit(t, edit(t, analysis, "all.yaml", "dx >= 2020-09-01", "dx >= 1990-01-01"), "--draws", "50")
	if fmt.Sprint(r.Contrast.Subgroups) != "[{dx >= 1990-01-01 3000 false}]" || !warned(r, "subgroup_is_everybody") {
		t.Errorf("the subgroups are %v, with the warnings %v", r.Contrast.Subgroups, r.Warnings)
	}
}

func TestNothingUnmeasuredIsNotAdjustedFor(t *testing.T) {
	t.Parallel()
	analysis, store := copied(t, "inputs/blank-unmeasured"), t.TempDir()
	page := filepath.Join(store, "report.html")
	for _, args := range [][]string{{"check"}, {"fit", "--store", store, "--report", page}, {"compare"}} {
		if text := bdf(t, append(args, analysis, "--draws", "50")...).ok(t); strings.Contains(text, "the unmeasured") {
			t.Errorf("%s says %.300q", args[0], text)
		}
	}
	if text := read(t, page); strings.Contains(text, "the unmeasured") || strings.Contains(text, "of ,") {
		t.Error("the report speaks of the unmeasured")
	}
}

func TestAnUnstableProportionIsShownByItsMedian(t *testing.T) {
	t.Parallel()
	r, folder := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	text := "a,m,y\n"
	for i := range 400 { // the direct and indirect effects cancel
		a := float64(i % 2)
		m := a + r.NormFloat64()
		text += fmt.Sprintf("%v,%.3f,%.3f\n", a, m, 0.5*m-0.5*a+r.NormFloat64())
	}
	write(t, folder, "main.csv", text)
	analysis := write(t, folder, "analysis.yaml", "data: main.csv\nmodels:\n- {formula: m ~ a, family: gaussian}\n- {formula: y ~ a + m, family: gaussian}\nexposure: a\nmediator: m\noutcome: y\neffects: [rNIE, PM]\n")
	got := fit(t, analysis)
	if pm := effect(t, got, "PM"); !pm.LongTailed() || effect(t, got, "rNIE").LongTailed() || *pm.Median < pm.Lower || *pm.Median > pm.Upper {
		t.Errorf("the effects are %+v", got.Effects)
	}
	if text := bdf(t, "fit", analysis, "--store", folder).ok(t); strings.Count(text, "(median)") != 1 {
		t.Errorf("the summary is %s", text)
	}
}

func TestEveryCommandRefusesTheSameSizes(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper", "--rows", "500", "--external-rows", "500")
	for _, args := range [][]string{{"fit", "--store", t.TempDir()}, {"check"}, {"compare"}, {"sweep"}} {
		bdf(t, append(args, analysis, "--chains", "64", "--draws", "1000000")...).refused(t, "more than the limit", "fewer draws")
	}
}

// remedyIn returns the first thing in backquotes that begins a certain way.
func remedyIn(t *testing.T, text, start string) string {
	t.Helper()
	_, rest, found := strings.Cut(text, "`"+start)
	if !found {
		t.Fatalf("%q offers nothing that begins %q", text, start)
	}
	rest, _, _ = strings.Cut(rest, "`")
	return start + rest
}

func TestAQuestionThatWasNotMeantIsSaidFirst(t *testing.T) {
	t.Parallel()
	whole := copied(t, "inputs/blank-unmeasured")
	const mediator = "  - {formula: \"m ~ a + age + sex\", family: binomial}\n"
	analysis := edit(t, whole, "held.yaml", mediator, "", "[TE, NDE, NIE]", "[TE]")
	first := func(analysis string) result.Warning {
		t.Helper()
		return append(decode[result.DryRun](t, bdf(t, "check", analysis, "--json").ok(t)).Warnings, result.Warning{})[0]
	}

	held := first(analysis)
	if held.Code != "mediator_held" || !held.Overturns() {
		t.Fatalf("a mediator with no model gives %+v", held)
	}
	mended := edit(t, analysis, "mended.yaml", "models:", "models:\n  "+remedyIn(t, held.Message, "- {"))
	agrees(t, fit(t, mended), "TE", 0.153, 5e-4)
	if got := first(edit(t, analysis, "direct.yaml", "[TE]", "[{type: CDE, at: 0}]")); got.Code != "" {
		t.Errorf("a controlled direct effect gives %+v", got)
	}
	if got := first(edit(t, analysis, "by.yaml", "[TE]", "[{type: CDE, at: 0, where: m == 1}]")); got.Code != "subgroup_of_mediator" {
		t.Errorf("a subgroup of the mediator gives %+v", got)
	}

	age := edit(t, analysis, "age.yaml", "exposure: a\nmediator: m", "exposure: age")
	usual := first(age)
	if usual.Code != "extrapolation" || !usual.Overturns() || first(edit(t, age, "mended.yaml", "exposure: age", remedyIn(t, usual.Message, "exposure"))).Code != "" {
		t.Errorf("an age of 1 against 0 gives %+v, or its remedy fails", usual)
	}

	for rule, want := range map[string]string{"age + 50": "extrapolation", "age + 1": "", "pmin(pmax(age + 50, 25), 98)": ""} {
		if got := first(edit(t, age, "shift.yaml", "[TE]", "[{type: ACE, regime: {age: '"+rule+"'}, versus: natural}]")); got.Code != want {
			t.Errorf("setting age to %s gives %+v", rule, got)
		}
	}
}
