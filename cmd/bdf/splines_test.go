package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/prior"
)

// curvedRows has two binary confounders, and a continuous one in w. ages is the span of age.
func curvedRows(seed uint64, n int, ages float64) string {
	r := rand.New(rand.NewPCG(seed, 1))
	flip := func(eta float64) int { return int(math.Floor(r.Float64() + 1/(1+math.Exp(-eta)))) }
	text := "age,sex,u,v,w,a,y\n"
	for range n {
		age, w := 50+ages*(r.Float64()-0.5), r.NormFloat64()
		u, v, a := flip((age-50)/20), flip(0), flip(0)
		y := flip(float64(a+u-v) + math.Sin(age/10) - 0.3*w*w)
		text += fmt.Sprintf("%.3f,%c,%d,%d,%.3f,%d,%d\n", age, "MF"[r.IntN(2)], u, v, w, a, y)
	}
	return text
}

// curved writes an analysis in which u is unmeasured, with its tables.
func curved(t *testing.T, terms string) string {
	t.Helper()
	folder := t.TempDir()
	write(t, folder, "main.csv", curvedRows(1, 400, 60))
	write(t, folder, "external.csv", curvedRows(2, 300, 40))
	return write(t, folder, "analysis.yaml", `data: main.csv
models:
  - {formula: "u ~ scale(age)", family: binomial, unmeasured: true}
  - {formula: "y ~ a + `+terms+`", family: binomial}
priors: [{external: external.csv}]
exposure: a
outcome: y
effects: [TE]
draws: 20
chains: 2
`)
}

// throughItsFile returns the analysis with a prior file in place of its table, and the file's path.
func throughItsFile(t *testing.T, analysis string) (string, string) {
	t.Helper()
	file := write(t, filepath.Dir(analysis), "prior.json", bdf(t, "prior", analysis).ok(t))
	return edit(t, analysis, "file.yaml", "external: external.csv", "file: prior.json"), file
}

func TestASourcesKnotsGiveTheSameBitsFromRowsAndFromItsFile(t *testing.T) {
	analysis := curved(t, `u * ns(age, 2) + rcs(w, 3) + scale(sex == 'F')`)
	fromFile, file := throughItsFile(t, analysis)
	sameBits(t, "the prior file", fit(t, fromFile), fit(t, analysis))

	learned := decode[prior.File](t, read(t, file)).Models[1].Learned[0]
	if got := fmt.Sprint(learned.Boundary); got != "[30 70]" || learned.Knots[0] != math.Round(learned.Knots[0]) {
		t.Errorf("the source's ages run from 30 to 70, and it learned %+v", learned)
	}
}

// The main table's ages spread wider than the source's, so its own knots would give another answer.
func TestASourcesKnotsHoldInTheMainTable(t *testing.T) {
	analysis := curved(t, "u + ns(age, 2)")
	knots := decode[prior.File](t, bdf(t, "prior", analysis).ok(t)).Models[1].Learned[0].Knots
	typed := edit(t, analysis, "typed.yaml", "ns(age, 2)", fmt.Sprintf("ns(age, knots = %v, Boundary.knots = c(30, 70))", knots[0]))
	got, want := fit(t, analysis), fit(t, typed)
	for i, p := range got.Parameters {
		if p.Mean != want.Parameters[i].Mean {
			t.Errorf("%s is %v, and with the knots typed %v", p.Term, p.Mean, want.Parameters[i].Mean)
		}
	}
}

