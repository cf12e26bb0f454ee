package nuts

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/random"
)

// independent builds a target from one coordinate's log density and its derivative.
func independent(f func(x float64) (float64, float64)) Target {
	return func(x, gradient []float64) (total float64, _ error) {
		for i := range x {
			var logDensity float64
			logDensity, gradient[i] = f(x[i])
			total += logDensity
		}
		return total, nil
	}
}

var standardNormal = independent(func(x float64) (float64, float64) { return -x * x / 2, -x })

// correlated has means 3 and -1, standard deviations 10 and 0.1, and correlation 0.95.
func correlated(x, gradient []float64) (float64, error) {
	const rho = 0.95
	a, b := (x[0]-3)/10, (x[1]+1)/0.1
	gradient[0], gradient[1] = -(a-rho*b)/(1-rho*rho)/10, -(b-rho*a)/(1-rho*rho)/0.1
	return -(a*a - 2*rho*a*b + b*b) / (2 * (1 - rho*rho)), nil
}

type sampled struct {
	draws       [][]float64
	states      []*State
	divergences int
}

const chains = 4

func sample(t *testing.T, target Target, dimension, draws int) sampled {
	t.Helper()
	return sampleBy(t, false, target, dimension, draws)
}

// byEachIntegrator samples with leapfrogs, and then with rotations.
func byEachIntegrator(t *testing.T, target Target, dimension, draws int, check func(*testing.T, sampled)) {
	t.Run("leapfrogs", func(t *testing.T) { check(t, sampleBy(t, false, target, dimension, draws)) })
	t.Run("rotations", func(t *testing.T) { check(t, sampleBy(t, true, target, dimension, draws)) })
}

func sampleBy(t *testing.T, rotate bool, target Target, dimension, draws int) (s sampled) {
	t.Helper()
	for index := range chains {
		c, err := Start(target, Config{Dimension: dimension, Warmup: AutoWarmup, Key: random.Seed(1).At(index), Rotate: rotate})
		for err == nil && c.State().Kept() < draws {
			var info Info
			info, err = c.Step()
			if c.State().Kept() > 0 {
				s.draws = append(s.draws, slices.Clone(c.State().Position))
				if info.Divergent {
					s.divergences++
				}
			}
		}
		if err != nil {
			t.Fatal(err)
		}
		s.states = append(s.states, c.State())
	}
	return s
}

// expect checks an expectation to 4.5 Monte Carlo errors, and that those errors are small.
func (s sampled) expect(t *testing.T, name string, f func(x []float64) float64, want float64) {
	t.Helper()
	values := make([]float64, len(s.draws))
	for i, x := range s.draws {
		values[i] = f(x)
	}
	got := diagnostics.NewSummarizer(chains, len(values)/chains).Posterior(values)
	if mcse := float64(got.MCSE); !(math.Abs(got.Mean-want) <= 4.5*mcse && mcse < got.SD/50) {
		t.Errorf("%s is %v ± %v, want %v", name, got.Mean, mcse, want)
	}
}

func (s sampled) expectMoments(t *testing.T, i int, mean, variance float64) {
	t.Helper()
	s.expect(t, "the mean", func(x []float64) float64 { return x[i] }, mean)
	s.expect(t, "the variance", func(x []float64) float64 { return (x[i] - mean) * (x[i] - mean) }, variance)
}

func TestStandardNormalNeedsOnlyTheShortWarmup(t *testing.T) {
	const dimension = 20
	s := sample(t, standardNormal, dimension, 50_000)
	s.expectMoments(t, 0, 0, 1)
	// Pooling the coordinates would show variances that are wrong by 0.4%.
	s.expect(t, "the mean square", func(x []float64) float64 { return dot(x, x) / dimension }, 1)
	for _, state := range s.states {
		if state.Warmup != ProbeIterations || state.Metric != nil || state.Gradients > 8*int64(state.Iteration) || s.divergences > 0 {
			t.Errorf("%d of warm-up, %d gradients in %d iterations, and %d divergences", state.Warmup, state.Gradients, state.Iteration, s.divergences)
		}
	}
}

