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

// slowStudy skips a test unless -replicates is given, as .ci/run gives it.
func slowStudy(t *testing.T) {
	t.Helper()
	given := false
	flag.Visit(func(f *flag.Flag) { given = given || f.Name == "replicates" })
	if !given {
		t.Skip("a slow study, which runs with -replicates 60")
	}
}

type calibration struct {
	levels int
	rows   float64
	// spread multiplies the deviations of the truth from the prior's mean. Only 1 is calibrated.
	spread  float64
	sampler string
}

// The truth is ranked among 99 of the 800 draws, which are then as good as independent.
const rankedDraws, thinning, kept = 200, 8, 99

func rankedSettings(seed int) inference.Settings {
	return inference.Settings{Seed: uint64(seed), Chains: 4, Draws: rankedDraws}
}

// drawFromPrior gives θ by name. spread multiplies its deviation from the prior's mean.
func drawFromPrior(p *inference.Problem, r *rand.Rand, spread float64) map[string]float64 {
	centre, _ := p.Prior.Marginals()
	_, scale, _ := p.Prior.Roots()
	theta, noise := map[string]float64{}, make([]float64, len(centre))
	for i, parameter := range p.System.Parameters {
		noise[i] = spread * r.NormFloat64()
		theta[parameter.String()] = centre[i] + floats.Dot(scale[i*len(centre):][:len(centre)], noise)
	}
	return theta
}

// ranks counts, for each parameter and effect, how often the truth fell in each tenth of its posterior.
type ranks struct {
	histograms  map[string][]float64
	effects     []string
	divergences int
	batched     int
}

func newRanks() *ranks { return &ranks{histograms: map[string][]float64{}} }

func (r *ranks) rank(name string, truth float64, draw func(int) float64) {
	below := 0
	for i := range kept {
		if draw(i*thinning) < truth {
			below++
		}
	}
	if r.histograms[name] == nil {
		r.histograms[name] = make([]float64, 10)
	}
	r.histograms[name][below/10]++
}

// add fits a table that came from θ, which has the given effects.
func (r *ranks) add(t *testing.T, f *Fit, theta map[string]float64, effects []float64) {
	answer := must(f.Estimate(t.Context()))
	width := len(answer.Parameters) + inference.Statistics
	for k, p := range answer.Parameters {
		r.rank(p.Name(), theta[p.Name()], func(draw int) float64 {
			return must(f.Journal().Draws(draw / rankedDraws))[draw%rankedDraws*width+k]
		})
	}
	r.effects = nil
	for k, e := range answer.Effects {
		r.rank(e.Name, effects[k], func(draw int) float64 { return answer.Draws[k][draw] })
		r.effects = append(r.effects, e.Name)
	}
	r.divergences += answer.Diagnostics.Divergences
	if answer.Sampler == result.BatchSampler {
		r.batched++
	}
}

func (r *ranks) check(t *testing.T) {
	t.Helper()
	name, p := worst(r.histograms)
	t.Logf("%d quantities; the least p is %.3g, for %s; %d divergences; %d by the batch sampler", len(r.histograms), p, name, r.divergences, r.batched)
	for _, effect := range r.effects {
		t.Logf("p for %s is %.2g", effect, uniformity(r.histograms[effect]))
	}
	if p < leastUniformity {
		t.Errorf("the ranks of %s are %v", name, r.histograms[name])
	}
}

func (c calibration) ranks(t *testing.T, replicates int) *ranks {
	source := rand.NewPCG(uint64(c.levels), uint64(c.rows))
	tables := folder{t, t.TempDir(), c.levels}
	open := func(p population, seed int) *Fit {
		tables.save("main.csv", p.table(source, c.rows))
		settings := rankedSettings(seed)
		settings.Sampler = c.sampler
		return tables.open("", settings)
	}
	base := usual(c.levels)
	tables.save("external.csv", base.table(source, 1000))
	first := open(base, 0).Problem

	r := newRanks()
	for replicate := range replicates {
		truth := population{c.levels, drawFromPrior(first, rand.New(source), c.spread)}
		r.add(t, open(truth, replicate), truth.theta, []float64{truth.mean(1, 0) - truth.mean(0, 0), truth.mean(1, 1) - truth.mean(1, 0)})
	}
	return r
}

// uniformity is the p-value of Pearson's test.
func uniformity(counts []float64) float64 {
	expected, statistic := floats.Sum(counts)/float64(len(counts)), 0.0
	for _, count := range counts {
		statistic += (count - expected) * (count - expected) / expected
	}
	return distuv.ChiSquared{K: float64(len(counts) - 1)}.Survival(statistic)
}

// With about 20 quantities in each of five cases, a correct sampler fails this one time in eighty.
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
	for _, c := range []calibration{{2, 1e4, 1, "nuts"}, {3, 1e4, 1, "nuts"}, {2, 1e7, 1, "nuts"}, {3, 1e7, 1, "nuts"}, {2, 1e4, 1, "batch"}} {
		t.Run(fmt.Sprintf("%d levels, %.0f rows, %s", c.levels, c.rows, c.sampler), func(t *testing.T) {
			t.Parallel()
			r := c.ranks(t, *replicates)
			r.check(t)
			if c.sampler == "batch" && 2*r.batched < *replicates {
				t.Errorf("only %d replicates were by the batch sampler", r.batched)
			}
		})
	}
}

func TestCalibrationNoticesAWrongPrior(t *testing.T) {
	t.Parallel()
	histograms := calibration{2, 1e4, 2, "nuts"}.ranks(t, 60).histograms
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
	slowStudy(t)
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
