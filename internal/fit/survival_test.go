package fit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
)

// patients have a mediator and two causes of death, by code that shares nothing with the
// engine. The keys are the parameters' names, and other[log_shape] is the shape itself, as in θ.
type patients map[string]float64

const patientModels = `
data: main.csv
models:
  - {formula: u ~ a, family: binomial, unmeasured: true}
  - {formula: m ~ a + u, family: binomial}
  - {name: cancer, formula: "Surv(time, cause == 1) ~ a + m + u", family: piecewise, breaks: [1]}
  - {name: other, formula: "Surv(time, cause == 2) ~ a + u", family: weibull}
exposure: a
mediator: m
outcome: cancer
horizon: 2
effects: [rNDE, rNIE, {name: time, type: TE, measure: rmst}]
`

func usualPatients() patients {
	return patients{
		"u[(Intercept)]": -0.4, "u[a]": 1, "m[(Intercept)]": -1, "m[a]": 0.7, "m[u]": 1,
		"cancer[log_hazard:0-1]": -1.5, "cancer[log_hazard:1+]": -2, "cancer[a]": 0.3, "cancer[m]": 0.5, "cancer[u]": 0.8,
		"other[(Intercept)]": -2.2, "other[a]": -0.2, "other[u]": 0.6, "other[log_shape]": 1.4,
	}
}

// chance is that of a binary variable's value.
func (p patients) chance(model string, value, a, u float64) float64 {
	one := 1 / (1 + math.Exp(-p[model+"[(Intercept)]"]-a*p[model+"[a]"]-u*p[model+"[u]"]))
	return value*one + (1-value)*(1-one)
}

// rates gives cancer's hazard before and after time 1, and the other cause's cumulative hazard at time 1.
func (p patients) rates(a, m, u float64) (early, late, other float64) {
	relative := a*p["cancer[a]"] + m*p["cancer[m]"] + u*p["cancer[u]"]
	return math.Exp(p["cancer[log_hazard:0-1]"] + relative), math.Exp(p["cancer[log_hazard:1+]"] + relative),
		math.Exp(p["other[(Intercept)]"] + a*p["other[a]"] + u*p["other[u]"])
}

func (p patients) table(r *rand.Rand, rows int) string {
	var text strings.Builder
	text.WriteString("a,u,m,time,cause\n")
	flip := func(chance float64) float64 { return math.Floor(r.Float64() + chance) }
	for range rows {
		a := flip(0.5)
		u := flip(p.chance("u", 1, a, 0))
		m := flip(p.chance("m", 1, a, u))
		early, late, other := p.rates(a, m, u)
		cancer := r.ExpFloat64() / early
		if cancer > 1 {
			cancer = 1 + r.ExpFloat64()/late
		}
		times := []float64{0.5 + 3*r.Float64(), cancer, math.Pow(r.ExpFloat64()/other, 1/p["other[log_shape]"])}
		fmt.Fprintf(&text, "%v,%v,%v,%v,%d\n", a, u, m, floats.Min(times), floats.MinIdx(times))
	}
	return text.String()
}

// measures gives the risk of cancer and the mean time alive by time 2, by the midpoint rule.
func (p patients) measures(a, m, u float64) (risk, alive float64) {
	const step = 0.002
	early, late, other := p.rates(a, m, u)
	for t := step / 2; t < 2; t += step {
		survival := math.Exp(-early*min(t, 1) - late*max(0, t-1) - other*math.Pow(t, p["other[log_shape]"]))
		hazard := early
		if t > 1 {
			hazard = late
		}
		risk += step * survival * hazard
		alive += step * survival
	}
	return risk, alive
}

// truths gives the analysis's effects.
func (p patients) truths() []float64 {
	var randomised [2][2]float64
	var rmst [2]float64
	for cell := range 8 {
		arm := cell / 4
		a, m, u := float64(arm), float64(cell/2%2), float64(cell%2)
		risk, alive := p.measures(a, m, u)
		rmst[arm] += p.chance("u", u, a, 0) * p.chance("m", m, a, u) * alive
		for source, g := range []float64{0, 1} {
			drawn := p.chance("u", 0, g, 0)*p.chance("m", m, g, 0) + p.chance("u", 1, g, 0)*p.chance("m", m, g, 1)
			randomised[arm][source] += p.chance("u", u, a, 0) * drawn * risk
		}
	}
	return []float64{randomised[1][0] - randomised[0][0], randomised[1][1] - randomised[1][0], rmst[1] - rmst[0]}
}

func (d folder) openPatients(keys string, settings inference.Settings) *Fit {
	a := must(analysisfile.Parse("patients", []byte(patientModels+keys)))
	settings.Warmup, settings.Method = nuts.AutoWarmup, "cf"
	return must(Open(d.Context(), Request{Analysis: a, Settings: settings, Files: dataset.In(d.path), Kernels: vec.Available()[0]}))
}

// survivalReplicates is half the usual number, since these fits are slower.
func survivalReplicates() int { return *replicates / 2 }

func TestCalibrationOfSurvivalWithAMediator(t *testing.T) {
	slowStudy(t)
	t.Parallel()
	const keys = "priors: {external: external.csv}"
	r, tables := rand.New(rand.NewPCG(1, 12)), folder{T: t, path: t.TempDir()}
	tables.save("external.csv", usualPatients().table(r, 600))
	tables.save("main.csv", usualPatients().table(r, 600))
	first := tables.openPatients(keys, inference.Settings{Chains: 1, Draws: 10}).Problem

	ranks := newRanks()
	for replicate := range survivalReplicates() {
		truth := patients(drawFromPrior(first, r, 1))
		tables.save("main.csv", truth.table(r, 1200))
		ranks.add(t, tables.openPatients(keys, rankedSettings(replicate)), truth, truth.truths())
	}
	ranks.check(t)
}

// Both tables are drawn afresh, from a population that follows the models.
func TestRobustSurvivalIntervalsCoverAndTheChecksAreQuiet(t *testing.T) {
	slowStudy(t)
	t.Parallel()
	r, tables := rand.New(rand.NewPCG(2, 12)), folder{T: t, path: t.TempDir()}
	truths := usualPatients().truths()
	covered, warned := make([]float64, len(truths)), map[string]float64{}
	n := survivalReplicates()
	share := 100 / float64(n)
	for replicate := range n {
		tables.save("external.csv", usualPatients().table(r, 800))
		tables.save("main.csv", usualPatients().table(r, 3000))
		settings := inference.Settings{Seed: uint64(replicate), Chains: 1, Draws: 400}
		answer := must(tables.openPatients("priors: {external: external.csv, borrow: confounder}\ninference: robust", settings).Run(t.Context()))
		for k, e := range answer.Effects {
			if e.Lower <= truths[k] && truths[k] <= e.Upper {
				covered[k] += share
			}
		}
		for _, code := range []string{"fit", "proportional_hazards", "transportability", "sparse_cell"} {
			if result.Warnings(answer.Warnings).Has(code) {
				warned[code] += share
			}
		}
	}
	t.Logf("coverage %.1f; warned of %v", covered, warned)
	if floats.Min(covered) < leastCoverage(n) {
		t.Errorf("they cover in only %.1f percent", covered)
	}
	for code, percent := range warned {
		if percent > mostAlarms(n) {
			t.Errorf("%s is warned of in %.1f percent", code, percent)
		}
	}
}