func TestRotationsTakeThreeStepsInAnyDimension(t *testing.T) {
	for _, dimension := range []int{20, 500} {
		s := sampleBy(t, true, standardNormal, dimension, 2000)
		s.expectMoments(t, 0, 0, 1)
		s.expect(t, "the mean square", func(x []float64) float64 { return dot(x, x) / float64(dimension) }, 1)
		for _, state := range s.states {
			if !state.Rotates || state.Gradients > 31*int64(state.Iteration)/10 {
				t.Errorf("%d gradients in %d iterations of %v", state.Gradients, state.Iteration, state.StepSize)
			}
		}
	}
}

// The step is held at its longest, where the rule of the right angle applies, on a target that is not the normal it rotates about.
func TestLongRotationsAreExactOnASkewedTarget(t *testing.T) {
	// x = √8·log(G/8), for G of Gamma(8), has mean √8·(ψ(8) - log 8) and variance 8·ψ′(8).
	const shape, digamma, trigamma = 8, 2.01564147795561, 0.133137014694031
	root := math.Sqrt(shape)
	target := independent(func(x float64) (float64, float64) {
		return root*x - shape*math.Exp(x/root), root - root*math.Exp(x/root)
	})
	var s sampled
	for index := range chains {
		c := Restore(target, Config{Dimension: 4, Key: random.Seed(4).At(index)}, State{Position: make([]float64, 4), StepSize: longestRotation, Rotates: true})
		for range 50_000 {
			if _, err := c.Step(); err != nil {
				t.Fatal(err)
			}
			s.draws = append(s.draws, slices.Clone(c.State().Position))
		}
	}
	s.expectMoments(t, 0, root*(digamma-math.Log(shape)), shape*trigamma)
}

func TestCorrelatedNormalLearnsAMetric(t *testing.T) {
	byEachIntegrator(t, correlated, 2, 20_000, func(t *testing.T, s sampled) {
		s.expectMoments(t, 0, 3, 100)
		s.expectMoments(t, 1, -1, 0.01)
		s.expect(t, "the covariance", func(x []float64) float64 { return (x[0] - 3) * (x[1] + 1) }, 0.95)
		for _, state := range s.states {
			if state.Warmup != longWarmup || state.Metric == nil || state.Rotates || state.StepSize < 0.3 {
				t.Errorf("%d of warm-up gave the metric %v and a step of %v", state.Warmup, state.Metric, state.StepSize)
			}
		}
	})
}

func TestSkewedTarget(t *testing.T) {
	// The logarithm of a Gamma(2) variable has mean ψ(2), variance ψ′(2) and third moment ψ″(2).
	const mean = 1 - 0.5772156649015329
	target := independent(func(x float64) (float64, float64) { return 2*x - math.Exp(x), 2 - math.Exp(x) })
	byEachIntegrator(t, target, 3, 25_000, func(t *testing.T, s sampled) {
		s.expectMoments(t, 0, mean, math.Pi*math.Pi/6-1)
		s.expect(t, "the third moment", func(x []float64) float64 { return (x[1] - mean) * (x[1] - mean) * (x[1] - mean) }, 2-2*1.2020569031595943)
	})
}

func TestHeavyTailedTarget(t *testing.T) {
	const nu = 6
	target := independent(func(x float64) (float64, float64) {
		return -(nu + 1.) / 2 * math.Log1p(x*x/nu), -(nu + 1) * x / (nu + x*x)
	})
	byEachIntegrator(t, target, 3, 25_000, func(t *testing.T, s sampled) {
		s.expectMoments(t, 0, 0, nu/(nu-2.))
		s.expect(t, "the tail beyond the 99% point", func(x []float64) float64 {
			if math.Abs(x[1]) >= 3.142668 {
				return 1
			}
			return 0
		}, 0.02)
	})
}

