package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// copied returns the analysis of a folder in testdata, in a place where it can be edited.
func copied(t *testing.T, folder string) string {
	t.Helper()
	to := t.TempDir()
	if err := os.CopyFS(to, os.DirFS(filepath.Join("testdata", folder))); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(to, "analysis.yaml")
}

func message(r result.Result, code string) string {
	for _, w := range r.Warnings {
		if w.Code == code {
			return w.Message
		}
	}
	return ""
}

func contains(t *testing.T, what, text string, wanted ...string) {
	t.Helper()
	text = strings.Join(strings.Fields(text), " ")
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%s lacks %q: %.3000s", what, want, text)
		}
	}
}

func TestTheStudyOfMissingValues(t *testing.T) {
	t.Parallel()
	analysis, store := copied(t, "studies/missing-values"), t.TempDir()
	page := filepath.Join(store, "report.html")
	got := bdf(t, "fit", analysis, "--json", "--strict", "--draws", "2500", "--store", store, "--report", page).result(t)
	want := decode[result.Result](t, read(t, filepath.Join(filepath.Dir(analysis), "expected.json")))
	for _, e := range want.Effects {
		compare(t, e.Name, effect(t, got, e.Name).Interval, e.Interval, 1+sdSlack)
	}
	main := got.Tables[0]
	patterns := fmt.Sprint(main.Gaps)
	if got.Rows != want.Rows || main.Incomplete != 1929 || main.Missing["x"] != 1135 || patterns != "[{[x] 905 true} {[m] 794 true} {[x m] 230 true}]" || len(got.Warnings) > 0 {
		t.Errorf("the main table is %+v, with the warnings %v", main, got.Warnings)
	}
	contains(t, "the report", read(t, page), "Missing values", "x, m", "1,929 incomplete", "missing at random", "from the same rows")
	contains(t, "the check", bdf(t, "check", analysis).ok(t), "x, m 230 3.8% kept", "missing at random", "Overlap is counted in the rows")

	again := bdf(t, "effects", got.Run, edit(t, analysis, "by.yaml", "[rNDE, rNIE]", "[rNDE, {type: TE, by: x}]", "incomplete: model\n", ""), "--json", "--store", store).result(t)
	first, low, high := effect(t, again, "rNDE"), effect(t, again, "TE[x=0]"), effect(t, again, "TE[x=1]")
	if first.Mean != effect(t, got, "rNDE").Mean || low.Mean == high.Mean {
		t.Errorf("the stored draws give %+v", again.Effects)
	}
	bdf(t, "effects", got.Run, edit(t, analysis, "drop.yaml", "incomplete: model", "incomplete: drop"), "--store", store).refused(t, "`incomplete` differs")
}

func TestWithNoGapsKeepingRowsChangesNoBit(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	for _, inference := range []string{"joint", "robust"} {
		with := func(incomplete string) result.Result {
			return fit(t, edit(t, analysis, "edited.yaml", "models:", "inference: "+inference+"\nincomplete: "+incomplete+"\nmodels:"), "--draws", "100")
		}
		sameBits(t, inference, with("model"), with("drop"))
	}
}

