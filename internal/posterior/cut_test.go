package posterior

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/random"
)

const cutDraws = 20_000

// drawCut returns a row for each draw, from a likelihood whose scores have the given variance.
func drawCut(t *testing.T, p *Posterior, f func(theta, gradient []float64) float64, meat mat.Matrix) *mat.Dense {
	t.Helper()
	g, err := p.FindCut(batched(f), func(int, []float64) (*mat.SymDense, error) {
		return mat.NewSymDense(size, mat.DenseCopyOf(meat).RawMatrix().Data), nil
	})
	if err != nil {
		t.Fatal(err)
	}
	keys := make([]random.Key, cutDraws)
	for d := range keys {
		keys[d] = random.Seed(1).At(d)
	}
	draws, err := p.NewCutSampler(g, batched(f)).Draw(keys)
	if err != nil {
		t.Fatal(err)
	}
	thetas := mat.NewDense(cutDraws, size, nil)
	for d, draw := range draws {
		if draw.Unsolved {
			t.Fatalf("draw %d is unsolved", d)
		}
		thetas.SetRow(d, draw.Theta)
	}
	return thetas
}

func checkMoments(t *testing.T, what string, values []float64, mean, variance float64) {
	t.Helper()
	gotMean, gotVariance := stat.MeanVariance(values, nil)
	if !(math.Abs(gotMean-mean) <= 4*math.Sqrt(variance/cutDraws) && math.Abs(gotVariance/variance-1) <= 4*math.Sqrt(2.0/cutDraws)) {
		t.Errorf("%s has the mean %v and variance %v, want %v and %v", what, gotMean, gotVariance, mean, variance)
	}
}

// With everything normal, B keeps its prior, and I given B has the joint posterior's
// mean. Its covariance is H⁻¹·(M + the prior's precision)·H⁻¹.
func TestACutOfANormalPosteriorHasItsClosedForm(t *testing.T) {
	var meat, precision, spread mat.Dense
	meat.Scale(3, information)
	priorPrecision := inverse(t, priorCovariance)
	precision.Add(priorPrecision, information)
	spread.Add(priorPrecision, &meat)
	bread := inverse(t, submatrix(&precision, identified, identified))
	var want mat.Dense
	want.Product(bread, submatrix(&spread, identified, identified), bread)

	thetas := drawCut(t, newPosterior(t, 3), quadratic, &meat)
	for _, i := range bias {
		checkMoments(t, "a bias parameter", mat.Col(nil, i, thetas), priorMean[i], priorCovariance.At(i, i))
	}
	// The log density's slope in I, times the bread, is the distance back to Î(B).
	residuals := mat.NewDense(cutDraws, len(identified), nil)
	for d := range cutDraws {
		theta, slope := thetas.RawRowView(d), make([]float64, size)
		quadratic(theta, slope)
		for i := range size {
			for j := range size {
				slope[i] -= priorPrecision.At(i, j) * (theta[j] - priorMean[j])
			}
		}
		residuals.SetRow(d, multiply(bread, []float64{slope[1], slope[2]}))
	}
	for k := range identified {
		checkMoments(t, "a residual", mat.Col(nil, k, residuals), 0, want.At(k, k))
	}
}

// A linear prediction of Î(B) would miss this ridge by twenty standard deviations.
func TestACutFollowsACurvedRidge(t *testing.T) {
	const precision = 2500
	thetas := drawCut(t, newPosterior(t, 1000), ridge, mat.NewDiagDense(size, []float64{0, precision, precision, 0}))
	for _, i := range identified {
		residuals := make([]float64, cutDraws)
		for d := range residuals {
			slope := make([]float64, size)
			ridge(thetas.RawRowView(d), slope)
			residuals[d] = slope[i] / precision
		}
		checkMoments(t, "the distance from the ridge", residuals, 0, 1.0/precision)
	}
}
