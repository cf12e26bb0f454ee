package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The lines of the paper's analysis are: 3 data, 5 u, 6 m, 7 y, 9 external,
// 10 exposure, 11 mediator, 12 outcome and 13 effects.
func TestBadAnalysesNameTheLineAndTheRemedy(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper", "--rows", "500")
	store := t.TempDir()
	const effects = "[rNDE, rNIE]"
	regime := func(rules string) string { return "[{type: ACE, regime: {" + rules + "}, versus: {}}]" }
	for _, c := range [][3]string{
		{"mediator:", "mediater:", `line 11: unknown key "mediater" in the analysis; the nearest known key is "mediator"`},
		{"unmeasured:", "unmeasure:", `line 5: unknown key "unmeasure" in a model`},
		{"unmeasured: true", "unmeasured: yes", "line 5: `unmeasured` must be true or false"},
		{"outcome: y", "outcome: y\noutcome: m", `line 13: "outcome" is given twice`},
		{"outcome: y", "outcome: [y", "not valid YAML"},
		{"outcome: y", "outcome: y\n---\na: 1", "second document"},
		{"outcome: y", "outcome: w", `line 12: the outcome "w" has no model`},
		{"outcome: y", "outcome: u", "line 12: the outcome u is unmeasured"},
		{"outcome: y\n", "", "`outcome` is missing"},
		{"outcome: y", "outcome: y\ndraws: 1.5", "line 13: `draws` must be a whole number"},
		{"data: main.csv\n", "", "`data` is missing"},
		{"data: main.csv", "data: gone.csv", "gone.csv: it cannot be read"},
		{"data: main.csv", "data: .", "a folder with no Parquet files"},
		{"data: main.csv", "data: gone*.csv", "line 3: no file matches"},
		{"data: main.csv", "data: main.csv\nweights: n", `main.csv, line 1: there is no column "n"`},
		{"data: main.csv", "data: main.csv\nfactors: {z3: [0, 1]}", `line 4: no formula or effect uses "z3"`},
		{"data: main.csv", "data: main.csv\nfactors: {Z1: [0, 1]}", `did you mean "z1"`},
		{"data: main.csv", "data: main.csv\nfactors: {z1: [0, 1, 2]}", "no complete row has z1 = 2"},
		{"data: main.csv", "data: main.csv\nfactors: {z1: [1, 2]}", `column "z1" has "0", which is not one of its levels`},
		{"u ~ z1", "u ~ m + z1", "line 5: the models of u and m form a cycle"},
		{"m ~ z1", "m ~ m + z1", "line 6: the model of m uses m itself"},
		{"m ~ z1", "m ~ age + z1", `external.csv, line 1: there is no column "age"`},
		{"m ~ z1", "m ~ + * z1", "line 6: cannot read the formula"},
		{"m ~ z1", "m ~ pmin(z1, 1) + z1", "put quotes round"},
		{"m ~ z1", "m ~ spline(z1)", "line 6: the function spline is not supported"},
		{"m ~ z1", "m ~ log(z1)", "log(z1) in the model of m is -Inf, since z1 is 0"},
		{"m ~ z1", "m ~ I(1 - z2) + z1", "the term z2 is determined by"},
		{"u, family: binomial", "u, family: logistic", "line 6: there is no family logistic; use `family: binomial`"},
		{"u, family: binomial", "u, family: binomial, link: log", "line 6: the binomial family has no log link"},
		{"u, family: binomial", "u, family: gamma", "m is 0, but a gamma response must be greater than 0"},
		{"a, family: binomial", "a, family: poisson", "line 5: an unmeasured variable cannot be poisson"},
		{"priors:\n  - external: external.csv\n", "", "line 5: u is unmeasured and has no prior"},
		{"external.csv", "main.csv", `main.csv, line 1: there is no column "u"`},
		{"external.csv", "external.csv\n    models: [u, m]", "line 7: the model of y involves an unmeasured variable and has no prior"},
		{"external.csv", "external.csv\n    borrow: some", "line 10: `borrow` cannot be"},
		{"external.csv", "external.csv\n    inflation: 0", "line 10: `inflation` multiplies"},
		{"exposure: a", "exposure: b", `line 10: the exposure "b" is in no formula`},
		{"exposure: a", "exposure: {name: a, treated: 0}", "treated and control are both 0"},
		{"exposure: a", "exposure: {name: a, treated: z1}", "use an ACE"},
		{"mediator: m\n", "", "rNDE needs a `mediator`"},
		{"a * m + u", "a + u", "line 11: no formula leads from the mediator m"},
		{effects, "[]", "`effects` must list"},
		{effects, "[rnde]", `line 13: an effect's type cannot be "rnde"; did you mean "rNDE"`},
		{effects, "[TE, TE]", `two effects are called "TE"`},
		{effects, "[NDE]", "NDE is not identified, because the exposure a causes u, which confounds the mediator and the outcome; ask for rNDE and rNIE"},
		{effects, "[CDE]", "a CDE needs the value"},
		{effects, "[{type: CDE, at: 2}]", `line 13: "2" is not a level of m`},
		{effects, "[{type: TE, at: 1}]", "`at` belongs to a CDE"},
		{effects, "[{type: TE, by: m}]", "m is set, or follows"},
		{effects, "[{type: TE, where: z1}]", "is not a condition"},
		{effects, "[{type: TE, where: z1 > 5}]", "no row of the main table is in the subgroup z1 > 5"},
		{effects, regime("a: m == 1"), "the rule for a reads m, which does not come before it"},
		{effects, regime("m: y"), "the rule for m reads y"},
		{effects, regime("a: z1, z1: a"), "depends on"},
		{effects, regime("y: 1"), "no formula leads from"},
		{effects, regime("m: z9"), `no level "z9", and there is no variable of that name`},
		{effects, regime("m: ifelse(z1, 1, 0)"), "put quotes round"},
		{effects, regime("m: z1 + z2"), "each rule gives a level"},
		{effects, regime("m: {probability: 1.2}"), "between 0 and 1"},
		{effects, regime("m: {probability: 0.6 + z1}"), "each probability stays between 0 and 1"},
		{effects, "\n  - type: ACE\n    versus: {}\n    regime:\n      m: !z1\n", "leading !"},
		{effects, "\n  - type: ACE\n    versus: {}\n    regime:\n      m: ! z1\n", "leading !"},
		{effects, regime(""), "are the same"},
	} {
		o := bdf(t, "fit", edit(t, analysis, "bad.yaml", c[0], c[1]), "--store", store)
		o.refused(t, c[2])
		if !strings.Contains(o.stderr, filepath.Dir(analysis)) {
			t.Errorf("%q names no file", o.stderr)
		}
	}
	if left, err := os.ReadDir(store); err != nil || len(left) > 0 {
		t.Errorf("bad input left %v behind, %v", left, err)
	}
}