// clinic writes tables in which stage confounds drug, and is less often recorded for those who die. The effect on cost is 1.
// blank may empty other cells of a row.
func clinic(t *testing.T, rows int, blank func(r *rand.Rand, cells map[string]string)) string {
	t.Helper()
	r, folder := rand.New(rand.NewPCG(13, 13)), t.TempDir()
	chance := func(logOdds float64) float64 { return math.Floor(r.Float64() + 1/(1+math.Exp(-logOdds))) }
	for _, file := range []string{"main.csv", "external.csv"} {
		columns := []string{"site", "age", "stage", "bmi", "frail", "drug", "visits", "died", "time", "cost"}
		if file == "main.csv" {
			columns = slices.DeleteFunc(columns, func(name string) bool { return name == "frail" })
		} else {
			rows = 1000
		}
		var text strings.Builder
		text.WriteString(strings.Join(columns, ",") + "\n")
		for range rows {
			age, frail := r.NormFloat64(), chance(0)
			stage, bmi := chance(age), 0.3*age+r.NormFloat64()
			drug := chance(-1.5 + 2*stage + frail)
			cost, time := drug+2*stage+frail+0.3*bmi+r.NormFloat64(), r.ExpFloat64()*math.Exp(-stage+0.5*drug-0.5*frail)
			cells := map[string]string{"site": fmt.Sprint(r.IntN(50)), "stage": []string{"early", "late"}[int(stage)], "visits": fmt.Sprint(r.IntN(5)), "died": "0"}
			if time < 1.5 {
				cells["died"] = "1"
			}
			for name, x := range map[string]float64{"age": age, "bmi": bmi, "frail": frail, "drug": drug, "time": min(time+0.001, 1.5), "cost": cost} {
				cells[name] = fmt.Sprintf("%.4g", x)
			}
			if chance(-2+0.7*cost) == 1 {
				cells["stage"] = ""
			}
			if blank != nil {
				blank(r, cells)
			}
			var line []string
			for _, name := range columns {
				line = append(line, cells[name])
			}
			text.WriteString(strings.Join(line, ",") + "\n")
		}
		write(t, folder, file, text.String())
	}
	return write(t, folder, "analysis.yaml", `data: main.csv
factors: {stage: [early, late]}
inference: robust
incomplete: model
models:
  - {formula: stage ~ age, family: binomial}
  - {formula: frail ~ 1, family: binomial, unmeasured: true}
  - {formula: drug ~ stage + frail, family: binomial}
  - {formula: cost ~ age + stage + drug + frail, family: gaussian}
priors: [{external: external.csv, borrow: confounder}]
exposure: drug
outcome: cost
effects: [TE]
draws: 100
`)
}

func blanking(chance float64, names ...string) func(*rand.Rand, map[string]string) {
	return func(r *rand.Rand, cells map[string]string) {
		for _, name := range names {
			if r.Float64() < chance {
				cells[name] = "NA"
			}
		}
	}
}

func near(t *testing.T, r result.Result, name string, truth float64) {
	t.Helper()
	if e := effect(t, r, name); !(math.Abs(e.Mean-truth) < 4*e.SD) {
		t.Errorf("%s is %.4g (sd %.2g), and the truth is %v", name, e.Mean, e.SD, truth)
	}
}

func TestGapsInEveryRoleOnWorkers(t *testing.T) {
	t.Parallel()
	analysis := edit(t, clinic(t, 17_000, blanking(0.05, "drug", "cost", "frail")), "among.yaml",
		"[TE]", "[TE, {type: TE, name: late, among: treated, where: stage == 'late'}]", "draws: 100", "draws: 20\nchains: 2")
	local := fit(t, analysis)
	near(t, local, "TE", 1)
	near(t, local, "late", 1)
	if local.Shards < 2 || local.Rows != 17_000 || local.Tables[1].Incomplete == 0 {
		t.Errorf("there are %d shards, of the tables %+v", local.Shards, local.Tables)
	}
	workers := addresses(serve(t, nil, "worker"), serve(t, nil, "worker"))
	sameBits(t, "workers", fit(t, analysis, "--workers", workers, "--placement", "workers"), local)

	write(t, filepath.Dir(analysis), "prior.json", bdf(t, "prior", analysis).ok(t))
	sameBits(t, "a prior file", fit(t, edit(t, analysis, "file.yaml", "external: external.csv", "file: prior.json")), local)
}

func TestGapsBesideASurvivalTimeAndADesign(t *testing.T) {
	t.Parallel()
	analysis := edit(t, clinic(t, 2000, blanking(0.05, "drug", "time", "died")), "survival.yaml",
		"{formula: cost ~ age + stage + drug + frail, family: gaussian}", "{formula: cost ~ age + stage + drug + frail, family: gaussian}\n  - {formula: 'Surv(time, died) ~ stage + drug + frail', family: piecewise}",
		"outcome: cost", "outcome: died\nhorizon: 1\ndesign: {cluster: site}", "[TE]", "[{type: TE, by: stage}]")
	r := fit(t, analysis)
	risk := func(drug float64) float64 {
		return 1 - (math.Exp(-math.Exp(-0.5*drug))+math.Exp(-math.Exp(0.5-0.5*drug)))/2
	}
	near(t, r, "TE[stage=early]", risk(1)-risk(0))
	if r.Rows != 2000 || len(r.Checks.Incidence) != 1 || len(r.Curves) != 4 || warned(r, "fit") || !warned(r, "follow_up_missing") {
		t.Errorf("there are %d rows and %d curves, with the warnings %v", r.Rows, len(r.Curves), r.Warnings)
	}
}

