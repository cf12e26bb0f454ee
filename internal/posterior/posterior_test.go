package posterior

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// newPosterior has four parameters: u[(Intercept)], y[(Intercept)], y[z] and y[u].
// Only their being bias parameters or not matters, since the likelihoods are made up.
func newPosterior(t *testing.T, inflation float64) *Posterior {
	t.Helper()
	blocks := []prior.Block{
		{Mean: priorMean[:1], Covariance: [][]float64{{0.25}}, Inflation: []float64{1}},
		{
			Mean:       priorMean[1:],
			Covariance: [][]float64{{1, 0.2, 0.1}, {0.2, 0.5, 0}, {0.1, 0, 0.36}},
			Inflation:  []float64{inflation, inflation, 1},
		},
	}
	p, err := New(oracle.Build("u ~ 1 | binomial", "y ~ z + u | binomial"), &prior.Prior{Blocks: blocks}, vec.Available()[0])
	if err != nil {
		t.Fatal(err)
	}
	return p
}

const size = 4

var (
	bias       = []int{0, 3}
	identified = []int{1, 2}

	priorMean = []float64{0.1, -0.2, 0.3, 0.4}
	// priorCovariance is newPosterior's at an inflation of 3.
	priorCovariance = mat.NewDense(size, size, []float64{
		0.25, 0, 0, 0,
		0, 9, 1.8, 0.3,
		0, 1.8, 4.5, 0,
		0, 0.3, 0, 0.36,
	})

	// The quadratic likelihood has its maximum at peak, and minus information as its Hessian.
	peak        = []float64{0.6, 1, -0.7, -0.1}
	information = mat.NewDense(size, size, []float64{
		6, 8, -3, 1,
		8, 90, 20, 10,
		-3, 20, 60, -5,
		1, 10, -5, 5,
	})
)

// batched makes a Likelihood of a function that returns its value and fills in its gradient.
func batched(f func(theta, gradient []float64) float64) Likelihood {
	return func(_ int, thetas, out []float64) error {
		for k := range len(thetas) / size {
			own := out[k*(size+1):]
			own[size] = f(thetas[k*size:(k+1)*size], own[:size])
		}
		return nil
	}
}

func quadratic(theta, gradient []float64) float64 {
	toPeak := floats.SubTo(make([]float64, size), peak, theta)
	copy(gradient, multiply(information, toPeak))
	return -floats.Dot(toPeak, gradient) / 2
}

// ridge says nothing of the bias parameters a and b, and pins the others to cubics in them.
// The cubic terms are small, since a degree is tried only if the one before it helped.
func ridge(theta, gradient []float64) float64 {
	const precision = 2500
	a, b := theta[0], theta[3]
	first := theta[1] - (a*a + a*b + 0.03*b*b*b)
	second := theta[2] - (a - b - 0.02*a*a*b)
	gradient[0] = precision * (first*(2*a+b) + second*(1-0.04*a*b))
	gradient[1] = -precision * first
	gradient[2] = -precision * second
	gradient[3] = precision * (first*(a+0.09*b*b) - second*(1+0.02*a*a))
	return -precision * (first*first + second*second) / 2
}

func inverse(t *testing.T, m mat.Matrix) *mat.Dense {
	t.Helper()
	var inverted mat.Dense
	if err := inverted.Inverse(m); err != nil {
		t.Fatal(err)
	}
	return &inverted
}

func submatrix(m mat.Matrix, rows, columns []int) *mat.Dense {
	part := mat.NewDense(len(rows), len(columns), nil)
	part.Apply(func(i, j int, _ float64) float64 { return m.At(rows[i], columns[j]) }, part)
	return part
}

// checkNear fails on NaN too.
func checkNear(t *testing.T, what string, got, want mat.Matrix, tolerance float64) {
	t.Helper()
	var difference mat.Dense
	difference.Sub(got, want)
	if slices.ContainsFunc(difference.RawMatrix().Data, func(x float64) bool { return !(math.Abs(x) <= tolerance) }) {
		t.Errorf("%s is\n%v\nwant\n%v", what, mat.Formatted(got), mat.Formatted(want))
	}
}

func column(x []float64) *mat.VecDense { return mat.NewVecDense(len(x), x) }

