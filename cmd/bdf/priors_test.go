package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

func parameter(t *testing.T, r result.Result, model, term string) result.Parameter {
	t.Helper()
	for _, p := range r.Parameters {
		if p.Model == model && p.Term == term {
			return p
		}
	}
	t.Fatalf("there is no parameter %s[%s]", model, term)
	return result.Parameter{}
}

// withPriorFile has the cohort's owner run `bdf prior` with no main table, and
// returns an analysis that uses the file, with the external table gone.
func withPriorFile(t *testing.T, analysis string) string {
	t.Helper()
	folder := filepath.Dir(analysis)
	write(t, folder, "prior.json", bdf(t, "prior", edit(t, analysis, "owner.yaml", "data: main.csv", "")).ok(t))
	if err := os.Remove(filepath.Join(folder, "external.csv")); err != nil {
		t.Fatal(err)
	}
	return edit(t, analysis, "sent.yaml", "external: external.csv", "file: prior.json")
}

func TestAPriorFileGivesTheBitsOfItsRows(t *testing.T) {
	t.Parallel()
	undeclared := edit(t, simulated(t, "registry", "--counted"), "analysis.yaml",
		"  region: [Other, South, West]\n", "", "  stage: [I, II, III, IV]\n", "")
	for _, analysis := range []string{simulated(t, "registry", "--counted"), undeclared, simulated(t, "paper"), everyFamily(t)} {
		want := fit(t, analysis, "--draws", "20", "--warmup", "20")
		sameBits(t, "the prior file", fit(t, withPriorFile(t, analysis), "--draws", "20", "--warmup", "20"), want)
	}
}

func TestAPriorFileIsCheckedAgainstTheAnalysis(t *testing.T) {
	t.Parallel()
	analysis := withPriorFile(t, simulated(t, "registry", "--counted"))
	file := filepath.Join(filepath.Dir(analysis), "prior.json")
	for _, c := range [][3]string{
		{"black * stage", "black + stage", "it was fitted with"},
		{"[I, II, III, IV]", "[IV, I, II, III]", "stage has the levels [I, II, III, IV] here"},
		{"poverty, family: binomial}", "poverty, family: binomial, link: probit}", "with the logit link"},
		{"factors:", "factors:\n  female: [0, 1]", "female is a number here and a factor"},
		{"file: prior.json", "file: prior.json\n    models: [poverty, stage]", "cannot identify alive[poverty]"},
		{"file: prior.json", "file: main.csv", "main.csv, line 1: this is not a prior file"},
	} {
		bdf(t, "fit", edit(t, analysis, "other.yaml", c[0], c[1]), "--store", t.TempDir()).refused(t, c[2])
	}
	for _, c := range [][3]string{
		{`"version": 2`, `"version": 99, "future": true`, "upgrade bdf"},
		{`"term": "black"`, `"term": "blak"`, `did you mean "poverty[black]"`},
		{`"term": "black"`, `"term": "female"`, "given twice"},
		{`"estimate"`, `"estimat"`, "unknown field"},
		{`"covariance": [` + "\n        [\n          0", `"covariance": [[-0`, "not positive definite"},
	} {
		edit(t, file, "bad.json", c[0], c[1])
		bdf(t, "fit", edit(t, analysis, "other.yaml", "prior.json", "bad.json"), "--store", t.TempDir()).refused(t, "bad.json", c[2])
	}

	// Terms and levels are matched by name, so their order is free.
	want := fit(t, analysis, "--draws", "10")
	reordered := edit(t, analysis, "reordered.yaml",
		"black * stage + poverty", "poverty + stage * black", "[I, II, III, IV]", "[I, IV, III, II]")
	got := fit(t, reordered, "--draws", "10")
	a := parameter(t, got, "alive", "stageIV:black")
	b := parameter(t, want, "alive", "black:stageIV")
	if a.PriorMean != b.PriorMean || a.PriorSD != b.PriorSD {
		t.Errorf("reordered, the prior is %+v, and not %+v", a, b)
	}
}

func TestInflationAndTypedPriors(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	plain := fit(t, analysis, "--draws", "10")
	inflated := fit(t, edit(t, analysis, "inflated.yaml", "external.csv", "external.csv\n    inflation: 8"), "--draws", "10")
	if len(plain.Parameters) != 16 {
		t.Fatalf("%d parameters, want 16", len(plain.Parameters))
	}
	for i, p := range plain.Parameters {
		want := 8.0
		if p.Model == "u" || p.Term == "u" { // a bias parameter
			want = 1
		}
		if inflated.Parameters[i].PriorSD != want*p.PriorSD {
			t.Errorf("the prior sd of %s[%s] went from %v to %v", p.Model, p.Term, p.PriorSD, inflated.Parameters[i].PriorSD)
		}
	}

	typed := fit(t, "../../examples/prior-file/published.yaml", "--draws", "10")
	if p := parameter(t, typed, "event", "smoker"); p.PriorMean != 1.1 || math.Abs(p.PriorSD-0.2) > 1e-15 {
		t.Errorf("the typed prior became %+v", p)
	}
}

