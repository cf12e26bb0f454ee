package main

import (
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// The figures in this file are from R: glm or lm, and the g-formula at its estimates.

// requestIn returns one of the analyses in a copy of a folder of inputs.
func requestIn(t *testing.T, folder, name string) string {
	t.Helper()
	return filepath.Join(filepath.Dir(copied(t, "inputs/"+folder)), name+".yaml")
}

func briefFit(t *testing.T, analysis string) result.Result {
	t.Helper()
	return fit(t, analysis, "--draws", "500", "--chains", "2")
}

// agreesWithR allows a fifth of a standard deviation. The Monte Carlo error of 1,000 draws is about a
// thirtieth of one, and the rest is for the gap between a posterior mean and a maximum likelihood estimate.
func agreesWithR(t *testing.T, r result.Result, name string, want float64) {
	t.Helper()
	if e := effect(t, r, name); !(math.Abs(e.Mean-want) < e.SD/5) {
		t.Errorf("%s is %.4g (sd %.2g), and R gives %v", name, e.Mean, e.SD, want)
	}
}

func TestRequestsThatRAcceptsGiveItsFigures(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]map[string]float64{
		"analysis":   {"TE": 0.15322},
		"namespace":  {"TE": 0.15322},
		"cbind":      {"TE": 0.16559},
		"cut":        {"TE": 0.15707},
		"relevel":    {"TE": 0.16479},
		"in-range":   {"TE": 0.15394},
		"proportion": {"TE": 0.16550},
		"year-cubed": {"TE": 0.14068},
		"at-list":    {"CDE[0]": 0.06608, "CDE[3]": 0.14338},
	} {
		t.Run(name, func(t *testing.T) {
			got := briefFit(t, requestIn(t, "misleading-messages", name))
			for effect, value := range want {
				agreesWithR(t, got, effect, value)
			}
			if warned(got, "powers_centred") != (name == "year-cubed") {
				t.Errorf("the warnings are %v", got.Warnings)
			}
		})
	}
}

func TestRefusalsNameTheCauseAndTheirRemediesWork(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		says   []string
		remedy []string
		effect string
		want   float64
	}{
		{"at-word", []string{"m holds numbers", "give a number"}, []string{"at: low", "at: 0"}, "CDE", 0.06608},
		{"factor-exposure", []string{"exposure: {name: code, treated: 3, control: 1}"}, []string{"exposure: code", "exposure: {name: code, treated: 3, control: 1}"}, "TE", 0.31042},
		{"control-list", []string{"not a list", "{name: former, type: TE, control: former}"},
			[]string{", control: [never, former]", "", "[TE, NDE, NIE]", "[{name: former, type: TE, control: former}]"}, "former", 0.20040},
		{"zero-cost", []string{"`family: negative_binomial`", "Keep those rows"}, []string{"gamma", "negative_binomial"}, "TE", -324.9},
		{"zero-cost", []string{"`family: gaussian` with `inference: robust`"}, []string{"gamma", "gaussian", "exposure:", "inference: robust\nexposure:"}, "TE", -324.9},
	} {
		t.Run(c.name, func(t *testing.T) {
			analysis := requestIn(t, "misleading-messages", c.name)
			refusal := bdf(t, "check", analysis)
			refusal.refused(t, c.says...)
			if strings.Contains(refusal.stderr, "`missing`") {
				t.Errorf("the refusal offers to leave rows out: %s", refusal.stderr)
			}
			agreesWithR(t, briefFit(t, edit(t, analysis, "mended.yaml", c.remedy...)), c.effect, c.want)
		})
	}
}