func findGeometry(t *testing.T, p *Posterior, f func(theta, gradient []float64) float64) *Geometry {
	t.Helper()
	g, err := p.FindGeometry(batched(f))
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func TestANormalPosteriorIsCentredAndWhitened(t *testing.T) {
	priorPrecision := inverse(t, priorCovariance)
	var precision mat.Dense
	precision.Add(priorPrecision, information)
	covariance := inverse(t, &precision)
	weighted := multiply(priorPrecision, priorMean)
	floats.Add(weighted, multiply(information, peak))

	g := findGeometry(t, newPosterior(t, 3), quadratic)
	axes := mat.NewDense(size, size, slices.Concat(g.Axes...))
	var spanned mat.Dense
	spanned.Mul(axes.T(), axes)
	checkNear(t, "the axes' covariance", &spanned, covariance, 1e-8)

	missed := floats.SubTo(make([]float64, size), g.Origin, multiply(covariance, weighted))
	if distance := math.Sqrt(floats.Dot(missed, multiply(&precision, missed))); !(distance <= nearMode) {
		t.Errorf("the origin is %v standard deviations from the mode", distance)
	}
}

// bentDensity is the ridge's density, in coordinates that have shears and bends beyond the quadratic.
func bentDensity(t *testing.T) *Density {
	t.Helper()
	p := newPosterior(t, 3)
	g := findGeometry(t, p, ridge)
	if g.Soft != 2 || len(g.Monomials) <= 3 || len(g.Shears) != 2 {
		t.Fatalf("got %d soft coordinates, %d monomials and %d shears", g.Soft, len(g.Monomials), len(g.Shears))
	}
	g.Shears[1][0] = 0.2 // large enough that a mistake in it would show
	return p.Compile(g).NewDensity(batched(ridge))
}

var points = [][]float64{{0, 0, 0, 0}, {1, -0.5, 0.3, 2}, {-1.5, 1.2, -1, 0.4}}

// jacobian differentiates f at z by central differences.
func jacobian(z []float64, f func(z []float64) []float64) *mat.Dense {
	const h = 1e-5
	derivatives := mat.NewDense(len(f(z)), len(z), nil)
	for k := range z {
		up, down := slices.Clone(z), slices.Clone(z)
		up[k] += h
		down[k] -= h
		change := slices.Clone(f(up))
		floats.Sub(change, f(down))
		floats.Scale(0.5/h, change)
		derivatives.SetCol(k, change)
	}
	return derivatives
}

func TestLogDensityAndItsGradient(t *testing.T) {
	d := bentDensity(t)
	priorPrecision := inverse(t, priorCovariance)
	logDensity := func(z, gradient []float64) []float64 {
		x, err := d.LogDensity(z, gradient)
		if err != nil {
			t.Fatal(err)
		}
		return []float64{x}
	}
	scratch := make([]float64, size)
	for _, z := range points {
		theta := slices.Clone(d.Theta(z))
		fromMean := floats.SubTo(make([]float64, size), theta, priorMean)
		want := ridge(theta, scratch) - floats.Dot(fromMean, multiply(priorPrecision, fromMean))/2
		gradient := make([]float64, size)
		checkNear(t, "the log density", column(logDensity(z, gradient)), column([]float64{want}), 1e-10)

		differences := jacobian(z, func(z []float64) []float64 { return logDensity(z, scratch) })
		checkNear(t, "the gradient", column(gradient).T(), differences, 1e-6)
	}
}

func TestTheJacobianIsConstant(t *testing.T) {
	d := bentDensity(t)
	want := mat.Det(mat.NewDense(size, size, slices.Concat(d.geometry.Axes...)))
	for _, z := range points {
		if got := mat.Det(jacobian(z, d.Theta)); !(math.Abs(got/want-1) <= 1e-6) {
			t.Errorf("at %v the determinant is %v, and that of the axes is %v", z, got, want)
		}
	}
}

// With a flat prior on the other parameters, the soft coordinates are linear in the
// bias parameters. The crest is then a cubic in them, which bends can follow exactly.
func TestBendsStraightenACurvedRidge(t *testing.T) {
	p := newPosterior(t, 1000)
	// misfit is the variance of the log ratio to a standard normal, at points that the search never saw.
	misfit := func(g *Geometry) float64 {
		d := p.Compile(g).NewDensity(batched(ridge))
		stream := random.Seed(7).Stream()
		ratios := make([]float64, 500)
		for k := range ratios {
			z := []float64{stream.Normal(), stream.Normal(), stream.Normal(), stream.Normal()}
			logDensity, err := d.LogDensity(z, make([]float64, size))
			if err != nil {
				t.Fatal(err)
			}
			ratios[k] = logDensity + floats.Dot(z, z)/2
		}
		return stat.Variance(ratios, nil)
	}
	g := findGeometry(t, p, ridge)
	straight := misfit(&Geometry{Origin: g.Origin, Axes: g.Axes})
	bent := misfit(g)
	if !(straight > 1000 && bent < 1) {
		t.Errorf("the misfit is %v without bends and %v with them", straight, bent)
	}
}

// With information H, the maximum given B is peak_I + J·(B - peak_B), where
// J = -H_II⁻¹·H_IB, and its covariance is H_II⁻¹.
func TestGivenBiasMatchesTheClosedForm(t *testing.T) {
	covariance := inverse(t, submatrix(information, identified, identified))
	var slopes mat.Dense
	slopes.Mul(covariance, submatrix(information, identified, bias))
	slopes.Scale(-1, &slopes)

	start := []float64{-0.3, 0, 0, 0.8}
	wantTheta := slices.Clone(start)
	wantCovariance := mat.NewDense(size, size, nil)
	wantSensitivity := mat.NewDense(size, size, nil)
	for a, i := range identified {
		wantTheta[i] = peak[i]
		for b, j := range bias {
			wantTheta[i] += slopes.At(a, b) * (start[j] - peak[j])
			wantSensitivity.Set(i, j, slopes.At(a, b))
		}
		for b, j := range identified {
			wantCovariance.Set(i, j, covariance.At(a, b))
		}
	}

	c, err := newPosterior(t, 3).GivenBias(batched(quadratic), 0, start)
	if err != nil {
		t.Fatal(err)
	}
	sensitivity, err := c.Sensitivity()
	if err != nil {
		t.Fatal(err)
	}
	checkNear(t, "the estimate", column(c.Theta), column(wantTheta), 1e-8)
	checkNear(t, "the covariance", c.Covariance, wantCovariance, 1e-8)
	checkNear(t, "the sensitivity", sensitivity, wantSensitivity, 1e-8)
}