func TestTheWarningOfDroppedRowsHasTheModelsThatKeepThem(t *testing.T) {
	t.Parallel()
	analysis := write(t, filepath.Dir(clinic(t, 3000, blanking(0.1, "bmi"))), "plain.yaml",
		"data: external.csv\nfactors: {stage: [early, late]}\nmodels:\n  - {formula: cost ~ age + stage + bmi + frail + drug, family: gaussian}\nexposure: drug\noutcome: cost\neffects: [TE]\ninference: robust\ndraws: 100\n")
	advice := message(fit(t, analysis), "rows_dropped")
	contains(t, "the warning", advice, "add `incomplete: model`")
	models := "incomplete: model\nmodels:"
	for _, line := range regexp.MustCompile("`(- {[^`]*})`").FindAllStringSubmatch(advice, -1) {
		models += "\n  " + line[1]
	}
	kept := fit(t, edit(t, analysis, "kept.yaml", "models:", models))
	near(t, kept, "TE", 1)
	if kept.Rows != 1000 || len(kept.Warnings) > 0 {
		t.Errorf("%q keeps %d rows, with the warnings %v", models, kept.Rows, kept.Warnings)
	}

	// Without the exposure's model, what is filled in does not confound it.
	apart := edit(t, analysis, "apart.yaml", "models:", models[:strings.LastIndex(models, "\n")])
	contains(t, "the check", bdf(t, "check", apart).ok(t), "stage is associated with drug", "give drug a model that reads stage")
}

func TestInitDraftsTheModelsThatKeepRows(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	study := filepath.Join("testdata", "studies", "missing-values")
	for file, order := range map[string][]int{"main.csv": {5, 0, 1, 4, 3, 2}, "external.csv": {6, 0, 1, 4, 5, 3, 2}} {
		var text strings.Builder
		for line := range strings.FieldsSeq(read(t, filepath.Join(study, file))) {
			cells := strings.Split(line, ",")
			for k, j := range order {
				text.WriteString(cells[j] + map[bool]string{true: "\n", false: ","}[k == len(order)-1])
			}
		}
		write(t, folder, file, text.String())
	}
	out := filepath.Join(folder, "draft.yaml")
	bdf(t, "init", filepath.Join(folder, "main.csv"), filepath.Join(folder, "external.csv"), "--out", out).ok(t)
	contains(t, "the draft", read(t, out), "{formula: x ~ age + sex, family: binomial}", "a ~ age + sex + x + u", "incomplete: model")
	if r := fit(t, out, "--draws", "100"); r.Rows != 6000 {
		t.Errorf("the draft keeps %d rows", r.Rows)
	}
}

