package study

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/vec"
)

var replicates = flag.Int("replicates", 60, "replicates of simulation-based calibration")

// population is the paper's structure with a mediator of any number of levels.
// It shares no code with the engine, and finds its coefficients by name.
type population struct {
	levels int
	theta  map[string]float64
}

func bernoulli(x, logOdds float64) float64 { return 1 / (1 + math.Exp((1-2*x)*logOdds)) }

func (p population) linear(prefix string, z1, z2, a, u float64) (sum float64) {
	for k, term := range []string{"(Intercept)", "z1", "z2", "a", "u"} {
		sum += p.theta[prefix+term+"]"] * []float64{1, z1, z2, a, u}[k]
	}
	return sum
}

func (p population) confounder(z1, z2, a, u float64) float64 {
	return bernoulli(u, p.linear("u[", z1, z2, a, 0))
}

func (p population) mediator(z1, z2, a, u float64, m int) float64 {
	if p.levels == 2 {
		return bernoulli(float64(m), p.linear("m[", z1, z2, a, u))
	}
	odds := []float64{1}
	for level := 1; level < p.levels; level++ {
		odds = append(odds, math.Exp(p.linear(fmt.Sprintf("m[%d,", level), z1, z2, a, u)))
	}
	return odds[m] / floats.Sum(odds)
}

func (p population) outcome(z1, z2, a, u float64, m int, y float64) float64 {
	return bernoulli(y, p.linear("y[", z1, z2, a, u)+p.theta[fmt.Sprintf("y[m%d]", m)]+a*p.theta[fmt.Sprintf("y[a:m%d]", m)])
}

// mean is that of Y(a, G(from)), with the four values of z equally likely.
func (p population) mean(a, from float64) (sum float64) {
	for bits := range 16 {
		z1, z2, u, other := float64(bits&1), float64(bits>>1&1), float64(bits>>2&1), float64(bits>>3)
		for m := range p.levels {
			sum += p.confounder(z1, z2, from, other) * p.mediator(z1, z2, from, other, m) * p.confounder(z1, z2, a, u) * p.outcome(z1, z2, a, u, m, 1) / 4
		}
	}
	return sum
}