func TestSeveralExposuresAndSurvivalAreLedToAnAnalysis(t *testing.T) {
	t.Parallel()
	const regimes = "{type: ACE, regime: {a1: 1, a2: 1}, versus: {a1: 0, a2: 0}}"
	analysis := requestIn(t, "misleading-messages", "exposure-list")
	bdf(t, "check", analysis).refused(t, "remove `exposure` and `mediator`", regimes)
	bdf(t, "check", edit(t, analysis, "mended.yaml", "exposure: [a1, a2]\nmediator: [m1, m2]\n", "", "TE, rNDE, rNIE", regimes)).ok(t)

	analysis = filepath.Join(filepath.Dir(analysis), "surv.yaml")
	for _, step := range [][3]string{
		{"weibull or piecewise", "gamma", "piecewise"},
		{"write `outcome: dead`", "outcome: months", "outcome: dead"},
		{"horizon: 60", "effects:", "horizon: 60\neffects:"},
	} {
		bdf(t, "check", analysis).refused(t, step[0])
		analysis = edit(t, analysis, "mended.yaml", step[1], step[2])
	}
	bdf(t, "check", analysis).ok(t)
}

func TestCountsOfEventsGiveTheBitsOfARowForEachPerson(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	groups, people := "a,m,y,n,others,p\n", "a,m,y\n"
	for k, g := range [][2]int{{3, 20}, {0, 7}, {12, 30}, {9, 9}, {3, 20}, {5, 11}, {0, 0}, {20, 41}} {
		events, n := g[0], g[1]
		groups += fmt.Sprintf("%d,%d,%d,%d,%d,%v\n", k%2, k/2%2, events, n, n-events, float64(events)/float64(max(n, 1)))
		people += strings.Repeat(fmt.Sprintf("%d,%d,1\n", k%2, k/2%2), events) + strings.Repeat(fmt.Sprintf("%d,%d,0\n", k%2, k/2%2), n-events)
	}
	write(t, folder, "groups.csv", groups)
	write(t, folder, "people.csv", people)
	analysis := write(t, folder, "analysis.yaml", `data: people.csv
models:
  - {formula: m ~ a, family: binomial()}
  - {formula: "y ~ a + m", family: binomial(link = "probit")}
exposure: a
outcome: y
effects: [TE]
draws: 20
chains: 1`)
	want := fit(t, analysis)
	for name, pairs := range map[string][]string{
		"total":      {"people.csv", "groups.csv", "y ~", "cbind(y, n - y) ~"},
		"weighted":   {"people.csv", "groups.csv\nweights: n", "y ~", "cbind(y, n - y) ~"},
		"failures":   {"people.csv", "groups.csv", "y ~", "cbind(y, others) ~"},
		"proportion": {"people.csv", "groups.csv\nweights: n\ncolumns: {y: p}"},
	} {
		got := fit(t, edit(t, analysis, name+".yaml", pairs...))
		sameBits(t, name, got, want)
		if warned(got, "rows_are_groups") != (name == "total" || name == "failures") {
			t.Errorf("%s has the warnings %v", name, got.Warnings)
		}
	}
	for says, pairs := range map[string][]string{
		"more than the":       {"people.csv", "groups.csv\ncolumns: {y: n}", "y ~", "cbind(y, others - y) ~"},
		"counts of people":    {"people.csv", "groups.csv", "y ~", "cbind(y, p) ~"},
		"only the last model": {"m ~ a,", `"cbind(m, n - m) ~ a",`},
		"already counts":      {"people.csv", "groups.csv\nweights: others", "y ~", "cbind(y, n - y) ~"},
		"no whole number":     {"people.csv", "groups.csv\nweights: others\ncolumns: {y: p}"},
		"as `weights`":        {"people.csv", "groups.csv\ncolumns: {y: p}"},
		"cbind(y, n - y)":     {"people.csv", "groups.csv"},
	} {
		bdf(t, "check", edit(t, analysis, "bad.yaml", pairs...)).refused(t, says)
	}
}

