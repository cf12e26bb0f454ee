package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

// gaussianConfounded writes an analysis in which a raises y by 1, and u confounds that. rest gives y from u and a normal error.
func gaussianConfounded(t *testing.T, mainRows, externalRows int, rest func(u, e float64) float64) string {
	t.Helper()
	folder := t.TempDir()
	r := rand.New(rand.NewPCG(1, 1))
	person := func() (a, u, y float64) {
		u = r.NormFloat64()
		if r.Float64() < 1/(1+math.Exp(-0.7*u)) {
			a = 1
		}
		return a, u, a + rest(u, r.NormFloat64())
	}
	tableOf(t, folder, "main.csv", "a,y", mainRows, func(int) string {
		a, _, y := person()
		return fmt.Sprintf("%.0f,%.3f", a, y)
	})
	tableOf(t, folder, "external.csv", "a,u,y", externalRows, func(int) string {
		a, u, y := person()
		return fmt.Sprintf("%.0f,%.3f,%.3f", a, u, y)
	})
	return write(t, folder, "analysis.yaml", `data: main.csv
models:
  - {formula: u ~ 1, family: gaussian, unmeasured: true}
  - {formula: a ~ u, family: binomial}
  - {formula: y ~ a + u, family: gaussian}
priors: [{external: external.csv, borrow: confounder}]
exposure: a
outcome: y
effects: [TE]
`)
}

func TestAConfounderThatTakesUpASkewedOutcomeIsRefused(t *testing.T) {
	t.Parallel()
	analysis := gaussianConfounded(t, 3000, 60, func(u, e float64) float64 { return math.Exp(0.5*u + 0.7*e) })
	for _, args := range [][]string{{"check", analysis}, {"fit", analysis, "--store", t.TempDir()}} {
		bdf(t, args...).refused(t, "u accounts for all the variance of y", "standard deviations from its prior", "inference: robust")
	}
	robust := fit(t, edit(t, analysis, "robust.yaml", "effects:", "inference: robust\neffects:"), "--draws", "50")
	near(t, robust, "TE", 1)
}

// With a residual of 1% of the variance, the main table cannot tell it from none.
func TestAConfounderThatLeavesLittleResidualGetsItsRemedy(t *testing.T) {
	t.Parallel()
	analysis := gaussianConfounded(t, 100, 200, func(u, e float64) float64 { return u + 0.1*e })
	bdf(t, "fit", analysis, "--chains", "2", "--store", t.TempDir()).refused(t, "u accounts for all the variance of y", "y[log_sigma]", "`borrow: all` and `inflation: 1`")
	text := bdf(t, "fit", edit(t, analysis, "robust.yaml", "effects:", "inference: robust\neffects:"), "--draws", "100", "--json", "--store", t.TempDir()).ok(t)
	if !strings.Contains(text, "response's variance") || strings.Contains(text, "rare level") {
		t.Errorf("robust inference does not blame the residual:\n%s", text)
	}
	borrowed := fit(t, edit(t, analysis, "all.yaml", "borrow: confounder", "borrow: all, inflation: 1"), "--draws", "200")
	sampledCleanly(t, borrowed)
	near(t, borrowed, "TE", 1)
}
