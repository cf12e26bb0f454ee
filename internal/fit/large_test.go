package fit

import (
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
)

// largeTables are just large enough for every shortcut.
func largeTables(t *testing.T) folder {
	r, tables := rand.New(rand.NewPCG(1, 2)), folder{T: t, path: t.TempDir()}
	flip := func(logOdds float64) float64 { return math.Floor(r.Float64() + bernoulli(1, logOdds)) }
	for _, table := range []struct {
		name string
		rows int
	}{{"main.csv", 70_000}, {"external.csv", 2000}} {
		var text strings.Builder
		text.WriteString("z,a,y,u\n")
		for range table.rows {
			z := r.NormFloat64()
			u := flip(-0.5 + 0.5*z)
			a := flip(-0.5 + 0.4*z + u)
			fmt.Fprintf(&text, "%.7f,%v,%v,%v\n", z, a, flip(-1.5+0.5*z+0.4*a+u), u)
		}
		tables.save(table.name, text.String())
	}
	return tables
}

func (d folder) openLarge(kind, sampler string, draws int) *Fit {
	return d.openLargeWith(kind, sampler, draws, "")
}

// openLargeWith adds terms to the outcome's model.
func (d folder) openLargeWith(kind, sampler string, draws int, terms string) *Fit {
	a := must(analysisfile.Parse("large", fmt.Appendf(nil, `
data: main.csv
priors: {external: external.csv, borrow: confounder, firth: true}
inference: %s
models:
  - {formula: u ~ z, family: binomial, unmeasured: true}
  - {formula: a ~ z + u, family: binomial}
  - {formula: y ~ z + a + u%s, family: binomial}
exposure: a
outcome: y
effects: [TE]`, kind, terms)))
	settings := inference.Settings{Seed: 1, Chains: 1, Draws: draws, Warmup: nuts.AutoWarmup, Method: "auto", Sampler: sampler}
	return must(Open(d.Context(), Request{Analysis: a, Settings: settings, Files: dataset.In(d.path), Kernels: vec.Available()[0]}))
}

func parameterDraws(f *Fit, parameter int) (draws []float64) {
	for draw := range slices.Chunk(must(f.Journal().Draws(0)), len(f.Problem.System.Parameters)+inference.Statistics) {
		draws = append(draws, draw[parameter])
	}
	return draws
}

