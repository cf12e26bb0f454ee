package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

// matchesPosterior allows four Monte Carlo errors, counting the reference's 9,000 effective draws.
func matchesPosterior(t *testing.T, got result.Effect, mean, sd float64) {
	t.Helper()
	allowed := 4 * math.Hypot(float64(got.MCSE), sd/math.Sqrt(9000))
	if !(math.Abs(got.Mean-mean) < allowed && math.Abs(got.SD-sd) < 2*allowed) {
		t.Errorf("%s is %v (sd %v), want %v (sd %v) within %v", got.Name, got.Mean, got.SD, mean, sd, allowed)
	}
}

func sampledCleanly(t *testing.T, r result.Result) {
	t.Helper()
	if d := r.Diagnostics; d.Divergences > 0 || d.MaxTreeDepth > 5 || slices.Max(d.Warmup) > 100 {
		t.Errorf("the sampler struggled: %+v", d)
	}
}

// gradeOf is empty if there is no such warning.
func gradeOf(warnings []result.Warning, code string) string {
	if at := slices.IndexFunc(warnings, func(w result.Warning) bool { return w.Code == code }); at >= 0 {
		return warnings[at].Severity
	}
	return ""
}

// tableOf writes a table of n rows.
func tableOf(t *testing.T, folder, name, header string, n int, row func(i int) string) {
	t.Helper()
	lines := []string{header}
	for i := range n {
		lines = append(lines, row(i))
	}
	write(t, folder, name, strings.Join(lines, "\n")+"\n")
}

func TestASweepUnderAnInflatedPrior(t *testing.T) {
	t.Parallel()
	s := decode[result.Sweep](t, bdf(t, "sweep", copied(t, "inputs/sweep-overflow"), "--parameter", "y[u]=0,0.545,3", "--json").ok(t))
	// With y[u] at 0 the effect is the difference of the two groups' means, and at its prior's mean it is the robust one.
	for k, want := range []float64{0.811, 0.549} {
		if got := s.Points[k].Effects[0]; math.Abs(got.Mean-want) > got.SD/4 {
			t.Errorf("at %v the effect is %v (sd %v), want %v", s.Points[k].Values, got.Mean, got.SD, want)
		}
	}
	if len(s.Warnings) != 1 {
		t.Fatalf("the warnings are %v", s.Warnings)
	}
	contains(t, "the warning", s.Warnings[0].Message, "At y[u] = 3", "cannot fit")
}

// The references of this test and the next are by importance sampling, in R.
func TestARareLevelOfAnOrdinalConfounder(t *testing.T) {
	t.Parallel()
	analysis, store := copied(t, "inputs/rare-ordinal-level"), t.TempDir()
	r := bdf(t, "fit", analysis, "--json", "--strict", "--store", store).result(t)
	sampledCleanly(t, r)
	matchesPosterior(t, effect(t, r, "TE"), 0.13622, 0.02369)
	const gap, gapSD = 0.04207, 0.021
	if got := r.Parameters[1].Mean - r.Parameters[0].Mean; math.Abs(got-gap) > 4*gapSD*math.Sqrt(1./2000+1./9000) {
		t.Errorf("the cut points are %v apart, want %v", got, gap)
	}
	sameBits(t, "the stored run", bdf(t, "resume", r.Run, "--json", "--store", store).result(t), r)
}

func TestAThresholdInAGaussianConfounder(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/threshold-in-confounder")
	r := fit(t, analysis, "--draws", "500")
	sampledCleanly(t, r)
	matchesPosterior(t, effect(t, r, "TE"), 0.07878, 0.02485)
	if warned(r, "quadrature") {
		t.Error(message(r, "quadrature"))
	}
}

func TestAStepThatQuadratureCannotFollowIsRefused(t *testing.T) {
	t.Parallel()
	analysis := copied(t, "inputs/threshold-in-confounder")
	hidden := edit(t, analysis, "hidden.yaml", "I(u > 0.5)", "I(u > 0.5 & a >= 0)")
	robust := edit(t, hidden, "robust.yaml", "effects:", "inference: robust\neffects:")
	for _, args := range [][]string{{"check", hidden}, {"check", robust}, {"fit", hidden, "--store", t.TempDir()}} {
		bdf(t, args...).refused(t, "quadrature is not accurate", "I(u > 0.5 & a >= 0)TRUE in the model of y", "I(u > 1):I(z == 0)", "family: categorical")
	}

	split := edit(t, analysis, "split.yaml", "formula: y ~ a + I(u > 0.5)", "formula: 'y ~ a + I(u > 0.5) + I(u > 0.5):a'")
	near(t, fit(t, split, "--draws", "100"), "TE", 0.079)

	folder := filepath.Dir(analysis)
	rows := strings.Fields(read(t, filepath.Join(folder, "external.csv")))[1:]
	tableOf(t, folder, "external.csv", "a,u,y,band", len(rows), func(i int) string {
		u, _ := strconv.ParseFloat(strings.Split(rows[i], ",")[1], 64)
		band, _ := slices.BinarySearch([]float64{-0.5, 0.5, 1.2}, u)
		return fmt.Sprint(rows[i], ",", band)
	})
	grouped := edit(t, analysis, "grouped.yaml", "models:", "factors: {band: [0, 1, 2, 3]}\nmodels:",
		"u ~ 1, family: gaussian", "band ~ 1, family: categorical", "a ~ u", "a ~ band", "I(u > 0.5)", "band")
	if got := effect(t, fit(t, grouped), "TE"); math.Abs(got.Mean-0.079) > got.SD {
		t.Errorf("with the confounder grouped, the effect is %v (sd %v)", got.Mean, got.SD)
	}
}