func TestGapsThatCannotBeKeptAreRefusedBeforeSampling(t *testing.T) {
	t.Parallel()
	analysis := clinic(t, 500, blanking(0.1, "bmi", "visits"))
	with := func(model, term string) string {
		return edit(t, analysis, "edited.yaml", "models:", "models:\n  - "+model, "cost ~ age", "cost ~ "+term+" + age")
	}
	bdf(t, "check", with("{formula: visits ~ age, family: poisson}", "visits")).refused(t, "external.csv, line", "rows like this one without visits", "no finite sum", "ordinal")
	bdf(t, "check", with("{formula: bmi ~ age, family: gaussian}", "I(bmi > 1)")).refused(t, "without bmi", "the step that I(bmi > 1)", "spline")
	near(t, fit(t, with("{formula: visits ~ age, family: ordinal}", "visits")), "TE", 1)

	folder := filepath.Dir(analysis)
	write(t, folder, "many.csv", "b,c,d,e,g,y\n"+strings.Repeat("1,2,3,5,8,1\n2,1,5,3,2,0\n", 5)+",,,,,1\n")
	many := "data: many.csv\nincomplete: model\nexposure: b\noutcome: y\neffects: [TE]\nmodels:\n"
	for _, name := range []string{"b", "c", "d", "e", "g"} {
		many += "  - {formula: " + name + " ~ 1, family: gaussian}\n"
	}
	many += "  - {formula: y ~ b + c + d + e + g, family: binomial}\n"
	bdf(t, "check", write(t, folder, "many.yaml", many)).refused(t, "many.csv, line 12", "1 row", "32768 joint values", "limit is 4096", "remove the model")

	// A row with a gap is still checked.
	write(t, folder, "bad.csv", "b,c,d,e,g,y\n1,2,3,4,5,0\n,2,3,4,5,9\n")
	bdf(t, "check", write(t, folder, "bad.yaml", strings.Replace(many, "many.csv", "bad.csv", 1))).refused(t, "line 3", "y is 9")
	write(t, folder, "empty.csv", "b,c,d,e,g,y\n1,,3,4,5,0\n2,,3,4,5,1\n")
	bdf(t, "check", write(t, folder, "empty.yaml", strings.Replace(many, "many.csv", "empty.csv", 1))).refused(t, "c is empty in every row", "unmeasured: true")
}

func TestInternalValidation(t *testing.T) {
	t.Parallel()
	analysis := edit(t, clinic(t, 10, blanking(0.6, "frail")), "validation.yaml",
		"data: main.csv", "data: external.csv", "{external: external.csv, borrow: confounder}", "{validation: true}")
	r := fit(t, analysis)
	near(t, r, "TE", 1)
	validated := r.Tables[1].Rows
	if r.Rows != 1000 || r.Tables[1].Role != "validation" || validated < 330 || validated > 470 || len(r.Warnings) > 0 || len(r.Provenance.Files) != 1 {
		t.Errorf("the tables are %+v, with the warnings %v", r.Tables, r.Warnings)
	}
	for _, e := range decode[result.Comparison](t, bdf(t, "compare", analysis, "--json").ok(t)).Estimates {
		if e.Rows != 1000-validated || (e.ExternalRows == validated) == (e.Method == "naive") || e.Undefined != "" {
			t.Errorf("with %d validated rows, compare gives %+v", validated, e)
		}
	}

	// The same rows give nearly the same posterior when the confounder is an ordinary incomplete variable.
	joint := edit(t, analysis, "joint.yaml", "inference: robust\n", "", "draws: 100", "draws: 600")
	ordinary := fit(t, edit(t, joint, "ordinary.yaml", ", unmeasured: true", "", "priors: [{validation: true}]\n", ""))
	got, want := effect(t, fit(t, joint), "TE"), effect(t, ordinary, "TE")
	if math.Abs(got.Mean-want.Mean) > 0.3*want.SD || math.Abs(got.SD/want.SD-1) > 0.12 {
		t.Errorf("validation gives %+v, and an incomplete variable %+v", got.Interval, want.Interval)
	}

	bdf(t, "check", edit(t, analysis, "bad.yaml", ", unmeasured: true", "")).refused(t, "add `unmeasured: true`")
	bdf(t, "check", edit(t, analysis, "bad.yaml", "validation: true", "validation: true, external: main.csv")).refused(t, "remove `external`")
	bdf(t, "check", edit(t, analysis, "bad.yaml", "external.csv", "main.csv")).refused(t, `no column "frail"`)
	whole := filepath.Join(filepath.Dir(clinic(t, 10, nil)), "external.csv")
	bdf(t, "check", edit(t, analysis, "bad.yaml", "external.csv", whole)).refused(t, "every row", "records frail")
}