func TestShortcutsInALargeTable(t *testing.T) {
	t.Parallel()
	tables := largeTables(t)

	t.Run("a search ends where it does without them", func(t *testing.T) {
		for _, kind := range []string{"joint", "robust"} {
			p := tables.openLarge(kind, "", 10).Problem
			got := must(p.FindGeometry(t.Context()))
			p.Patterns = 1
			want := must(p.FindGeometry(t.Context()))
			sd := func(g *posterior.Geometry, i int) (sum float64) {
				for _, axis := range g.Axes {
					sum += axis[i] * axis[i]
				}
				return math.Sqrt(sum)
			}
			// Each search stops within 0.01 standard deviations of the mode.
			for i, parameter := range p.System.Parameters {
				if !(math.Abs(got.Origin[i]-want.Origin[i]) <= 0.02*sd(want, i) && math.Abs(sd(got, i)/sd(want, i)-1) <= 0.01) {
					t.Errorf("%s %s is %v ± %v, want %v ± %v", kind, parameter, got.Origin[i], sd(got, i), want.Origin[i], sd(want, i))
				}
			}
			if got.Gradients >= want.Gradients {
				t.Errorf("%s took %d gradients, and %d without them", kind, got.Gradients, want.Gradients)
			}
		}
	})

	t.Run("NUTS rotates, and agrees with the batch sampler", func(t *testing.T) {
		const draws = 600
		got, want := must(tables.openLarge("joint", "", draws).Estimate(t.Context())), must(tables.openLarge("joint", analysis.SamplerBatch, draws).Estimate(t.Context()))
		if sampling := got.Diagnostics.GradientEvaluations - got.Geometry.Gradients; sampling > 4*(draws+nuts.ProbeIterations) || want.Sampler != result.BatchSampler {
			t.Errorf("NUTS took %d gradients, and was compared with %s", sampling, want.Sampler)
		}
		for i, p := range got.Parameters {
			q := want.Parameters[i]
			// The log of a standard deviation has the variance 1/(2·ESS).
			ofSD := math.Sqrt(float64(0.5/p.ESSTail + 0.5/q.ESSTail))
			if !(math.Abs(p.Mean-q.Mean) <= 4*math.Hypot(float64(p.MCSE), float64(q.MCSE)) && math.Abs(math.Log(p.SD/q.SD)) <= 4*ofSD) {
				t.Errorf("%s is %v ± %v, want %v ± %v", p.Name(), p.Mean, p.SD, q.Mean, q.SD)
			}
		}
	})

	t.Run("one skewed parameter keeps NUTS to leapfrogs", func(t *testing.T) {
		f := tables.openLargeWith("joint", "", 10, " + I(z < -3.3)") // few rows, with few events
		if must(f.Problem.FindGeometry(t.Context())).NearNormal {
			t.Error("the posterior was taken to be near normal")
		}
	})

	t.Run("a long run of NUTS mentions the alternative", func(t *testing.T) {
		for sampler, want := range map[string]bool{"": true, analysis.SamplerAuto: false} {
			var log strings.Builder
			f := tables.openLarge("joint", sampler, analysis.MaxDraws)
			f.Problem.Settings.Chains = analysis.MaxChains // which no machine could finish in a minute
			f.Logger = slog.New(slog.NewTextHandler(&log, nil))
			err := f.mentionBatch(t.Context(), must(f.Problem.FindGeometry(t.Context())))
			if err != nil || strings.Contains(log.String(), "--sampler auto") != want {
				t.Errorf("under the sampler %q the log is %q (%v)", sampler, log.String(), err)
			}
		}
	})

	// Both fits have the same random numbers, so their draws differ only by the sample's error.
	t.Run("robust draws err as is reported", func(t *testing.T) {
		const draws = 200
		whole, sampled := tables.openLarge("robust", "", draws), tables.openLarge("robust", analysis.SamplerAuto, draws)
		want, got := must(whole.Estimate(t.Context())), must(sampled.Estimate(t.Context()))
		if len(want.Samples) != 0 || len(got.Samples) != 2 || got.Samples[0].Use != result.SampleForDraws {
			t.Fatalf("the samples are %+v by default, and %+v under auto", want.Samples, got.Samples)
		}
		for i, p := range want.Parameters {
			misses := floats.SubTo(make([]float64, draws), parameterDraws(sampled, i), parameterDraws(whole, i))
			mean, sd := stat.MeanStdDev(misses, nil)
			// Two means of the misses, over 64 probes and these draws, differ by 1.15 times the first one's error.
			if !(math.Abs(mean) <= 4*1.15*got.Samples[0].MeanError*p.SD && sd <= 2*got.Samples[0].DrawError*p.SD) {
				t.Errorf("%s is missed by %v ± %v of its SD, and the report says %+v", p.Name(), mean/p.SD, sd/p.SD, got.Samples[0])
			}
		}
	})

	t.Run("the g-formula's sample errs as is reported", func(t *testing.T) {
		const draws = 300
		f := tables.openLarge("joint", analysis.SamplerAuto, draws)
		got := must(f.Estimate(t.Context()))
		if got.Sampler != result.BatchSampler || len(got.Samples) != 1 {
			t.Fatalf("the sampler is %s, with the samples %+v", got.Sampler, got.Samples)
		}
		evaluate := func(q gformula.Query, sample gformula.Sample) []float64 {
			plan := *got.Plan
			plan.Query, plan.Sample = q, sample
			means := make([]float64, draws)
			for d, sums := range must(f.Problem.Evaluate(t.Context(), got.Geometry, &plan, f.Journal())) {
				means[d] = q.Value(sums, 0, 0)
			}
			return means
		}
		plugIn := got.Plan.Query
		plugIn.PlugIn = true
		// One in one is the whole table, with the error of averaging that any sample gets.
		whole := gformula.Sample{Thinning: 1}
		less := func(a, b []float64) []float64 { return floats.SubTo(make([]float64, draws), a, b) }
		exact, averaged := evaluate(plugIn, gformula.Sample{}), evaluate(got.Plan.Query, whole)
		mean, sd := stat.MeanStdDev(less(evaluate(got.Plan.Query, got.Plan.Sample), averaged), nil)
		unit, s := stat.StdDev(exact, nil), got.Samples[0]
		if !(math.Abs(mean) <= 4*1.1*s.MeanError*unit && sd <= 2*s.DrawError*unit) {
			t.Errorf("a mean is missed by %v ± %v of its SD, and the report says %+v", mean/unit, sd/unit, s)
		}
		// The ratio of two standard deviations, of this many draws each, has the standard error 1/√draws.
		ratio := stat.StdDev(less(averaged, exact), nil) / stat.StdDev(less(evaluate(got.Plan.Query, gformula.Sample{}), exact), nil)
		if !(math.Abs(ratio-1) <= 4/math.Sqrt(draws)) {
			t.Errorf("the error of averaging has %v times the bootstrap's spread", ratio)
		}
	})
}
