package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/vec"
)

const vaccineExample = "../../examples/vaccine/analysis.yaml"

func robust(t *testing.T, analysis string) string {
	t.Helper()
	return edit(t, analysis, "robust.yaml", "models:", "inference: robust\nmodels:")
}

func holds(i result.Interval, x float64) bool { return i.Lower <= x && x <= i.Upper }

// tables writes main.csv and external.csv, of the same population. The main table hides the first column under another name.
func tables(t *testing.T, header string, rows, externalRows int, row func(r *rand.Rand) string) (folder string) {
	t.Helper()
	r, folder := rand.New(rand.NewPCG(7, 7)), t.TempDir()
	table := func(header string, rows int) string {
		lines := []string{header}
		for range rows {
			lines = append(lines, row(r))
		}
		return strings.Join(lines, "\n")
	}
	write(t, folder, "main.csv", table("hidden_"+header, rows))
	write(t, folder, "external.csv", table(header, externalRows))
	return folder
}

func TestRobustDrawsHaveTheSameBitsEverywhere(t *testing.T) {
	t.Parallel()
	kernels := vec.Available()
	pool := addresses(serve(t, nil, "worker"), serve(t, []string{"BDF_KERNEL=" + kernels[len(kernels)-1].Name}, "worker"))
	wide := robust(t, simulated(t, "wide", "--rows", "17000"))
	for analysis, setting := range map[string]string{
		wide: "GOMAXPROCS=1",
		edit(t, wide, "design.yaml", "models:", "design: {cluster: z1}\ncalibrate: always\nmodels:"): "GOMAXPROCS=7",
		robust(t, everyFamily(t)): "GODEBUG=cpu.fma=off,cpu.avx2=off,cpu.avx512f=off",
	} {
		flags := []string{"--chains", "2", "--draws", "10"}
		want := fit(t, analysis, flags...)
		sameBits(t, "two workers", fit(t, analysis, append(flags, "--workers", pool, "--placement", "workers")...), want)
		p := start(t, []string{setting}, append([]string{"fit", analysis, "--json", "--store", t.TempDir()}, flags...)...)
		sameBits(t, setting, p.wait().result(t), want)
	}
}

func TestARobustRunIsStoredAndResumed(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "costs", "--rows", "3000")
	want := fit(t, analysis)

	store := t.TempDir()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	_, err := coordinator.Fit(ctx, analysis, coordinator.Settings{}, coordinator.Options{Store: store, Progress: func(phase string, done, _ int64) {
		if phase == "sampling" && done >= 500 {
			stop()
		}
	}})
	if err == nil {
		t.Fatal("the run was not stopped")
	}
	run := glob(t, filepath.Join(store, "*.bdf"))[0]
	bdf(t, "draws", run).refused(t, "bdf resume")
	sameBits(t, "a resume", bdf(t, "resume", run, "--json").result(t), want)

	more := edit(t, analysis, "more.yaml", "[TE]", "[{type: TE, among: treated, scale: ratio}]")
	sameBits(t, "new effects", bdf(t, "effects", run, more, "--json").result(t), fit(t, more))
	bdf(t, "effects", run, edit(t, analysis, "joint.yaml", "inference: robust", "inference: joint")).refused(t, "inference")

	write(t, filepath.Dir(analysis), "prior.json", bdf(t, "prior", analysis).ok(t))
	sameBits(t, "a prior file", fit(t, edit(t, analysis, "file.yaml", "external: external.csv", "file: prior.json")), want)
}

