package main

import (
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

// survivalReference is written by testdata/survival/reference.R.
type survivalReference struct {
	Fits []struct {
		Model      string
		Terms      []string
		Mean       []float64
		Covariance [][]float64
	}
	Cox []struct {
		Formula         string
		Estimate, SE, P float64
	}
	Incidence []struct {
		Response string
		Risk, SE []float64
	}
}

// survivalCohort returns a folder that has cohort.csv, and R's figures for it.
func survivalCohort(t *testing.T) (string, survivalReference) {
	t.Helper()
	folder := filepath.Dir(write(t, t.TempDir(), "cohort.csv", read(t, "testdata/survival/cohort.csv")))
	reference := decode[survivalReference](t, read(t, "testdata/survival/reference.json"))
	if len(reference.Fits) < 8 || len(reference.Cox) < 3 || len(reference.Incidence) < 2 {
		t.Fatal("the reference is incomplete")
	}
	return folder, reference
}

func externalFit(t *testing.T, folder, model string) prior.Fit {
	t.Helper()
	analysis := write(t, folder, "source.yaml", "priors: [{external: cohort.csv}]\nmodels: ["+model+"]\n")
	return decode[prior.File](t, bdf(t, "prior", analysis).ok(t)).Models[0]
}

func termIndex(t *testing.T, fit prior.Fit, term string) int {
	t.Helper()
	at := slices.IndexFunc(fit.Coefficients, func(c prior.Coefficient) bool { return c.Term == term })
	if at < 0 {
		t.Fatalf("%s has no term %s", fit.Formula, term)
	}
	return at
}

// cohortAnalysis is of the effect of a, with no confounder.
func cohortAnalysis(t *testing.T, folder, models, rest string) string {
	t.Helper()
	return write(t, folder, "analysis.yaml", "data: cohort.csv\nmodels: ["+models+"]\nexposure: a\noutcome: cause\ninference: robust\ndraws: 100\n"+rest)
}

func TestSurvivalFitsMatchR(t *testing.T) {
	t.Parallel()
	folder, reference := survivalCohort(t)
	for _, want := range reference.Fits {
		got := externalFit(t, folder, want.Model)
		if len(got.Coefficients) != len(want.Terms) {
			t.Fatalf("%s has %d parameters, and R's has %v", want.Model, len(got.Coefficients), want.Terms)
		}
		for a, term := range want.Terms {
			i := termIndex(t, got, term)
			if estimate := *got.Coefficients[i].Estimate; !(math.Abs(estimate-want.Mean[a]) <= 1e-5*math.Sqrt(got.Covariance[i][i])) {
				t.Errorf("%s: %s is %v, and R gives %v", want.Model, term, estimate, want.Mean[a])
			}
			for b, row := range want.Covariance {
				j := termIndex(t, got, want.Terms[b])
				if !(math.Abs(got.Covariance[i][j]-row[a]) <= 1e-5*math.Sqrt(got.Covariance[i][i]*got.Covariance[j][j])) {
					t.Errorf("%s: the covariance of %s and %s is %v, and R gives %v", want.Model, term, want.Terms[b], got.Covariance[i][j], row[a])
				}
			}
		}
	}
}

func TestManyIntervalsGiveTheHazardRatioOfCox(t *testing.T) {
	t.Parallel()
	folder, reference := survivalCohort(t)
	const breaks = "10, 20, 35, 50, 75, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900"
	for _, want := range reference.Cox {
		analysis := cohortAnalysis(t, folder, fmt.Sprintf("{formula: %q, family: piecewise, breaks: [%s]}", want.Formula, breaks), "horizon: 500\neffects: [TE]")
		r := fit(t, analysis, "--draws", "2500") // so that the Monte Carlo error is a hundredth of a standard error
		got := r.Parameters[slices.IndexFunc(r.Parameters, func(p result.Parameter) bool { return p.Term == "a" })]
		t.Logf("%s: %.3f standard errors from coxph; proportional hazards has p = %.2g, and cox.zph %.2g",
			want.Formula, (got.Mean-want.Estimate)/want.SE, r.Checks.ProportionalHazards[0].P, want.P)
		if math.Abs(got.Mean-want.Estimate) > 0.1*want.SE || math.Abs(got.SD/want.SE-1) > 0.05 {
			t.Errorf("%s: got %v with sd %v, and coxph gives %v with %v", want.Formula, got.Mean, got.SD, want.Estimate, want.SE)
		}
		if ratio := r.Hazards[0]; math.Abs(math.Log(ratio.Lower)-got.Lower) > 1e-4 || math.Abs(math.Log(ratio.Upper)-got.Upper) > 1e-4 {
			t.Errorf("%s: the hazard ratio is %+v, and its logarithm %+v", want.Formula, ratio, got)
		}
		if warned(r, "proportional_hazards") != (want.P < 0.01) {
			t.Errorf("%s: the test gives %+v, and cox.zph p = %v", want.Formula, r.Checks.ProportionalHazards, want.P)
		}
	}
}

func TestTheObservedIncidenceIsAalenJohansens(t *testing.T) {
	t.Parallel()
	folder, reference := survivalCohort(t)
	for _, want := range reference.Incidence {
		models := fmt.Sprintf("{formula: '%s ~ x + a + f', family: weibull}, {name: other, formula: '%s ~ a', family: piecewise, breaks: [30, 200], varying: a}",
			fmt.Sprintf(want.Response, "cause == 1"), fmt.Sprintf(want.Response, "cause == 2"))
		r := fit(t, cohortAnalysis(t, folder, models, "horizon: 1000\neffects: [TE]"))
		got := r.Checks.Incidence[1]
		if got.Model != "cause" || got.Among != "a = 1" || len(got.Times) != len(want.Risk) || len(r.Warnings) > 0 {
			t.Fatalf("got %+v, with the warnings %v", got, r.Warnings)
		}
		for k, risk := range want.Risk {
			// R's error is a jackknife's, which differs a little from the delta method's under delayed entry.
			if math.Abs(got.Observed[k]-risk) > 1e-12 || math.Abs(got.SE[k]-want.SE[k]) > 0.03*want.SE[k] {
				t.Errorf("%s at %v: got %v with error %v, and survfit gives %v with %v", want.Response, got.Times[k], got.Observed[k], got.SE[k], risk, want.SE[k])
			}
		}
	}
}

func TestAWrongHazardIsNoticedAndItsRemedyWorks(t *testing.T) {
	t.Parallel()
	folder, _ := survivalCohort(t)
	write(t, folder, "cohort.csv", strings.ReplaceAll(strings.Replace(read(t, filepath.Join(folder, "cohort.csv")), "\n", ",n\r", 1), "\n", ",10\r"))
	warnings := func(family string) (codes []string) {
		analysis := cohortAnalysis(t, folder, "{formula: 'Surv(days, cause == 2) ~ a', family: "+family+"}", "horizon: 900\neffects: [TE]\nweights: n")
		for _, w := range fit(t, analysis).Warnings {
			codes = append(codes, w.Code)
		}
		return codes
	}
	for family, want := range map[string][]string{
		"piecewise, breaks: []": {"uncounted_cause", "fit"},
		"piecewise, breaks: [10, 30, 60, 100, 200, 300, 450, 700]":               {"uncounted_cause", "fit", "proportional_hazards"},
		"piecewise, breaks: [10, 30, 60, 100, 200, 300, 450, 700], varying: [a]": {"uncounted_cause"},
	} {
		if got := warnings(family); !slices.Equal(got, want) {
			t.Errorf("%s warns of %v, and should of %v", family, got, want)
		}
	}
	if got := warnings("weibull"); !slices.Contains(got, "proportional_hazards") {
		t.Errorf("weibull warns only of %v", got)
	}
}

// In log k the intercept would follow a curve, and a normal approximation would depend on the unit.
func TestTheUnitOfTimeChangesNoAnswer(t *testing.T) {
	t.Parallel()
	folder, _ := survivalCohort(t)
	risk := func(unit float64) *result.Mean {
		model := fmt.Sprintf("{formula: 'Surv(days * %v, cause > 0) ~ x + a', family: weibull}", unit)
		return fit(t, cohortAnalysis(t, folder, model, fmt.Sprintf("horizon: %v\neffects: [TE]\n", 400*unit)), "--draws", "1000").Effects[0].First
	}
	years, seconds := risk(0.0025), risk(86400)
	if allowed := 4 * math.Sqrt(2.0/4000); math.Abs(years.Mean-seconds.Mean) > allowed*years.SD || math.Abs(years.SD/seconds.SD-1) > allowed {
		t.Errorf("the risk is %+v in years, and %+v in seconds", years, seconds)
	}
}

func smallCancer(t *testing.T) string {
	t.Helper()
	analysis := simulated(t, "cancer", "--rows", "1500", "--external-rows", "800")
	return edit(t, analysis, "small.yaml", "family: piecewise\n    breaks: [6, 24]\n    varying: [surgery]", "family: weibull", "inference: robust", "inference: robust\nchains: 2\ndraws: 40")
}

func TestSurvivalGivesTheSameBitsByEveryRoute(t *testing.T) {
	t.Parallel()
	worker := serve(t, nil, "worker")
	for _, inference := range []string{"robust", "joint"} {
		analysis := edit(t, smallCancer(t), inference+".yaml", "inference: robust", "inference: "+inference)
		folder, store := filepath.Dir(analysis), t.TempDir()
		want := bdf(t, "fit", analysis, "--json", "--store", store).result(t)
		write(t, folder, "prior.json", bdf(t, "prior", analysis).ok(t))
		for route, got := range map[string]result.Result{
			"a worker":     fit(t, analysis, "--workers", worker.address, "--placement", "workers"),
			"a prior file": fit(t, edit(t, analysis, "file.yaml", "external: external.csv", "file: prior.json")),
			"stored draws": bdf(t, "effects", want.Run, analysis, "--json", "--store", store).result(t),
		} {
			sameBits(t, route, got, want)
			if len(want.Curves) != 6 || len(want.Hazards) != 2 || !reflect.DeepEqual(got.Curves, want.Curves) || !reflect.DeepEqual(got.Hazards, want.Hazards) {
				t.Errorf("%s gives the curves %v and ratios %v", route, got.Curves, got.Hazards)
			}
		}
		bdf(t, "effects", want.Run, edit(t, analysis, "other.yaml", "[6, 12, 24, 48]", "[6, 12]"), "--store", store).refused(t, "the models differ")

		// The draws hold log_shape, as the result does.
		at := slices.IndexFunc(want.Parameters, func(p result.Parameter) bool { return p.Term == "log_shape" })
		var sum float64
		for _, line := range strings.Fields(bdf(t, "draws", want.Run, "--store", store).ok(t))[len(strings.Fields(header(want))):] {
			sum += decode[float64](t, strings.Split(line, ",")[3+at])
		}
		if shape := want.Parameters[at]; math.Abs(sum/80-shape.Mean) > 1e-12 || math.Abs(shape.Mean) > 0.3 || math.Abs(shape.PriorMean) > 0.3 {
			t.Errorf("the draws of log_shape average %v, and the result has %+v", sum/80, shape)
		}
	}
}

// header is the effects' part of the first line of the draws.
func header(r result.Result) string {
	var names []string
	for _, e := range r.Effects {
		names = append(names, e.Name)
	}
	return strings.Join(names, ",")
}

func TestTheCurvesEndAtTheEffectsMeans(t *testing.T) {
	t.Parallel()
	analysis := edit(t, smallCancer(t), "one.yaml", ", by: stage", ", among: treated")
	page := filepath.Join(t.TempDir(), "report.html")
	r := fit(t, analysis, "--report", page)
	for arm, mean := range []*result.Mean{r.Effects[0].First, r.Effects[0].Second} {
		curve := r.Curves[arm]
		last := len(curve.Times) - 1
		// The draws are the same, and only the rows' weights differ.
		if curve.World != mean.World || curve.Times[last] != 60 || math.Abs(curve.Mean[last]-mean.Mean) > 0.3*mean.SD || !slices.IsSorted(curve.Mean) {
			t.Errorf("the curve is %+v, and the mean %+v", curve, mean)
		}
	}
	for _, want := range []string{"Risk over time", "Aalen–Johansen", "Conditional hazard ratio", "difference in mean time", "cancer by time 60"} {
		if !strings.Contains(read(t, page), want) {
			t.Errorf("the report lacks %q", want)
		}
	}
}

// The survey has no outcomes, and the confounder's hazard ratios are typed from a Cox model.
func TestATypedCoxCoefficientCorrectsTheHazardRatio(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "cancer", "--rows", "8000")
	folder := filepath.Dir(analysis)
	var survey string
	for line := range strings.Lines(read(t, filepath.Join(folder, "external.csv"))) {
		survey += strings.Join(strings.Split(line, ",")[:5], ",") + "\n"
	}
	write(t, folder, "survey.csv", survey)
	write(t, folder, "cox.json", `{"models": [
		{"name": "cancer", "family": "cox", "coefficients": [{"term": "smoker", "estimate": 0.7, "se": 0.05}]},
		{"name": "other", "coefficients": [{"term": "smoker", "estimate": 0.9, "se": 0.05}]}]}`)
	typed := edit(t, analysis, "typed.yaml", "- external: external.csv", "- {file: cox.json, borrow: confounder}\n  - external: survey.csv\n    models: [smoker, surgery]")
	r := fit(t, typed, "--draws", "100")
	for k, truth := range []float64{math.Exp(-0.25), 3, 1, 1} {
		if h := r.Hazards[k]; math.Abs(h.Mean-truth) > 3*h.SD {
			t.Errorf("got %+v, and the truth is %v", h, truth)
		}
	}
	bdf(t, "check", edit(t, typed, "unlisted.yaml", "\n    models: [smoker, surgery]", "")).refused(t, "give it `models: [smoker, surgery]`")
	if h := r.Hazards[0]; len(r.Warnings) != 1 || r.Warnings[0].Code != "no_interaction" || *h.Naive > h.Mean-3*h.SD {
		t.Errorf("got the naive %v, and the warnings %v", *h.Naive, r.Warnings)
	}
}