func TestAPriorFileMustHaveItsKnots(t *testing.T) {
	analysis, file := throughItsFile(t, curved(t, "u + ns(age, 3)"))
	original := read(t, file)
	for want, damage := range map[string]func(f *prior.Fit){
		"not the knots or centres":   func(f *prior.Fit) { f.Learned = nil },
		"coefficients of ns(age, 3)": func(f *prior.Fit) { f.Learned, f.Formula = nil, "" },
		"should have 2 values":       func(f *prior.Fit) { f.Learned[0].Knots = []float64{50} },
		"is there twice":             func(f *prior.Fit) { f.Learned = append(f.Learned, f.Learned...) },
		"is not a call that learns":  func(f *prior.Fit) { f.Learned[0].Call = "age" },
	} {
		damaged := decode[prior.File](t, original)
		damage(&damaged.Models[1])
		text, _ := json.Marshal(damaged)
		write(t, filepath.Dir(file), "prior.json", string(text))
		bdf(t, "check", analysis).refused(t, "prior.json", want)
	}
}

func TestATypedPriorLeavesOtherKnotsToTheMainTable(t *testing.T) {
	analysis := edit(t, curved(t, "u + ns(age, 3)"), "typed.yaml",
		"u ~ scale(age)", "u ~ 1", "external: external.csv", "file: typed.json, borrow: confounder")
	write(t, filepath.Dir(analysis), "typed.json", `{"models": [
		{"name": "u", "coefficients": [{"term": "(Intercept)", "estimate": 0, "se": 0.1}]},
		{"name": "y", "coefficients": [{"term": "u", "estimate": 1, "se": 0.1}]}]}`)
	bdf(t, "check", analysis).ok(t)
	bdf(t, "check", edit(t, analysis, "scaled.yaml", "a + u", "a + scale(u)")).refused(t, "line 4", "values of u")
}

func TestSourcesThatShareAModel(t *testing.T) {
	analysis := edit(t, curved(t, "u + v * ns(age, 2)"), "two.yaml",
		"models:\n", "models:\n  - {formula: v ~ 1, family: binomial, unmeasured: true}\n",
		"[{external: external.csv}]", "[{external: u.csv}, {external: v.csv}]")
	folder := filepath.Dir(analysis)
	write(t, folder, "u.csv", strings.Replace(curvedRows(2, 300, 40), ",v,", ",other,", 1))
	write(t, folder, "v.csv", strings.Replace(curvedRows(3, 300, 80), ",u,", ",other,", 1))

	// Only the second source lends coefficients of the spline, so its knots hold.
	if out := bdf(t, "check", analysis).ok(t); !strings.Contains(out, "boundary knots 10, 90") {
		t.Errorf("the knots are not those of v.csv:\n%s", out)
	}
	both := edit(t, analysis, "both.yaml", "u + v * ns", "(u + v) * ns")
	bdf(t, "check", both).refused(t, "u.csv", "v.csv", "type those in the formula")
}

func TestValuesOutsideACutAreRefused(t *testing.T) {
	analysis := curved(t, "u + u:cut(age, c(25, 50, 75))")
	bdf(t, "check", analysis).refused(t, "main.csv, line ", "is in no interval of cut(age, c(25, 50, 75))")

	continuous := edit(t, analysis, "continuous.yaml", `u ~ scale(age)", family: binomial`, `w ~ 1", family: gaussian`, "u + u:cut(age, c(25, 50, 75))", "cut(w, 3)")
	bdf(t, "check", continuous).refused(t, "line 4", "from -Inf to Inf")
	stepped := edit(t, continuous, "stepped.yaml", "cut(w, 3)", "cut(w, c(-Inf, 0, Inf))")
	bdf(t, "check", stepped).ok(t)
	bdf(t, "check", edit(t, stepped, "robust.yaml", "exposure:", "inference: robust\nexposure:")).ok(t)

	set := edit(t, analysis, "set.yaml", "u:cut(age, c(25, 50, 75))", "cut(age, c(0, 50, 90))", "u ~ scale(age)", "u ~ 1",
		"exposure: a", "exposure: {name: age, treated: 95, control: 40}")
	for _, method := range []string{"cf", "sim"} {
		bdf(t, "fit", set, "--store", t.TempDir(), "--method", method).refused(t, "not a number")
	}
}