// With the right models and vague priors for the rest, the main table says little of
// the bias parameters, so the two posteriors are nearly one. NUTS is the independent route.
func TestUnderTheRightModelRobustIsNearJoint(t *testing.T) {
	t.Parallel()
	expit := func(x float64) float64 { return 1 / (1 + math.Exp(-x)) }
	gamma := func(r *rand.Rand, mean float64) float64 { return mean * (r.ExpFloat64() + r.ExpFloat64()) / 2 }
	poisson := func(r *rand.Rand, mean float64) (count float64) {
		for time := r.ExpFloat64(); time < mean; time += r.ExpFloat64() {
			count++
		}
		return count
	}
	thirds := func(r *rand.Rand, eta float64) float64 {
		x := r.Float64()
		return float64(len(slices.DeleteFunc([]float64{expit(-0.5 - eta), expit(1 - eta)}, func(p float64) bool { return p > x })))
	}
	type law = func(r *rand.Rand, eta float64) float64
	laws := map[string]law{
		"binomial":          func(r *rand.Rand, eta float64) float64 { return chance(r, expit(eta)) },
		"categorical":       thirds,
		"ordinal":           thirds,
		"gaussian":          func(r *rand.Rand, eta float64) float64 { return eta + r.NormFloat64() },
		"poisson":           func(r *rand.Rand, eta float64) float64 { return poisson(r, math.Exp(eta)) },
		"negative_binomial": func(r *rand.Rand, eta float64) float64 { return poisson(r, gamma(r, math.Exp(eta))) },
		"gamma":             func(r *rand.Rand, eta float64) float64 { return 0.05 + math.Floor(10*gamma(r, math.Exp(eta)))/10 },
	}
	for _, c := range [][2]string{
		{"binomial", "gamma"}, {"binomial", "ordinal"}, {"categorical", "poisson"},
		{"ordinal", "negative_binomial"}, {"binomial", "categorical"}, {"gaussian", "binomial"},
	} {
		folder := tables(t, "u,z,a,y", 3000, 2000, func(r *rand.Rand) string {
			z := chance(r, 0.5)
			u := laws[c[0]](r, 0.5*z)
			a := chance(r, expit(0.8*u-0.5))
			return fmt.Sprintf("%.2f,%v,%v,%.2f", u, z, a, laws[c[1]](r, 0.2*z+0.3*a+0.4*u))
		})
		analysis := write(t, folder, "analysis.yaml", fmt.Sprintf(`data: main.csv
models:
  - {formula: u ~ z, family: %s, unmeasured: true}
  - {formula: a ~ z + u, family: binomial}
  - {formula: y ~ z + a + u, family: %s}
priors: [{external: external.csv, borrow: confounder}]
exposure: a
outcome: y
effects: [TE]`, c[0], c[1]))
		joint, cut := fit(t, analysis), fit(t, robust(t, analysis))
		want, got := joint.Effects[0], cut.Effects[0]
		// The main table has some information about B, and a sandwich has noise of its own.
		if !(math.Abs(got.Mean-want.Mean) <= 0.4*want.SD && math.Abs(got.SD/want.SD-1) <= 0.15) || len(cut.Warnings)+len(joint.Warnings) > 0 {
			t.Errorf("%v: robust %+v and joint %+v, with %v and %v", c, got.Interval, want.Interval, cut.Warnings, joint.Warnings)
		}
		if beside := want.Robust; !(math.Abs(beside.Estimate-got.Mean) <= 0.1*got.SD && math.Abs(beside.Upper-got.Upper) <= 0.25*got.SD) {
			t.Errorf("%v: the joint fit shows %+v, and a robust fit gives %+v", c, beside, got.Interval)
		}
	}
}

func TestAJointFitOfAWrongModelLeadsWithTheRobustAnswer(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "costs")
	if e := fit(t, analysis).Effects[0]; !holds(e.Interval, simulate.VaccineOnCost) || holds(e.Interval, *e.Naive) {
		t.Errorf("robust inference gives %+v", e)
	}
	store, page := t.TempDir(), filepath.Join(t.TempDir(), "report.html")
	text := bdf(t, "fit", edit(t, analysis, "joint.yaml", "inference: robust", ""), "--draws", "100", "--store", store, "--run", "joint", "--report", page).ok(t)
	for what, text := range map[string]string{"summary": text, "report": read(t, page)} {
		if at := strings.Index(text, "DO NOT REPORT"); at < 0 || at > strings.Index(text, "95% interval") || !strings.Contains(text, "inference: robust") {
			t.Errorf("the %s does not lead with the warning", what)
		}
	}
	r := bdf(t, "resume", "joint", "--json", "--store", store).result(t)
	if e := r.Effects[0]; r.Warnings[0].Code != result.JointDisagrees || !e.Robust.Disagrees || holds(e.Interval, simulate.VaccineOnCost) {
		t.Errorf("the joint fit gives %+v, and %v", e, r.Warnings)
	}
}

