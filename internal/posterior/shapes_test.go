package posterior

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/vec"
)

// independent has a model of four parameters, with independent weak priors.
func independent(t *testing.T, model string, mean []float64, sd float64) *Posterior {
	t.Helper()
	block := prior.Block{Mean: mean, Inflation: []float64{1, 1, 1, 1}, Weak: []int{0, 1, 2, 3}}
	for i := range size {
		block.Covariance = append(block.Covariance, make([]float64, size))
		block.Covariance[i][i] = sd * sd
	}
	p, err := New(oracle.Build(model), &prior.Prior{Blocks: []prior.Block{block}}, vec.Available()[0])
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// checkChangeOfVariables compares the sampler's density with the posterior times a Jacobian
// from differences, and its gradient with differences. It returns the greatest miss from a standard normal.
func checkChangeOfVariables(t *testing.T, p *Posterior, g *Geometry, f func(theta, gradient []float64) float64) (miss float64) {
	t.Helper()
	d := p.Compile(g).NewDensity(batched(f))
	logDensity := func(z []float64) []float64 {
		value, _ := d.LogDensity(z, make([]float64, size))
		return []float64{value}
	}
	var gaps, misses []float64
	for _, z := range [][]float64{{0.1, 0.1, 0.1, 0.1}, {1.1, -0.6, 0.3, 2.2}, {-2.4, 1.2, -1.1, -2.3}, {2.6, 2.7, 2.2, -0.2}, {-3.8, 3.9, -2.1, 0.7}} {
		gradient := make([]float64, size)
		got, err := d.LogDensity(z, gradient)
		if err != nil {
			t.Fatal(err)
		}
		checkNear(t, "the gradient", column(gradient).T(), jacobian(z, logDensity), 1e-5)
		weighed, err := withValues(p, f).Compile(g).Weigh(&Proposal{Centre: z}, [][]float64{z})
		if err != nil || !(math.Abs(weighed[0].LogDensity-got) <= 1e-9*(1+math.Abs(got))) {
			t.Errorf("the log density is %v, and without its gradient %v (%v)", got, weighed, err)
		}
		theta := slices.Clone(d.Theta(z))
		distance := p.priorDistance(theta)
		logJacobian, _ := mat.LogDet(jacobian(z, d.Theta))
		gaps = append(gaps, got-(f(theta, gradient)-floats.Dot(distance, distance)/2+logJacobian))
		misses = append(misses, got+floats.Dot(z, z)/2)
	}
	if !(floats.Max(gaps)-floats.Min(gaps) < 1e-5) {
		t.Errorf("the log density differs from the posterior's by %v, which is no constant", gaps)
	}
	return floats.Max(misses) - floats.Min(misses)
}

func TestAWallBetweenCutPointsLeavesThePosteriorExact(t *testing.T) {
	for name, closing := range map[string]float64{"near the mode": 0, "at the mode": 40} {
		f := func(theta, gradient []float64) float64 {
			copy(gradient, []float64{0, 0, closing, -closing})
			return -closing * (theta[3] - theta[2])
		}
		p := independent(t, "y ~ z + t | ordinal", []float64{0, 0, 0.1, 0.4}, 0.2)
		g := findGeometry(t, p, f)
		if len(g.Walls) != 1 || g.ShortOfMode || !p.system.Admissible(g.Origin) {
			t.Fatalf("with the wall %s, the geometry is %+v", name, g)
		}
		checkChangeOfVariables(t, p, g, f)
	}
	flat := func(_, gradient []float64) float64 { clear(gradient); return 0 }
	if g := findGeometry(t, independent(t, "y ~ z + t | ordinal", []float64{0, 0, -1, 1}, 0.2), flat); g.Walls != nil {
		t.Errorf("a distant wall was softened: %v", g.Walls)
	}
}

func TestWallsRunBothWaysFromTheirAnchor(t *testing.T) {
	walls := Walls{{From: 1, To: 2, Width: 0.3}, {From: 2, To: 3, Width: 0.5}, {From: 1, To: 0, Width: 2}}
	open, weights := []float64{0.7, 0.2, -0.1, 0.4}, []float64{1, -2, 3, 5}
	theta := walls.confine(open)
	if !slices.IsSorted(theta) || theta[1] != open[1] || !floats.EqualApprox(walls.open(theta), open, 1e-12) {
		t.Errorf("%v is confined to %v, and opens to %v", open, theta, walls.open(theta))
	}
	gradient := slices.Clone(weights)
	logJacobian := walls.pullBack(gradient, open)
	if want, _ := mat.LogDet(jacobian(open, walls.confine)); math.Abs(logJacobian-want) > 1e-7 {
		t.Errorf("the log Jacobian is %v, want %v", logJacobian, want)
	}
	checkNear(t, "the gradient", column(gradient).T(), jacobian(open, func(x []float64) []float64 {
		return []float64{floats.Dot(weights, walls.confine(x)) + walls.pullBack(make([]float64, size), x)}
	}), 1e-6)
}

// cells is the Poisson likelihood of four cells with an exposure of 20, of which the first is the reference.
func cells(events ...float64) func(theta, gradient []float64) float64 {
	return func(theta, gradient []float64) (total float64) {
		clear(gradient)
		for k, count := range events {
			logRate := theta[0]
			if k > 0 {
				logRate += theta[k]
				gradient[k] = count - 20*math.Exp(logRate)
			}
			gradient[0] += count - 20*math.Exp(logRate)
			total += count*logRate - 20*math.Exp(logRate)
		}
		return total
	}
}

func TestEmptyCellsAreWarpedToNearNormal(t *testing.T) {
	for _, c := range []struct {
		events []float64
		warps  int
	}{{[]float64{400, 0, 300, 0}, 2}, {[]float64{0, 400, 300, 500}, 1}, {[]float64{400, 200, 300, 500}, 0}} {
		p := independent(t, "y ~ z + f | poisson", make([]float64, size), 40)
		g := findGeometry(t, p, cells(c.events...))
		if miss := checkChangeOfVariables(t, p, g, cells(c.events...)); len(g.Warps) != c.warps || !(miss < 3) {
			t.Errorf("with the events %v there are %d warps, and the log density is up to %v from a normal's", c.events, len(g.Warps), miss)
		}
	}
}

func TestAnEmptyCellHasNoEstimate(t *testing.T) {
	p := independent(t, "y ~ z + f | poisson", make([]float64, size), 40)
	for want, events := range map[int][]float64{0: {40, 1, 30, 2}, 1: {40, 0, 30, 1}} {
		c, err := p.GivenBias(batched(cells(events...)), 0, make([]float64, size))
		if err != nil || len(c.Unbounded) != want || (c.Nudged != nil) != (want > 0) {
			t.Errorf("with the events %v, the fit is %+v, %v", events, c, err)
		}
	}
}

func TestASearchFromFarAwayBeginsAgain(t *testing.T) {
	p := independent(t, "y ~ z + f | poisson", []float64{400, 0, 0, 0}, 1000)
	g := findGeometry(t, p, cells(400, 200, 400, 800))
	checkNear(t, "the mode", column(g.Origin), column([]float64{math.Log(20), -math.Ln2, 0, math.Ln2}), 1e-3)
}

func TestASearchThatFailsSaysSo(t *testing.T) {
	p := independent(t, "y ~ z + f | poisson", make([]float64, size), 1)
	// No step along this gradient raises the value.
	misleading := func(slope float64) Likelihood {
		return batched(func(theta, gradient []float64) float64 {
			for i, x := range theta {
				gradient[i] = slope - x
			}
			return -floats.Dot(theta, theta) / 2
		})
	}
	if _, err := p.FindGeometry(misleading(1000)); !errors.Is(err, errNoMode) {
		t.Errorf("far from the mode, the error is %v", err)
	}
	if g, err := p.FindGeometry(misleading(1)); err != nil || !g.ShortOfMode {
		t.Errorf("near the mode, the geometry is %+v, %v", g, err)
	}
	if _, err := p.GivenBias(misleading(1), 0, make([]float64, size)); !errors.Is(err, errNoConditionalMaximum) {
		t.Errorf("given the bias parameters, the error is %v", err)
	}
}