func TestTheClassicalCorrectionsSayThatTheyUseCompleteRows(t *testing.T) {
	t.Parallel()
	analysis := edit(t, copied(t, "studies/missing-values"), "mediator.yaml", "  - {formula: x ~ age + sex, family: binomial}\n", "", "[rNDE, rNIE]", "[rNDE]\ndraws: 100")
	for _, e := range decode[result.Comparison](t, bdf(t, "compare", analysis, "--json").ok(t)).Estimates {
		want := int64(6000 - 1135)
		if e.Method == "dg" || e.Method == "ix" {
			want -= 794
		}
		if e.Rows != want || e.Undefined != "" {
			t.Errorf("%+v should have %d rows", e, want)
		}
	}
}

func TestAModelOfABaselineCovariateLeavesTheQuestionAlone(t *testing.T) {
	t.Parallel()
	r := fit(t, edit(t, copied(t, "inputs/modelled-baseline"), "by.yaml", "[rNDE, NDE]", "[rNDE, NDE, {type: TE, by: z}]"))
	if got := effect(t, r, "rNDE"); math.Abs(got.Mean-2.34) > 0.005+4*float64(got.MCSE) || len(r.Effects) != 5 {
		t.Errorf("the rNDE is %v, and R gives 2.34", got.Mean)
	}
}

// 1,000 of these 2,000,000 rows record u. From the weak prior's mean, a search ends in a mode where the effect is 0.41.
func TestAFewRowsKeepAHugeTableInTheRightMode(t *testing.T) {
	t.Parallel()
	r := fit(t, copied(t, "inputs/few-recorded"), "--strict")
	near(t, r, "TE", 0.2250)
	if len(r.Warnings) > 0 {
		t.Errorf("the warnings are %v", r.Warnings)
	}
}

func TestAValueMissingBetweenVisitsIsSummedOut(t *testing.T) {
	t.Parallel()
	r, folder := rand.New(rand.NewPCG(13, 14)), t.TempDir()
	expit := func(x float64) float64 { return 1 / (1 + math.Exp(-x)) }
	chance := func(logOdds float64) float64 { return math.Floor(r.Float64() + expit(logOdds)) }
	var text strings.Builder
	text.WriteString("a0,dead1,l1,a1,dead2\n")
	for range 20_000 {
		a0 := chance(0)
		dead1, l1 := chance(-2-a0), chance(0.5-a0)
		a1 := chance(-1 + 2*l1)
		dead2 := chance(-2 + 1.5*l1 - 0.5*a1)
		switch {
		case dead1 == 1 || r.Float64() < 0.1:
			fmt.Fprintf(&text, "%v,%v,,,\n", a0, dead1)
		case chance(-2+2*dead2+a1) == 1:
			fmt.Fprintf(&text, "%v,0,,%v,%v\n", a0, a1, dead2)
		default:
			fmt.Fprintf(&text, "%v,0,%v,%v,%v\n", a0, l1, a1, dead2)
		}
	}
	risk := func(a float64) float64 {
		return expit(-2-a) + (1-expit(-2-a))*(expit(0.5-a)*expit(-0.5-0.5*a)+(1-expit(0.5-a))*expit(-2-0.5*a))
	}
	write(t, folder, "main.csv", text.String())
	analysis := write(t, folder, "analysis.yaml", `data: main.csv
incomplete: model
models:
  - {formula: dead1 ~ a0, family: binomial, absorbing: true}
  - {formula: l1 ~ a0, family: binomial}
  - {formula: a1 ~ l1, family: binomial}
  - {formula: dead2 ~ l1 + a1, family: binomial, absorbing: true}
outcome: dead2
effects: [{type: ACE, regime: {a0: 1, a1: 1}, versus: {a0: 0, a1: 0}}]
`)
	got := fit(t, analysis)
	near(t, got, "ACE", risk(1)-risk(0))
	if main := got.Tables[0]; len(got.Warnings) > 0 || len(main.Gaps) != 1 || main.Gaps[0].Rows != main.Incomplete || main.Missing["l1"] != main.Incomplete {
		t.Errorf("the main table is %+v, with the warnings %v", main, got.Warnings)
	}
	contains(t, "the check", bdf(t, "check", edit(t, analysis, "apart.yaml", "  - {formula: a1 ~ l1, family: binomial}\n", "")).ok(t), "l1 is associated with a1")
}