// The errors have two modes, about as far apart as the confounder's effect, and the mixture takes them for it.
func TestCalibrationMendsWhatTheCutLeaves(t *testing.T) {
	t.Parallel()
	const truth = 1
	folder := tables(t, "u,a,y", 20_000, 5000, func(r *rand.Rand) string {
		u := chance(r, 0.3)
		a := chance(r, 0.2+0.6*u)
		return fmt.Sprintf("%v,%v,%.1f", u, a, truth*a+3*u+3*chance(r, 0.15)+0.4*r.NormFloat64())
	})
	analysis := write(t, folder, "analysis.yaml", `data: main.csv
inference: robust
models:
  - {formula: u ~ 1, family: binomial, unmeasured: true}
  - {formula: a ~ u, family: binomial}
  - {formula: y ~ a + u, family: gaussian}
priors: [{external: external.csv, borrow: confounder}]
exposure: a
outcome: y
effects: [TE]`)
	calibrated := fit(t, analysis)
	if e := calibrated.Effects[0]; math.Abs(e.Mean-truth) > 3*e.SD || !slices.Equal(codes(calibrated.Warnings)[:1], []string{"calibrated"}) {
		t.Errorf("calibration gives %+v, and %v", e.Interval, calibrated.Warnings)
	}
	plain := fit(t, edit(t, analysis, "never.yaml", "models:", "calibrate: never\nmodels:"))
	if e := plain.Effects[0]; math.Abs(e.Mean-truth) < 4*e.SD || !warned(plain, "uncalibrated") || warned(plain, "transportability") {
		t.Errorf("the cut alone gives %+v, and %v", e.Interval, plain.Warnings)
	}
}

func TestAnEmptyCellIsNotPassedOffAsNormal(t *testing.T) {
	t.Parallel()
	folder := tables(t, "u,z,a,y", 2000, 0, func(r *rand.Rand) string {
		z := chance(r, 0.02)
		return fmt.Sprintf("0,%v,%v,%v", z, chance(r, 0.5), (1-z)*chance(r, 0.3))
	})
	analysis := write(t, folder, "analysis.yaml", "data: main.csv\nmodels: [{formula: y ~ z + a, family: binomial}]\nexposure: a\noutcome: y\neffects: [TE]")
	r := fit(t, robust(t, analysis))
	if z := parameter(t, r, "y", "z"); !warned(r, "empty_cell") || r.Diagnostics.OK || z.Upper > 0 {
		t.Errorf("y[z] is %+v, with %v", z.Interval, r.Warnings)
	}
}

