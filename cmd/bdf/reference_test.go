package main

import (
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

// The references are themselves Monte Carlo figures. With about 5,000 effective
// draws on each side, a mean differs by 0.02 sd and an sd by 1.5%; these bounds
// are over four times that.
const (
	meanSlack = 0.1
	sdSlack   = 0.07
)

func compare(t *testing.T, name string, got, want result.Interval, widest float64) {
	t.Helper()
	if ratio := got.SD / want.SD; !(math.Abs(got.Mean-want.Mean) <= meanSlack*got.SD && ratio >= 1-sdSlack && ratio <= widest) {
		t.Errorf("%s is %.5g (sd %.3g), and the reference is %.5g (sd %.3g)", name, got.Mean, got.SD, want.Mean, want.SD)
	}
}

func compareParameters(t *testing.T, got, want result.Result) {
	t.Helper()
	for _, p := range want.Parameters {
		at := slices.IndexFunc(got.Parameters, func(q result.Parameter) bool {
			return q.Model == p.Model && q.Level == p.Level && q.Term == p.Term
		})
		if at < 0 {
			t.Fatalf("%s %s %s is missing", p.Model, p.Level, p.Term)
		}
		compare(t, p.Model+" "+p.Level+" "+p.Term, got.Parameters[at].Interval, p.Interval, 1+sdSlack)
	}
}

func TestReferenceCases(t *testing.T) {
	for _, path := range glob(t, "testdata/cases/*/expected.json") {
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) {
			t.Parallel()
			analysis := filepath.Join(filepath.Dir(path), "analysis.yaml")
			store := t.TempDir()
			want := decode[result.Result](t, read(t, path))
			if len(want.Parameters) == 0 || len(want.Effects) == 0 {
				t.Fatal("the reference lacks parameters or effects")
			}
			got := bdf(t, "fit", analysis, "--json", "--strict", "--draws", "2500", "--store", store).result(t)
			if got.Rows != want.Rows || got.Method != "cf" {
				t.Errorf("%d rows by %s, want %d by cf", got.Rows, got.Method, want.Rows)
			}
			compareParameters(t, got, want)
			simulated := bdf(t, "effects", got.Run, analysis, "--json", "--method", "sim", "--store", store).result(t)
			for _, e := range want.Effects {
				compare(t, e.Name, effect(t, got, e.Name).Interval, e.Interval, 1+sdSlack)
				compare(t, e.Name+" by simulation", effect(t, simulated, e.Name).Interval, e.Interval, 2) // which adds its own noise
			}
		})
	}
}

func TestExternalFitsMatchTheReference(t *testing.T) {
	type name struct{ Model, Level, Term string }
	type estimate struct{ Estimate, SE float64 }
	type reference struct {
		Fits []struct {
			name
			estimate
		} `json:"external_mle"`
	}
	for _, path := range glob(t, "testdata/cases/*/expected.json") {
		file := decode[prior.File](t, bdf(t, "prior", filepath.Join(filepath.Dir(path), "analysis.yaml")).ok(t))
		found := map[name]estimate{}
		for _, m := range file.Models {
			for i, c := range m.Coefficients {
				key := name{Model: m.Name, Level: string(c.Level), Term: c.Term}
				found[key] = estimate{Estimate: *c.Estimate, SE: math.Sqrt(m.Covariance[i][i])}
			}
		}
		wants := decode[reference](t, read(t, path)).Fits
		if len(wants) == 0 || len(wants) != len(found) {
			t.Errorf("%s has %d estimates, and the prior file %d", path, len(wants), len(found))
		}
		for _, want := range wants {
			got := found[want.name]
			if !(math.Abs(got.Estimate-want.Estimate) <= 1e-4*want.SE && math.Abs(got.SE/want.SE-1) <= 1e-4) {
				t.Errorf("%s: got %+v, want %+v", path, got, want)
			}
		}
	}
}

// Gradients for each effective draw do not depend on the machine.
func TestSamplerEfficiency(t *testing.T) {
	for analysis, most := range map[string]float64{
		"testdata/cases/paper/analysis.yaml":                   8,
		"testdata/cases/ridge-10m/analysis.yaml":               10,
		"testdata/cases/ridge-100m/analysis.yaml":              15,
		simulated(t, "registry", "--rows", "1e7", "--counted"): 15,
	} {
		for _, seed := range []string{"1", "2", "3"} {
			r := fit(t, analysis, "--seed", seed)
			ess := math.Inf(1)
			for _, p := range r.Parameters {
				ess = min(ess, float64(p.ESSBulk))
			}
			// The cost is NaN if an ESS is missing, and 0 if there are no parameters or gradients.
			cost := float64(r.Diagnostics.GradientEvaluations) / ess
			if !(cost > 0 && cost <= most) || r.Diagnostics.Divergences > 0 {
				t.Errorf("%s, seed %s: %.1f gradients for each effective draw, and %d divergences", analysis, seed, cost, r.Diagnostics.Divergences)
			}
		}
	}
}

func TestExamplesRun(t *testing.T) {
	examples, _ := filepath.Glob("../../examples/*/*.yaml")
	if len(examples) < 5 {
		t.Fatalf("found only %v", examples)
	}
	for _, path := range examples {
		if !strings.HasPrefix(read(t, path), "# SYNTHETIC") {
			t.Errorf("%s is not labelled as synthetic", path)
		}
		if filepath.Base(path) == "cohort.yaml" {
			bdf(t, "prior", path).ok(t)
			continue
		}
		text := bdf(t, "fit", path, "--strict", "--store", t.TempDir()).ok(t)
		if !strings.Contains(text, "All checks passed") || strings.Contains(strings.ToLower(text), "warning") {
			t.Errorf("%s:\n%s", path, text)
		}
	}
}

func TestSummaryStatesTheContrast(t *testing.T) {
	text := strings.Join(strings.Fields(bdf(t, "fit", "../../examples/registry/analysis.yaml", "--store", t.TempDir()).ok(t)), " ")
	for _, want := range []string{
		"black = 1 versus 0", "alive = 1", "unmeasured poverty", "RD difference -0.06", "146,031 of", "1,613 of", "R-hat", "E-BFMI",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("the summary lacks %q:\n%s", want, text)
		}
	}
}

// The paper's design has a known answer, which the simulator and the fit must share.
func TestPaperDesignRecoversItsTruth(t *testing.T) {
	const truth = 0.370920
	got := effect(t, fit(t, simulated(t, "paper", "--rows", "2e6", "--external-rows", "2e5", "--counted")), "rNDE")
	if math.Abs(got.Mean-truth) > 4*got.SD || got.SD > 0.001 {
		t.Errorf("the rNDE is %v (sd %v), want %v", got.Mean, got.SD, truth)
	}
}