// table draws counted rows.
func (p population) table(source rand.Source, rows float64) string {
	text, left := "z1,z2,a,u,m,y,n\n", 1.0
	for cell := range 32 * p.levels {
		z1, z2, a, u, y, m := float64(cell&1), float64(cell>>1&1), float64(cell>>2&1), float64(cell>>3&1), float64(cell>>4&1), cell>>5
		share := bernoulli(a, -0.2+0.5*z1+0.7*z2) / 4 * p.confounder(z1, z2, a, u) * p.mediator(z1, z2, a, u, m) * p.outcome(z1, z2, a, u, m, y)
		count := rows
		if cell < 32*p.levels-1 && rows > 0 {
			count = distuv.Binomial{N: rows, P: min(1, share/left), Src: source}.Rand()
		}
		text += fmt.Sprintf("%v,%v,%v,%v,%d,%v,%.0f\n", z1, z2, a, u, m, y, count)
		rows, left = rows-count, left-share
	}
	return text
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type calibration struct {
	levels int
	rows   float64
	// spread multiplies the deviations of the truth from the prior's mean. Only 1 is calibrated.
	spread float64
}

// ranks counts, for each parameter and effect, how often the truth fell in each tenth of its posterior.
func (c calibration) ranks(t *testing.T, replicates int) (histograms map[string][]float64, divergences int) {
	folder, source := t.TempDir(), rand.NewPCG(uint64(c.levels), uint64(c.rows))
	save := func(name, text string) {
		_ = os.Remove(filepath.Join(folder, name)) // truncating a file makes some systems flush it
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	a := must(analysis.Parse("calibration", fmt.Appendf(nil, `{data: main.csv, weights: n, factors: {m: [%s]}, priors: {external: external.csv},
models: [{formula: u ~ z1 + z2 + a, family: binomial, unmeasured: true}, {formula: m ~ z1 + z2 + a + u, family: %s}, {formula: y ~ z1 + z2 + a * m + u, family: binomial}],
exposure: a, mediator: m, outcome: y, effects: [rNDE, rNIE]}`, strings.Join([]string{"0", "1", "2"}[:c.levels], ", "), map[int]string{2: "binomial", 3: "categorical"}[c.levels])))
	load := func(p population) *Data {
		save("main.csv", p.table(source, c.rows))
		return must(Load(t.Context(), a, dataset.Options{Files: dataset.In(folder), Kernels: vec.Available()[0]}))
	}

	base := population{c.levels, map[string]float64{
		"u[(Intercept)]": -0.4, "u[a]": 1.5, "y[(Intercept)]": -2, "y[z1]": 0.3, "y[z2]": 0.2, "y[a]": 1, "y[u]": 1.5, "y[m1]": 0.8, "y[a:m1]": 1, "y[m2]": 0.4, "y[a:m2]": -0.5,
		"m[(Intercept)]": -1.5, "m[z1]": 0.3, "m[z2]": 0.2, "m[a]": 0.7, "m[u]": 1.5,
		"m[1,(Intercept)]": -1.5, "m[1,z1]": 0.3, "m[1,a]": 0.7, "m[1,u]": 1.5, "m[2,(Intercept)]": -0.5, "m[2,z2]": 0.2, "m[2,a]": -0.3, "m[2,u]": 0.8,
	}}
	save("external.csv", base.table(source, 1000))
	first := load(base)
	centre, _ := first.Prior.Marginals()
	_, scale, _ := first.Prior.Roots()

	// The truth is ranked among 99 of the 800 draws, which are then as good as independent.
	const draws, thinning, kept = 200, 8, 99
	histograms = map[string][]float64{}
	rank := func(name string, truth float64, draw func(int) float64) {
		below := 0
		for i := range kept {
			if draw(i*thinning) < truth {
				below++
			}
		}
		if histograms[name] == nil {
			histograms[name] = make([]float64, 10)
		}
		histograms[name][below/10]++
	}
	for replicate := range replicates {
		truth, noise := population{c.levels, map[string]float64{}}, make([]float64, len(centre))
		for i, p := range first.System.Parameters {
			noise[i] = c.spread * rand.New(source).NormFloat64()
			truth.theta[p.String()] = centre[i] + floats.Dot(scale[i*len(centre):][:len(centre)], noise)
		}
		d := load(truth)
		fit := must(sample(t.Context(), must(d.problem(inference.Settings{Seed: uint64(replicate), Chains: 4, Warmup: nuts.AutoWarmup, Draws: draws}))))
		value := func(draw, k int) float64 {
			return must(fit.draws.Draws(draw / draws))[draw%draws*(len(centre)+inference.Statistics)+k]
		}
		for k, p := range d.System.Parameters {
			rank(p.String(), truth.theta[p.String()], func(draw int) float64 { return value(draw, k) })
		}
		for draw := range 4 * draws {
			divergences += int(value(draw, len(centre)+inference.Divergent))
		}
		plan := must(estimand.New(a, d.System, d.Ranges))
		effects := inference.EffectDraws(plan, must(fit.evaluate(t.Context(), plan, "cf")))
		rank("rNDE", truth.mean(1, 0)-truth.mean(0, 0), func(draw int) float64 { return effects[0][draw] })
		rank("rNIE", truth.mean(1, 1)-truth.mean(1, 0), func(draw int) float64 { return effects[1][draw] })
	}
	return histograms, divergences
}

// uniformity is the p-value of Pearson's test.
func uniformity(counts []float64) float64 {
	expected, statistic := floats.Sum(counts)/float64(len(counts)), 0.0
	for _, count := range counts {
		statistic += (count - expected) * (count - expected) / expected
	}
	return distuv.ChiSquared{K: float64(len(counts) - 1)}.Survival(statistic)
}

// With about 20 quantities in each of four cases, a correct sampler fails this one time in a hundred.
const leastUniformity = 0.01 / 80

func worst(histograms map[string][]float64) (name string, p float64) {
	p = 1
	for quantity, counts := range histograms {
		if own := uniformity(counts); own < p {
			name, p = quantity, own
		}
	}
	return name, p
}

func TestCalibration(t *testing.T) {
	for _, c := range []calibration{{2, 1e4, 1}, {3, 1e4, 1}, {2, 1e7, 1}, {3, 1e7, 1}} {
		t.Run(fmt.Sprintf("%d levels, %.0f rows", c.levels, c.rows), func(t *testing.T) {
			t.Parallel()
			histograms, divergences := c.ranks(t, *replicates)
			name, p := worst(histograms)
			t.Logf("%d quantities; the least p is %.3g, for %s; rNDE %.2g; rNIE %.2g; %d divergences",
				len(histograms), p, name, uniformity(histograms["rNDE"]), uniformity(histograms["rNIE"]), divergences)
			if p < leastUniformity {
				t.Errorf("the ranks of %s are %v", name, histograms[name])
			}
		})
	}
}

func TestCalibrationNoticesAWrongPrior(t *testing.T) {
	t.Parallel()
	histograms, _ := calibration{2, 1e4, 2}.ranks(t, 60)
	if _, p := worst(histograms); p >= leastUniformity {
		t.Errorf("a prior half as wide as the truth passed, with p = %v", p)
	}
}