func TestVisitsAreLedToClusters(t *testing.T) {
	t.Parallel()
	analysis := requestIn(t, "long-format", "random-effect")
	advice := []string{"`design: {cluster: id}`", "`inference: robust`"}
	bdf(t, "check", analysis).refused(t, advice...)
	for _, term := range []string{"(1 + time || id)", "cluster(id)", "factor(id)"} {
		bdf(t, "check", edit(t, analysis, "other.yaml", "(1 | id)", term)).refused(t, advice...)
	}
	got := effect(t, fit(t, edit(t, analysis, "mended.yaml", "long60.csv", "long.csv\ndesign: {cluster: id}\ninference: robust", " + (1 | id)", "")), "TE")
	// A quantile of 4,000 draws has a Monte Carlo error of 0.005 here.
	if math.Abs(got.Lower-0.0073) > 0.02 || math.Abs(got.Upper-0.4651) > 0.02 {
		t.Errorf("the interval is %.3f to %.3f, and R's sandwich gives 0.007 to 0.465", got.Lower, got.Upper)
	}
}

func TestDatesInTermsAndSubgroupsGiveRsFigures(t *testing.T) {
	t.Parallel()
	fromText := briefFit(t, requestIn(t, "date-as-factor", "analysis"))
	agreesWithR(t, fromText, "TE", 0.13465)
	sameBits(t, "Stata's dates", briefFit(t, requestIn(t, "date-as-factor", "stata")), fromText)
	agreesWithR(t, briefFit(t, requestIn(t, "date-in-where", "analysis")), "late", -0.143)
	agreesWithR(t, briefFit(t, requestIn(t, "date-in-where", "quoted")), "TE", -0.143)
}

func TestDeathsBetweenVisitsAreLedToAbsorbing(t *testing.T) {
	t.Parallel()
	analysis := requestIn(t, "wide-with-deaths", "analysis")
	bdf(t, "check", analysis).refused(t, "all 498 rows with the event y1 lack a1", "`absorbing: true` to the models of y1 and y2")
	mended := briefFit(t, edit(t, analysis, "mended.yaml", "binomial}", "binomial, absorbing: true}", "binomial}", "binomial, absorbing: true}"))
	agreesWithR(t, mended, "ACE", -0.14111)
	if mended.Rows != 3000 || warned(mended, "rows_ended") || warned(mended, "rows_dropped") {
		t.Errorf("%d rows were used, with the warnings %v", mended.Rows, mended.Warnings)
	}

	unmodelled := filepath.Join(filepath.Dir(analysis), "no-y1.yaml")
	summed := edit(t, unmodelled, "summed.yaml", "models:", "incomplete: model\nmodels:\n  - {formula: a1 ~ a0, family: binomial}")
	for _, path := range []string{unmodelled, summed} {
		got := briefFit(t, path)
		contains(t, "the warning", message(got, "rows_ended"), "all 498 rows that lack a1 have the event y2", "`absorbing: true`")
		if !got.Warnings[0].Overturns() || strings.Contains(message(got, "rows_dropped"), "incomplete") {
			t.Errorf("the warnings are %v", got.Warnings)
		}
	}

	// If the outcome is empty for the dead too, nothing in the models shows why.
	table := filepath.Join(filepath.Dir(analysis), "wide.csv")
	write(t, filepath.Dir(table), "wide.csv", strings.ReplaceAll(read(t, table), "NA,1", "NA,NA"))
	contains(t, "the warning", message(briefFit(t, unmodelled), "rows_dropped"), "if a1 is empty for people who had died", "`absorbing: true`")
}

func TestATableWithoutTheOutcomeIsLedToTypedPriors(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	write(t, folder, "main.csv", "a,y,n\n0,0,300\n0,1,100\n1,0,200\n1,1,150\n")
	write(t, folder, "survey.csv", "u,a,n\n0,0,90\n0,1,40\n1,0,30\n1,1,60\n")
	analysis := write(t, folder, "analysis.yaml", `data: main.csv
weights: n
models:
  - {formula: u ~ 1, family: binomial, unmeasured: true}
  - {formula: a ~ u, family: binomial}
  - {formula: y ~ a + u, family: binomial}
priors: [{external: survey.csv}]
exposure: a
outcome: y
effects: [TE]`)
	const entry = "{file: prior.json, borrow: confounder}"
	refusal := bdf(t, "check", analysis)
	refusal.refused(t, `no column "y"`, "`models: [u, a]`", entry)
	analysis = edit(t, analysis, "listed.yaml", "survey.csv}", "survey.csv, models: [u, a]}")
	bdf(t, "check", analysis).refused(t, entry)
	write(t, folder, "prior.json", regexp.MustCompile(`\{"models".*\]\}`).FindString(refusal.stderr))
	bdf(t, "check", edit(t, analysis, "typed.yaml", "[u, a]}", "[u, a]}, "+entry)).ok(t)
}