func TestBadTablesNameTheLine(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	const header, rows = "z1,z2,a,m,y\n", "0,1,1,0,1\n1,0,0,1,0\n"
	for content, want := range map[string]string{
		header:                            "main.csv: it has a header but no rows",
		header + "NA,1,1,0,1\n":           "every row has a missing value (1 in z1)",
		header + rows + "1,0,0,1,2\n":     "main.csv, line 4: y is 2, but a binomial response must be 0 or 1",
		header + rows + "1e200,0,0,1,1\n": "main.csv, line 4: z1 in the model of u is 1e+200",
		header + rows + "1,0,yes,1,1\n":   `main.csv, line 4: column "a" holds numbers, but this cell is "yes"`,
		header + "lo,1,1,0,1\n":           "z1 holds words here (lo), and numbers",
	} {
		write(t, filepath.Dir(analysis), "main.csv", content)
		bdf(t, "fit", analysis, "--store", t.TempDir()).refused(t, want)
	}
}

func TestBadUsage(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	for line, want := range map[string]string{
		"frobnicate":                        "unknown command",
		"fit":                               "needs an analysis file",
		"fit nonesuch.yaml":                 "nonesuch.yaml: it cannot be read",
		"fit $ extra":                       `"extra"`,
		"fit $ --bogus":                     "unknown flag",
		"fit $ --chains 0":                  "--chains must be from 1",
		"fit $ --draws 2":                   "--draws must be from",
		"fit $ --warmup -1":                 "--warmup must be from 0",
		"fit $ --draws 1000000 --chains 64": "use fewer draws",
		"fit $ --seed x":                    "--seed",
		"fit $ --method exact":              "use auto, cf or sim",
		"fit $ --placement workers":         "needs --workers",
		"fit $ --workers nowhere":           "write HOST:PORT",
		"simulate --design tall":            "the choices are paper, registry, wide",
		"simulate --rows 0":                 "whole number",
		"worker --memory lots":              "4GiB",
	} {
		args := strings.Fields(strings.Replace(line, "$", analysis+" --store "+t.TempDir(), 1))
		bdf(t, args...).refused(t, want)
	}

	folder := t.TempDir()
	write(t, folder, "main.csv", "precious")
	bdf(t, "simulate", "--out", folder).refused(t, "already exists")
	if read(t, filepath.Join(folder, "main.csv")) != "precious" {
		t.Error("simulate overwrote a file that it did not make")
	}
}

