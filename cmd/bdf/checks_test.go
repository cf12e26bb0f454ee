package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

const paperCase = "testdata/cases/paper/analysis.yaml"

// person gives one row of z,a,u,y from a generator, in the main table or the external one.
type person func(r *rand.Rand, external bool) (z, a, u, y float64)

func chance(r *rand.Rand, p float64) float64 {
	if r.Float64() < p {
		return 1
	}
	return 0
}

func ordinary(r *rand.Rand, _ bool) (z, a, u, y float64) {
	z, a, u = float64(r.IntN(20)), chance(r, 0.5), chance(r, 0.4)
	return z, a, u, 0.1*z + a + 2*u + r.NormFloat64()
}

func analysisOf(t *testing.T, draw person) string {
	t.Helper()
	r, folder := rand.New(rand.NewPCG(6, 6)), t.TempDir()
	for _, rows := range []int{3000, 500} {
		var text strings.Builder
		text.WriteString(map[int]string{3000: "z,a,hidden,y\n", 500: "z,a,u,y\n"}[rows])
		for range rows {
			z, a, u, y := draw(r, rows == 500)
			fmt.Fprintf(&text, "%v,%v,%v,%.1f\n", z, a, u, y)
		}
		write(t, folder, map[int]string{3000: "main.csv", 500: "external.csv"}[rows], text.String())
	}
	return write(t, folder, "analysis.yaml", `data: main.csv
models:
  - {formula: u ~ 1, family: binomial, unmeasured: true}
  - {formula: a ~ u, family: binomial}
  - {formula: y ~ z + a + u, family: gaussian}
priors: [{external: external.csv, borrow: confounder}]
exposure: a
outcome: y
effects: [TE]
`)
}

func codes(warnings []result.Warning) (list []string) {
	for _, w := range warnings {
		list = append(list, w.Code)
	}
	return list
}

func TestEachCheckFiresOnItsOwnFault(t *testing.T) {
	t.Parallel()
	changed := func(change func(r *rand.Rand, external bool, z, a, u, y *float64)) string {
		return analysisOf(t, func(r *rand.Rand, external bool) (z, a, u, y float64) {
			z, a, u, y = ordinary(r, external)
			change(r, external, &z, &a, &u, &y)
			return z, a, u, y
		})
	}
	if r := fit(t, analysisOf(t, ordinary)); len(r.Warnings) > 0 || r.Checks.Transportability == nil || len(r.Checks.Fit) != 3 {
		t.Errorf("sound tables give %v and %+v", r.Warnings, r.Checks)
	}

	shifted := changed(func(_ *rand.Rand, external bool, _, a, _, y *float64) {
		if external {
			*y += *a
		}
	})
	r := fit(t, shifted)
	if !slices.Equal(codes(r.Warnings), []string{"transportability"}) || !strings.Contains(r.Warnings[0].Message, "the model of y") {
		t.Errorf("another effect of a gives %v", r.Warnings)
	}
	write(t, filepath.Dir(shifted), "prior.json", bdf(t, "prior", shifted).ok(t))
	if alone := fit(t, edit(t, shifted, "file.yaml", "external: external.csv", "file: prior.json")); !reflect.DeepEqual(alone.Checks, r.Checks) {
		t.Errorf("a prior file gives %+v, and its rows %+v", alone.Checks, r.Checks)
	}
	if trusting := fit(t, edit(t, shifted, "all.yaml", "borrow: confounder", "borrow: all")); !warned(trusting, "fit") ||
		math.Abs(trusting.Checks.Transportability.Statistic/r.Checks.Transportability.Statistic-1) > 1e-3 {
		t.Errorf("borrowing all gives %v and %+v", trusting.Warnings, trusting.Checks.Transportability)
	}

	r = fit(t, changed(func(_ *rand.Rand, _ bool, z, a, _, y *float64) {
		if *z == 19 || *z == 18 {
			*a, *y = 0, *y-*a
		}
	}))
	if !slices.Equal(codes(r.Warnings), []string{"overlap"}) || len(r.Checks.Overlap) != 1 || r.Checks.Overlap[0].Count != 0 || r.Checks.Overlap[0].Level != "1" {
		t.Errorf("nobody treated at high z gives %v and %+v", r.Warnings, r.Checks.Overlap)
	}

	r = fit(t, changed(func(_ *rand.Rand, external bool, z, _, _, y *float64) {
		if external && *z >= 10 {
			*z, *y = *z-10, *y-1
		}
	}))
	if !slices.Equal(codes(r.Warnings), []string{"external_overlap"}) {
		t.Errorf("a cohort with only low z gives %v", r.Warnings)
	}

	r = fit(t, changed(func(_ *rand.Rand, external bool, _, _, u, y *float64) {
		if !external {
			*y += 2 * *u
		}
	}))
	if !warned(r, "prior_conflict") {
		t.Errorf("a confounder twice as strong gives %v", r.Warnings)
	}
}