func TestHabitsFromRAreToldWhatToWrite(t *testing.T) {
	t.Parallel()
	analysis := requestIn(t, "misleading-messages", "analysis")
	const term, effects, family = "ns(age, df = 3)", "[TE, NDE, NIE]", "    family: binomial"
	for _, c := range [][4]string{ // what is replaced, by what, the advice, and that advice followed
		{term, "s(age)", "ns(age, df = 4)", "ns(age, df = 4)"},
		{term, "ordered(edu)", "factor(edu)", "factor(edu)"},
		{term, "I(age - mean(age))", "scale(age)", "scale(age)"},
		{term, "log(m)", "log(x + 1)", "log(m + 1):age"},
		{term, "age > 50", "I(age > 50)", "I(age > 50)"},
		{term, "lspline(age, 50)", "bs(age, degree = 1, knots =", "bs(age, degree = 1, knots = c(50))"},
		{family, "    family: quasibinomial", "`inference: robust`", family + "\ninference: robust"},
		{family, "    family: binomial(log)", "`scale: ratio`", family},
		{effects, "[RR]", "{type: TE, scale: ratio}", "[{type: TE, scale: ratio}]"},
		{effects, "[ATT]", "{type: TE, among: treated}", "[{type: TE, among: treated}]"},
		{effects, "[{type: TE, where: edu == 1 | 2}]", "x %in% c(1, 2)", `[{type: TE, where: "edu %in% c(1, 2)"}]`},
		{effects, "[{type: TE, where: age between 40 and 60}]", "between(age, 40, 60)", `[{type: TE, where: "between(age, 40, 60)"}]`},
		{effects, "[{type: ACE, regime: {a = 1}, versus: {}}]", "a: 1", "[{type: ACE, regime: {a: 1}, versus: {}}]"},
		{effects, "[TE]\ncluster: age", "design: {cluster: age}", "[TE]\ndesign: {cluster: age}\ninference: robust"},
		{effects, "[TE]\nfactors: {edu: 1:4}", "square brackets", "[TE]\nfactors: {edu: [1, 2, 3, 4]}"},
	} {
		bdf(t, "check", edit(t, analysis, "habit.yaml", c[0], c[1])).refused(t, c[2])
		bdf(t, "check", edit(t, analysis, "mended.yaml", c[0], c[3])).ok(t)
	}

	half := edit(t, analysis, "half.yaml", effects, "[{type: ACE, regime: {a: 0.5}, versus: {a: 0}}]")
	contains(t, "the check", bdf(t, "check", half).ok(t), "{probability: 0.5}")
	bdf(t, "check", edit(t, half, "chance.yaml", "{a: 0.5}", "{a: {probability: 0.5}}", "effects:", "factors: {a: [0, 1]}\neffects:")).ok(t)
}

func TestAnEventThatIsEmptyForTheLivingComesFirst(t *testing.T) {
	t.Parallel()
	analysis := edit(t, requestIn(t, "misleading-messages", "surv"), "risk.yaml", "gamma", "piecewise", "outcome: months", "outcome: dead\nhorizon: 60")
	table := filepath.Join(filepath.Dir(analysis), "seer.csv")
	whole := read(t, table)
	for emptied, want := range map[int]string{5: result.Caution, -1: result.Critical} {
		write(t, filepath.Dir(table), "seer.csv", strings.Replace(whole, ",0\n", ",\n", emptied))
		warnings := decode[result.DryRun](t, bdf(t, "check", analysis, "--json").ok(t)).Warnings
		if !slices.ContainsFunc(warnings, func(w result.Warning) bool { return w.Code == "follow_up_missing" && w.Severity == want }) {
			t.Errorf("got %v, want a %s", warnings, want)
		}
	}
}