func TestFlagsBeatTheFileAndStrictFails(t *testing.T) {
	t.Parallel()
	analysis := edit(t, simulated(t, "paper"), "set.yaml", "outcome: y", "outcome: y\nseed: 9\nchains: 2\ndraws: 12\nmethod: sim")
	r := fit(t, analysis, "--chains", "3")
	if d := r.Diagnostics; r.Seed != 9 || d.Chains != 3 || d.Draws != 12 || r.Method != "sim" || d.OK || !warned(r, "ess") {
		t.Errorf("got seed %d, method %s and %+v", r.Seed, r.Method, d)
	}
	if o := bdf(t, "fit", analysis, "--strict", "--store", t.TempDir()); o.status != 1 || !strings.Contains(o.stdout, "SOME CHECKS FAILED") {
		t.Errorf("exit status %d with %s", o.status, o.stdout)
	}
}

func TestWordsNeedADeclaredOrder(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	text := "arm,dead,flag\n"
	for i := range 300 {
		arm := i % 3
		dead := "yes"
		if i%7 <= arm {
			dead = "n"
		}
		text += fmt.Sprintf("%s,%s,%v\n", []string{"on", "no", "y"}[arm], dead, i%5 == 0)
	}
	write(t, folder, "main.csv", text)
	analysis := write(t, folder, "analysis.yaml", "data: main.csv\nmodels: [{formula: dead ~ arm + flag, family: binomial}]\nexposure: arm\noutcome: dead\neffects: [TE]\n")
	bdf(t, "fit", analysis, "--store", t.TempDir()).refused(t, "which level of dead is the event", "[n, yes]")
	analysis = edit(t, analysis, "analysis.yaml", "models", "factors: {dead: [yes, n]}\nmodels")
	bdf(t, "fit", analysis, "--store", t.TempDir()).refused(t, "the levels no, on, y")

	r := fit(t, edit(t, analysis, "analysis.yaml", "exposure: arm", "exposure: {name: arm, treated: y, control: on}"))
	parameter(t, r, "dead", "flagTRUE")
	// dead = n in 3 of 7 rows of arm y, and in 1 of 7 of arm on.
	if te := effect(t, r, "TE"); r.Contrast.Event[0] != "n" || te.Lower > 2./7 || te.Upper < 2./7 || te.Lower < 0 {
		t.Errorf("the effect on %v is %+v", r.Contrast.Event, te.Interval)
	}
}

func TestWarnings(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper", "--rows", "2000")
	const effects = "[rNDE, rNIE]"
	for code, pairs := range map[string][]string{
		"unmeasured_column_ignored": {"data: main.csv", "data: external.csv"},
		"regime_reads_unmeasured":   {effects, "[{type: ACE, regime: {m: u}, versus: {}}]"},
		"extrapolation":             {"exposure: a", "exposure: {name: a, treated: 2}"},
		"null_by_construction":      {"m ~ z1 + z2 + a + u", "m ~ z1"},
		"proportion_mediated": {
			"exposure: a", "exposure: z2", effects, "[PM]",
			"data: main.csv", "data: few.csv", "external.csv", "external.csv\n    borrow: confounder",
		},
	} {
		write(t, filepath.Dir(analysis), "few.csv", read(t, filepath.Join(filepath.Dir(analysis), "main.csv"))[:1012])
		if r := fit(t, edit(t, analysis, "warned.yaml", pairs...)); !warned(r, code) {
			t.Errorf("no %s among %v", code, r.Warnings)
		}
	}
}

func TestAutoChoosesAndSaysWhich(t *testing.T) {
	t.Parallel()
	counts := everyFamily(t)
	if r := fit(t, counts, "--draws", "10", "--warmup", "10"); r.Method != "sim" {
		t.Errorf("a count on the path was summed by %s", r.Method)
	}
	bdf(t, "fit", counts, "--method", "cf", "--store", t.TempDir()).refused(t, "has no closed form", "--method sim")

	threshold := edit(t, counts, "threshold.yaml", "[TE, NIE]", "[{type: ACE, regime: {g: 1 + (u > 0)}, versus: {g: 1}}]")
	bdf(t, "fit", threshold, "--method", "cf", "--store", t.TempDir()).refused(t, "a threshold in the continuous u")
	if r := fit(t, edit(t, counts, "smooth.yaml", "[TE, NIE]", "[{type: CDE, at: 1}]"), "--draws", "10", "--warmup", "10"); r.Method != "cf" {
		t.Errorf("a smooth integral was found by %s", r.Method)
	}
}
