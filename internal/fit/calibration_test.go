package fit

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/result"
)

var replicates = flag.Int("replicates", 60, "replicates of the calibration and coverage tests")

type calibration struct {
	levels int
	rows   float64
	// spread multiplies the deviations of the truth from the prior's mean. Only 1 is calibrated.
	spread float64
}

// ranks counts, for each parameter and effect, how often the truth fell in each tenth of its posterior.
func (c calibration) ranks(t *testing.T, replicates int) (histograms map[string][]float64, divergences int) {
	// The truth is ranked among 99 of the 800 draws, which are then as good as independent.
	const draws, thinning, kept = 200, 8, 99
	source := rand.NewPCG(uint64(c.levels), uint64(c.rows))
	tables := folder{t, t.TempDir(), c.levels}
	open := func(p population, seed int) *Fit {
		tables.save("main.csv", p.table(source, c.rows))
		return tables.open("", inference.Settings{Seed: uint64(seed), Chains: 4, Draws: draws})
	}
	base := usual(c.levels)
	tables.save("external.csv", base.table(source, 1000))
	first := open(base, 0).Problem
	centre, _ := first.Prior.Marginals()
	_, scale, _ := first.Prior.Roots()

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
		f := open(truth, replicate)
		answer := must(f.Estimate(t.Context()))
		value := func(draw, k int) float64 {
			return must(f.Journal().Draws(draw / draws))[draw%draws*(len(centre)+inference.Statistics)+k]
		}
		for k, p := range first.System.Parameters {
			rank(p.String(), truth.theta[p.String()], func(draw int) float64 { return value(draw, k) })
		}
		divergences += answer.Diagnostics.Divergences
		effects := answer.Draws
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

// coverage is the percent of 95% intervals that hold the truth, for the rNDE, the rNIE and y[u].
// The truth is fixed, and both tables are drawn afresh.
func coverage(t *testing.T, setting string, replicates int) []float64 {
	source, p := rand.NewPCG(1, 1), usual(2)
	tables := folder{t, t.TempDir(), 2}
	truths := []float64{p.mean(1, 0) - p.mean(0, 0), p.mean(1, 1) - p.mean(1, 0), p.theta["y[u]"]}
	covered := make([]float64, len(truths))
	for replicate := range replicates {
		tables.save("main.csv", p.table(source, 10_000))
		tables.save("external.csv", p.table(source, 1000))
		r := must(tables.open(setting, inference.Settings{Seed: uint64(replicate), Chains: 2, Draws: 500}).Estimate(t.Context()))
		confounder := slices.IndexFunc(r.Parameters, func(q result.Parameter) bool { return q.Name() == "y[u]" })
		for k, i := range []result.Interval{r.Effects[0].Interval, r.Effects[1].Interval, r.Parameters[confounder].Interval} {
			if i.Lower <= truths[k] && truths[k] <= i.Upper {
				covered[k] += 100 / float64(replicates)
			}
		}
	}
	t.Logf("95%% intervals cover the rNDE, the rNIE and y[u] in %.1f percent", covered)
	return covered
}

// leastCoverage is four standard errors below 95 percent.
func leastCoverage(replicates int) float64 { return 95 - 4*math.Sqrt(95*5/float64(replicates)) }

func TestCoverageOfEachWayOfBorrowing(t *testing.T) {
	for _, setting := range []string{"inflation: 1", "borrow: confounder"} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			if covered := coverage(t, setting, *replicates); floats.Min(covered) < leastCoverage(*replicates) {
				t.Errorf("they cover in only %.1f percent", covered)
			}
		})
	}
	// The manual warns that this covers y[u] in about 78 percent. In 400 replicates, that is six standard errors under the bound.
	t.Run("inflation: 1000", func(t *testing.T) {
		t.Parallel()
		n := max(400, *replicates)
		covered := coverage(t, "inflation: 1000", n)
		if covered[0] < leastCoverage(n) || covered[2] >= leastCoverage(n) {
			t.Errorf("they cover in %.1f percent; the rNDE should be sound, and y[u] should not", covered)
		}
	})
}