func TestBadTimesGetTheRowAndTheRemedy(t *testing.T) {
	t.Parallel()
	const rows = "entry,time,event,a\n0,1,1,0\n0,2,0,1\n1,3,1,1\n0,4,0,0\n2,6,1,0\n0,7,1,1\n0,9,0,1\n0,8,0,0\n"
	const analysis = "data: main.csv\nmodels:\n  - {formula: 'Surv(entry, time, event) ~ a', family: weibull}\nexposure: a\noutcome: event\nhorizon: 5\neffects: [TE]\n"
	for _, c := range []struct {
		row    string
		edits  []string
		wanted []string
	}{
		{"0,-1,1,0", nil, []string{"main.csv, line 10", "cannot be negative"}},
		{"-1,2,1,0", nil, []string{"main.csv, line 10", "the entry entry is -1"}},
		{"5,4,1,0", nil, []string{"main.csv, line 10", "before the entry"}},
		{"0,0,1,0", nil, []string{"main.csv, line 10", "family: piecewise"}},
		{"0,3,2,0", nil, []string{"main.csv, line 10", "event == 2"}},
		{"", []string{"horizon: 5\n", ""}, []string{"needs a `horizon`", "units of time"}},
		{"", []string{"horizon: 5", "horizon: 5 years"}, []string{"greater than 0"}},
		{"", []string{"weibull", "cox"}, []string{"use `family: piecewise`"}},
		{"", []string{"weibull", "binomial"}, []string{"weibull or piecewise"}},
		{"", []string{"Surv(entry, time, event)", "event"}, []string{"Surv(time, event)"}},
		{"", []string{"event) ~", `event, type = "interval") ~`}, []string{"censored on the right"}},
		{"", []string{"~ a", "~ a + time"}, []string{"time is known only when follow-up ends"}},
		{"", []string{"~ a", "~ a + strata(entry)"}, []string{"varying: [factor(entry)]"}},
		{"", []string{"[TE]", "[{type: TE, where: time > 2}]"}, []string{"time is known only when follow-up ends"}},
		{"", []string{"[TE]", "[{type: TE, measure: rmst, scale: hazard_ratio}]"}, []string{"not a probability"}},
		{"", []string{"weibull", "weibull, breaks: [2]"}, []string{"belong to a piecewise model"}},
		{"", []string{"weibull", "piecewise, breaks: [4, 2]"}, []string{"ascending"}},
		{"", []string{"weibull", "piecewise, varying: [b]"}, []string{`"b" is not one term`}},
		{"", []string{"weibull", "piecewise, breaks: [2, 4, 5, 8]"}, []string{"main.csv", "interval 4-5", "`breaks: [2, 4]`"}},
		{"", []string{"weibull}", "piecewise, breaks: [4, 5]}\npriors: {external: external.csv}"}, []string{"external.csv", "interval 4-5", "`breaks: [4]`"}},
		{"", []string{"event) ~", "event == 3) ~"}, []string{"no complete row has the event event == 3"}},
		{"", []string{"weibull}", "weibull}\n  - {formula: 'Surv(entry, time, event == 2) ~ a', family: weibull}"}, []string{"its own `name`"}},
		{"", []string{"weibull}", "weibull}\n  - {name: b, formula: 'Surv(entry, time, event > 0) ~ a', family: weibull}"}, []string{"main.csv, line 2", "both event and b"}},
		{"", []string{"weibull}", "weibull}\n  - {name: b, formula: 'Surv(time, event == 2) ~ a', family: weibull}"}, []string{"write both alike"}},
	} {
		folder := t.TempDir()
		write(t, folder, "main.csv", rows+c.row)
		write(t, folder, "external.csv", rows)
		bdf(t, "check", edit(t, write(t, folder, "good.yaml", analysis), "bad.yaml", c.edits...)).refused(t, c.wanted...)
	}

	folder := t.TempDir()
	write(t, folder, "main.csv", rows+"0,0,1,0")
	good := write(t, folder, "good.yaml", strings.Replace(analysis, "weibull", "piecewise, breaks: [0, 4, Inf]", 1))
	for horizon, warns := range map[string]bool{"5": false, "8.5": true, "60": true} { // at 8.5, only one arm is followed
		r := decode[result.DryRun](t, bdf(t, "check", edit(t, good, "far.yaml", "horizon: 5", "horizon: "+horizon), "--json").ok(t))
		if r.Warnings.Has("horizon") != warns {
			t.Errorf("a horizon of %s gives %v", horizon, r.Warnings)
		}
	}
	if text := bdf(t, "check", edit(t, good, "late.yaml", "entry, time", "entry + 3, time + 3", "4, Inf", "7")).ok(t); !strings.Contains(text, "nobody in the main table is observed") {
		t.Errorf("late entry gives %s", text)
	}
	write(t, folder, "main.csv", rows+"0,5,,0")
	if r := decode[result.DryRun](t, bdf(t, "check", good, "--json").ok(t)); !r.Warnings.Has("follow_up_missing") {
		t.Errorf("an empty event gives %v", r.Warnings)
	}
}