func TestASquareOfAGaussianConfounder(t *testing.T) {
	t.Parallel()
	r := fit(t, copied(t, "inputs/square-of-confounder"), "--chains", "1", "--draws", "100")
	sampledCleanly(t, r)
	// The 40 rows add little to lm's estimate in the external table.
	matchesPosterior(t, effect(t, r, "TE"), 0.4939, 0.0091)
	if warned(r, "quadrature") || warned(r, "transportability") {
		t.Errorf("the warnings are %v", r.Warnings)
	}
}

func TestManyEmptyCellsTakeFewGradients(t *testing.T) {
	t.Parallel()
	r := fit(t, copied(t, "inputs/slow-sparse-factor"), "--chains", "1", "--draws", "400")
	sampledCleanly(t, r)
	if got := effect(t, r, "TE"); math.Abs(got.Mean-0.0551) > got.SD/4 { // glm's, standardised
		t.Errorf("the effect is %v (sd %v)", got.Mean, got.SD)
	}
}

func TestNoFigureComesFromASearchWithoutAMaximum(t *testing.T) {
	t.Parallel()
	analysis := edit(t, copied(t, "inputs/rare-ordinal-level"), "none.yaml", "[TE]", "[TE, {type: TE, name: RR, scale: ratio}]")
	tableOf(t, filepath.Dir(analysis), "main.csv", "a,y", 1000, func(i int) string { return []string{"1,0", "1,0", "0,0", "0,1"}[i%4] })
	r := fit(t, analysis)
	if ratio := effect(t, r, "RR"); ratio.Naive != nil || ratio.Robust != nil {
		t.Errorf("the ratio has the naive estimate %v and the robust one %v", ratio.Naive, ratio.Robust)
	}
	if difference := effect(t, r, "TE").Naive; difference == nil || math.Abs(*difference+0.5) > 1e-4 {
		t.Errorf("the naive difference, of 0 from a half, is %v", difference)
	}
	if r.Checks.Transportability != nil && !warned(r, "transportability") {
		t.Errorf("the tables are said to agree: %+v", r.Checks.Transportability)
	}

	robust := edit(t, analysis, "robust.yaml", "effects:", "inference: robust\neffects:")
	contains(t, "the check", bdf(t, "check", robust).ok(t), "DO NOT REPORT RR.", "y[a]")
	if grade := gradeOf(fit(t, robust).Warnings, "empty_cell"); grade != result.Critical {
		t.Errorf("the empty cell is graded %q", grade)
	}
}

func TestAModelWithNoResidualVarianceIsRefused(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	tableOf(t, folder, "main.csv", "a,x,y", 300, func(i int) string { return fmt.Sprintf("%d,%d,%.1f", i%2, i%7, 1+2*float64(i%2)+0.3*float64(i%7)) })
	analysis := write(t, folder, "analysis.yaml", "data: main.csv\nmodels: [{formula: y ~ a + x, family: gaussian}]\nexposure: a\noutcome: y\neffects: [TE]\n")
	bdf(t, "check", analysis).refused(t, "predict y exactly", "remove the term")
	bdf(t, "fit", analysis, "--store", t.TempDir()).refused(t, "predict y exactly")
	near(t, fit(t, edit(t, analysis, "without.yaml", "a + x", "a")), "TE", 2)
}

func TestTwoModesAreNamed(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	r := rand.New(rand.NewPCG(1, 1))
	tableOf(t, folder, "main.csv", "a,y", 300, func(i int) string { return fmt.Sprintf("%d,%.1f", i%2, float64(i%2+3*(i/2%2))+r.NormFloat64()) })
	// The source is symmetric in u, so it cannot say which of the main table's two clusters has it.
	tableOf(t, folder, "external.csv", "a,u,y", 16, func(i int) string { return fmt.Sprintf("%d,%d,%d", i%2, i/2%2, i%2+2*(i/4)-2) })
	analysis := write(t, folder, "analysis.yaml", read(t, "testdata/inputs/sweep-overflow/analysis.yaml"))
	analysis = edit(t, analysis, "analysis.yaml", "poisson", "gaussian", "all, inflation: 1000", "confounder")
	joint := fit(t, analysis, "--chains", "12", "--draws", "200", "--sampler", "batch")
	contains(t, "the sampler's reason", joint.SamplerReason, "not used", "tail")
	contains(t, "the warning", strings.ToLower(message(joint, "rhat")), "two modes", "y[u]", "inference: robust")
	if text := fmt.Sprint(joint.Warnings); strings.Contains(text, "--draws") {
		t.Errorf("more draws are advised: %s", text)
	}
	robust := fit(t, edit(t, analysis, "robust.yaml", "effects:", "inference: robust\neffects:"))
	near(t, robust, "TE", 1)
	if !robust.Diagnostics.OK {
		t.Errorf("the remedy gives %v", robust.Warnings)
	}
}