func TestNaNIsADivergenceAndNeverADraw(t *testing.T) {
	s := sample(t, independent(func(x float64) (float64, float64) {
		if x < -1 {
			return math.NaN(), math.NaN()
		}
		return -x * x / 2, -x
	}), 1, 25_000)
	s.expect(t, "the truncated mean", func(x []float64) float64 { return x[0] }, 0.2875999709391784) // φ(1)/Φ(1)
	if s.divergences == 0 || slices.ContainsFunc(s.draws, func(x []float64) bool { return !(x[0] >= -1) }) {
		t.Errorf("%d divergences, or a draw outside the support", s.divergences)
	}
	nowhere := func(_, _ []float64) (float64, error) { return math.NaN(), nil }
	if _, err := Start(nowhere, Config{Dimension: 1}); !errors.Is(err, ErrNoStart) {
		t.Errorf("got %v", err)
	}
}

// The chain is failed, saved and restored all through both kinds of warm-up.
func TestRestoredChainGivesTheSameBits(t *testing.T) {
	for _, rotate := range []bool{false, true} {
		checkRestoredChain(t, Config{Dimension: 2, Warmup: AutoWarmup, Key: random.Seed(2), Rotate: rotate})
	}
}

func checkRestoredChain(t *testing.T, config Config) {
	lost := errors.New("lost")
	calls, failAt := 0, -1
	flaky := func(x, gradient []float64) (float64, error) {
		calls++
		if calls == failAt {
			return 0, lost
		}
		return correlated(x, gradient)
	}
	steady, _ := Start(correlated, config)
	shaken, _ := Start(flaky, config)
	restores := 0
	for steady.State().Kept() < 50 {
		want, err := steady.Step()
		if err != nil {
			t.Fatal(err)
		}
		failAt = calls + 1 + steady.State().Iteration%3
		got, err := shaken.Step()
		failAt = -1
		if errors.Is(err, lost) {
			var state State
			if saved, err := json.Marshal(shaken.State()); err != nil || json.Unmarshal(saved, &state) != nil {
				t.Fatal(err)
			}
			shaken = Restore(flaky, config, state)
			restores++
			got, err = shaken.Step()
		}
		if err != nil || got != want || !reflect.DeepEqual(shaken.State(), steady.State()) {
			t.Fatalf("got %+v, %v in %+v; want %+v in %+v", got, err, shaken.State(), want, steady.State())
		}
	}
	if restores < longWarmup/3 || steady.State().Metric == nil {
		t.Errorf("the chain was restored only %d times, or learnt no metric", restores)
	}
}

func TestWindows(t *testing.T) {
	for warmup, want := range map[int][]int{0: nil, 100: nil, 224: nil, 225: {125}, 274: {174}, 275: {125, 175}, 1000: {125, 175, 275, 475, 900}} {
		if got := windowEnds(warmup); !slices.Equal(got, want) {
			t.Errorf("%d: got %v, want %v", warmup, got, want)
		}
	}
	for _, warmup := range []int{0, 1, 7, 150, 300} {
		c, err := Start(correlated, Config{Dimension: 2, Warmup: warmup, Key: random.Seed(3)})
		for err == nil && c.State().Kept() < 1 {
			_, err = c.Step()
		}
		if err != nil || c.State().Iteration != warmup+1 || (c.State().Metric != nil) != (warmup == 300) {
			t.Errorf("%d: got %+v, %v", warmup, c.State(), err)
		}
	}
}

func TestAUTurnBetweenHalvesIsSeen(t *testing.T) {
	// Both ends agree with the total, but the second half sets off backwards.
	left := span{first: []float64{1}, last: []float64{1}, rho: []float64{2}}
	right := span{first: []float64{-1}, last: []float64{3}, rho: []float64{2}}
	if left.extend(&right) || left.rho[0] != 4 || left.first[0] != 1 || left.last[0] != 3 {
		t.Errorf("the merged span is %+v, and should have turned", left)
	}
}