func TestFollowingTheAdviceAdjustsTheEffect(t *testing.T) {
	t.Parallel()
	right := simulated(t, "vaccine", "--counted")
	want := fit(t, right)
	const confounder, exposure = "frail ~ age + female + chronic", "  - {formula: vaccinated ~ age + female + chronic + frail, family: binomial}\n"
	for _, own := range []string{confounder, confounder + " + vaccinated"} {
		wrong := edit(t, right, "wrong.yaml", exposure, "", confounder, own)
		r := fit(t, wrong)
		if e := r.Effects[0]; r.Warnings[0].Code != result.NotAdjusted || math.Abs(e.Mean-*e.Naive) > e.SD || warned(r, "exposure_confounded") != (own == confounder) {
			t.Fatalf("%s gives %+v and %v", own, e, r.Warnings)
		}
		page := filepath.Join(t.TempDir(), "report.html")
		for _, text := range []string{bdf(t, "check", wrong).ok(t), bdf(t, "fit", wrong, "--store", t.TempDir(), "--report", page).ok(t), read(t, page)} {
			if text = strings.Join(strings.Fields(text), " "); strings.Contains(text, "adjusted for the") || !strings.Contains(text, "NO EFFECT IS ADJUSTED") {
				t.Errorf("%s is shown as %.400s", own, text)
			}
		}

		advice := r.Warnings[0].Message
		line := regexp.MustCompile("add `(- [^`]*)`").FindStringSubmatch(advice)
		if line == nil || own != confounder && !strings.Contains(advice, "`"+confounder+"`") {
			t.Fatalf("the advice is %s", advice)
		}
		sameBits(t, "the advice", fit(t, edit(t, right, "mended.yaml", exposure, "  "+line[1]+"\n")), want)
	}
}

func TestEValuesAreGivenForRatios(t *testing.T) {
	t.Parallel()
	r := fit(t, vaccineExample)
	e := effect(t, r, "ratio")
	// An E-value's bounding factor, E²/(2E − 1), is the ratio that it explains away.
	explained := func(e float64) float64 { return (2*e - 1) / (e * e) }
	if math.Abs(explained(e.EValue.Estimate)-e.Mean)+math.Abs(explained(e.EValue.Limit)-e.Upper) > 1e-12 || effect(t, r, "difference").EValue != nil {
		t.Errorf("%+v has the E-values %+v", e.Interval, e.EValue)
	}
}

// With one linear model each method is a sum of least squares coefficients.
func TestTwoStageComparatorsHaveTheirClosedForms(t *testing.T) {
	t.Parallel()
	analysis := edit(t, simulated(t, "costs", "--rows", "4000"), "two.yaml", "[TE]", "[TE, {name: ratio, type: TE, scale: ratio}]")
	folder := filepath.Dir(analysis)
	coefficient := func(table, terms string) (estimate, se float64) {
		text := fmt.Sprintf("models: [{formula: cost ~ vaccinated + age + female + chronic%s, family: gaussian}]\npriors: [{external: %s}]", terms, table)
		m := decode[prior.File](t, bdf(t, "prior", write(t, folder, "one.yaml", text)).ok(t)).Models[0]
		return *m.Coefficients[1].Estimate, math.Sqrt(m.Sandwich[1][1])
	}
	naive, naiveSE := coefficient("main.csv", "")
	crude, crudeSE := coefficient("external.csv", "")
	adjusted, adjustedSE := coefficient("external.csv", " + frail")

	c := decode[result.Comparison](t, bdf(t, "compare", analysis, "--json", "--draws", "100").ok(t))
	if len(c.Effects) != 2 || len(c.Effects[1].Estimates) != len(c.Effects[0].Estimates) {
		t.Fatalf("got %+v", c.Effects)
	}
	found := map[string][2]float64{}
	for _, e := range c.Effects[0].Estimates {
		found[e.Method] = [2]float64{float64(e.Estimate), float64(e.Upper-e.Lower) / (2 * 1.959964)}
	}
	if got := found["external"]; !(math.Abs(got[0]-adjusted)+math.Abs(got[1]-adjustedSE)+math.Abs(found["naive"][0]-naive) < 1e-6) {
		t.Errorf("got %v; want external %v (%v) and naive %v", found, adjusted, adjustedSE, naive)
	}
	// The cohort's two estimates are so correlated that their difference is surer than either.
	if got := found["calibrated"]; !(math.Abs(got[0]-(naive+adjusted-crude)) < 1e-6 && got[1] > naiveSE && got[1] < math.Hypot(naiveSE, crudeSE)) {
		t.Errorf("calibrated gives %v, want %v", got, naive+adjusted-crude)
	}
}