// The figures are from R.
func TestComparatorsMatchTheReference(t *testing.T) {
	t.Parallel()
	c := decode[result.Comparison](t, bdf(t, "compare", paperCase, "--json").ok(t))
	for k, want := range []float64{0.33062467, 0.24456550, 0.24557664} {
		if e := c.Estimates[k]; !(math.Abs(float64(e.Estimate)-want) <= 1e-6 && e.Lower < e.Estimate && e.Estimate < e.Upper) {
			t.Errorf("got %+v, want %v", e, want)
		}
	}
	e := effect(t, fit(t, paperCase), "rNDE")
	if math.Abs(*e.Naive-0.33062467) > 1e-6 || float64(c.Estimates[4].Estimate) != e.Mean || len(c.Estimates[1].Warnings) < 2 {
		t.Errorf("fit has %v and %v, and compare %+v", *e.Naive, e.Mean, c.Estimates)
	}
	text := bdf(t, "compare", "../../examples/prior-file/analysis.yaml", "--draws", "200").ok(t)
	if !strings.Contains(text, "Undefined: it needs the rows of one external table") {
		t.Errorf("without the external rows:\n%s", text)
	}
}

// With y linear the bias is known: it is y[u] times the difference in u between
// the treated and the untreated, which is 0.6.
func TestSweepFindsTheTippingPoint(t *testing.T) {
	t.Parallel()
	analysis := analysisOf(t, func(r *rand.Rand, _ bool) (z, a, u, y float64) {
		z, u = float64(r.IntN(3)), chance(r, 0.5)
		a = chance(r, 0.2+0.6*u)
		return z, a, u, 0.1*a + 0.3*u + r.NormFloat64()
	})
	plot := filepath.Join(t.TempDir(), "sweep.svg")
	s := decode[result.Sweep](t, bdf(t, "sweep", analysis, "--parameter", "y[u]=0:0.6:4", "--json", "--plot", plot, "--draws", "500").ok(t))
	naive := *fit(t, analysis, "--draws", "100").Effects[0].Naive
	for _, p := range s.Points {
		// The cohort estimates the 0.6 with a standard error of 0.036.
		if e := p.Effects[0]; math.Abs(e.Mean-(naive-0.6*p.Values[0])) > 4*(0.036*p.Values[0]+float64(e.MCSE)) {
			t.Errorf("at %v the effect is %v, and the naive one is %v", p.Values, e.Mean, naive)
		}
	}
	if len(s.Tipping) == 0 || s.Tipping[0].End != "lower" || !strings.HasPrefix(read(t, plot), "<svg") {
		t.Fatalf("the tipping points are %+v", s.Tipping)
	}
	at := s.Tipping[0].Values[0]
	there := decode[result.Sweep](t, bdf(t, "sweep", analysis, "--parameter", fmt.Sprintf("y[u]=%v,1", at), "--json", "--draws", "500").ok(t)).Points[0].Effects[0]
	if math.Abs(there.Lower) > 0.3*there.SD { // a 2.5% quantile of 2,000 draws has an error of 0.06 sd
		t.Errorf("at the tipping point %v the interval is %+v", at, there.Interval)
	}
	bdf(t, "sweep", analysis, "--parameter", "y[a]").refused(t, "not a bias parameter")
	bdf(t, "sweep", analysis, "--parameter", "y[u]=1:2").refused(t, "FROM:TO:COUNT")
	bdf(t, "sweep", analysis, "--plot", analysis).refused(t, "would overwrite")
}

// docs/validation.md has the whole study. In this slice, fusion's bias should be
// 0 or the naive one's, and each mean of 4 has a standard error of about 0.005.
func TestASliceOfTheStudy(t *testing.T) {
	t.Parallel()
	plot := filepath.Join(t.TempDir(), "boxes.svg")
	r := decode[result.Study](t, bdf(t, "study", "--replicates", "4", "--sizes", "10000", "--json", "--plot", plot).ok(t))
	if len(r.Cells) != 8*7 || !strings.HasPrefix(read(t, plot), "<svg") {
		t.Fatalf("there are %d cells", len(r.Cells))
	}
	for _, c := range r.Cells {
		if !c.ExposureInduced {
			continue
		}
		if truth := map[bool]float64{false: 0.323153, true: 0.370920}[c.Interaction]; math.Abs(c.Truth-truth) > 1e-6 {
			t.Errorf("the truth is %v, want %v", c.Truth, truth)
		}
		if fused := strings.HasPrefix(c.Method, "bdf"); fused && (math.Abs(float64(c.Bias)) < 0.02) != c.Transportable || c.Method == "naive" && c.Bias > -0.02 {
			t.Errorf("got %+v", c)
		}
	}
	for _, a := range r.Alarms {
		if (a.Transportability > 50) == a.Transportable {
			t.Errorf("got %+v", a)
		}
	}
}