// twoCohorts has confounders u and v, each measured in its own table.
func twoCohorts(t *testing.T) string {
	t.Helper()
	r := rand.New(rand.NewPCG(2, 2))
	folder := t.TempDir()
	flip := func(logOdds float64) float64 {
		if r.Float64() <= 1/(1+math.Exp(-logOdds)) {
			return 1
		}
		return 0
	}
	for _, name := range []string{"main", "u", "v"} {
		var text strings.Builder
		text.WriteString("a," + name + ",y\n")
		for range 4000 {
			a := flip(0)
			u, v := flip(a), flip(-a)
			measured := 0.0
			switch name {
			case "u":
				measured = u
			case "v":
				measured = v
			}
			fmt.Fprintf(&text, "%v,%v,%.2f\n", a, measured, 5+a+2*u-v+2*r.NormFloat64())
		}
		write(t, folder, name+".csv", text.String())
	}
	return write(t, folder, "analysis.yaml", `data: main.csv
models:
  - {formula: u ~ a, family: binomial, unmeasured: true}
  - {formula: v ~ a, family: binomial, unmeasured: true}
  - {formula: y ~ a + u + v, family: gaussian}
priors: [{external: u.csv}, {external: v.csv}]
exposure: a
outcome: y
effects: [{name: direct, type: ACE, regime: {a: 1, u: 0, v: 0}, versus: {a: 0, u: 0, v: 0}}]
`)
}

func TestTwoSourcesShareAModel(t *testing.T) {
	t.Parallel()
	analysis := twoCohorts(t)
	got := fit(t, analysis)
	direct := effect(t, got, "direct")
	if math.Abs(direct.Mean-1) > 4*direct.SD || direct.SD > 0.1 || !warned(got, "shared_model") || !got.Diagnostics.OK {
		t.Errorf("the direct effect is %+v, with %v; want 1", direct.Interval, got.Warnings)
	}

	// Each owner can make a file alone, and gives the marginal prior of one coefficient.
	for _, u := range []string{"u", "v"} {
		text := bdf(t, "prior", edit(t, analysis, "owner.yaml", "{external: u.csv}, {external: v.csv}", "{external: "+u+".csv}")).ok(t)
		write(t, filepath.Dir(analysis), u+".json", text)
		y := decode[prior.File](t, text).Models[1]
		p := parameter(t, got, "y", u)
		if y.Formula != "y ~ a + "+u || p.PriorMean != *y.Coefficients[2].Estimate || p.PriorSD != math.Sqrt(y.Covariance[2][2]) {
			t.Errorf("the prior of y[%s] is %+v, and its source has %+v", u, p, y)
		}
	}
	files := edit(t, analysis, "files.yaml", "external: u.csv", "file: u.json", "external: v.csv", "file: v.json")
	sameBits(t, "two prior files", fit(t, files), got)

	for _, c := range [][3]string{
		{", {external: v.csv}", "", "v is unmeasured and has no prior"},
		{"a + u + v", "a + u * v", "no prior for y[u:v]"},
		{"{external: v.csv}", "{external: v.csv}, {file: u.json}", "both"},
	} {
		bdf(t, "fit", edit(t, analysis, "other.yaml", c[0], c[1]), "--store", t.TempDir()).refused(t, c[2])
	}
}

func TestSeparationIsNamedAndFirthCuresIt(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper", "--external-rows", "200")
	folder := filepath.Dir(analysis)
	separate := strings.NewReplacer("1,0,0\n", "1,0,1\n", "1,1,0\n", "1,1,1\n") // y = 1 wherever u = 1
	write(t, folder, "external.csv", separate.Replace(read(t, filepath.Join(folder, "external.csv"))))
	bdf(t, "fit", analysis, "--store", t.TempDir()).refused(t, "external.csv: the model of y", "separation in u,", "firth: true")
	got := fit(t, edit(t, analysis, "firth.yaml", "external.csv", "external.csv\n    firth: true"))
	if p := parameter(t, got, "y", "u"); p.PriorMean < 3 || p.PriorMean > 12 || !got.Priors[2].Firth {
		t.Errorf("with Firth's penalty the prior is %+v", p)
	}
}

// With flat enough priors, a linear model's posterior is Student's t about least squares.
func TestWithNoSourceThePosteriorIsLeastSquares(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(3, 3))
	folder := t.TempDir()
	text := "year,a,y\n"
	const n = 500
	for range n {
		year := 2000 + r.IntN(15)
		a := r.IntN(2)
		text += fmt.Sprintf("%d,%d,%.0f\n", year, a, 1e6+2e3*float64((year-2006)*(year-2006))+3e4*float64(a)+5e4*r.NormFloat64())
	}
	write(t, folder, "main.csv", text)
	analysis := write(t, folder, "analysis.yaml", "data: main.csv\nmodels: [{formula: y ~ year + I(year^2) + a, family: gaussian}]\nexposure: a\noutcome: y\neffects: [TE]\n")
	got := fit(t, analysis, "--draws", "5000")
	leastSquares := edit(t, analysis, "ls.yaml", "exposure", "priors: [{external: main.csv}]\nexposure")
	want := decode[prior.File](t, bdf(t, "prior", leastSquares).ok(t)).Models[0]
	if len(want.Coefficients) != 5 { // with the residual scale
		t.Fatalf("least squares gave %d coefficients, want 5", len(want.Coefficients))
	}
	for i, c := range want.Coefficients {
		compare(t, c.Term, got.Parameters[i].Interval, result.Interval{Mean: *c.Estimate, SD: math.Sqrt(want.Covariance[i][i])}, 1+sdSlack)
	}
}
