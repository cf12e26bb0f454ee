package sandwich

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Covariance returns bread·meat·breadᵀ.
func Covariance(bread mat.Matrix, meat mat.Symmetric) *mat.SymDense {
	var product mat.Dense
	product.Product(bread, meat, bread.T())
	size, _ := product.Dims()
	return mat.NewSymDense(size, product.RawMatrix().Data) // which reads only the upper triangle
}

// A variable is determined by others if less than this share of its variance is its own.
const ownShare = 1e-11

// Root returns columns whose outer products add up to a covariance. There are as
// many as its rank, which a sandwich of few clusters does not have in full. This
// is Cholesky's method, taking next the variable with most of its variance left.
func Root(covariance mat.Symmetric) (columns [][]float64) {
	size := covariance.SymmetricDim()
	left := make([]float64, size)
	for i := range left {
		left[i] = covariance.At(i, i)
	}
	for {
		pivot, share := -1, ownShare
		for i, variance := range left {
			if whole := covariance.At(i, i); whole > 0 && variance/whole > share {
				pivot, share = i, variance/whole
			}
		}
		if pivot < 0 {
			return columns
		}
		column := mat.Col(nil, pivot, covariance)
		for _, earlier := range columns {
			floats.AddScaled(column, -earlier[pivot], earlier)
		}
		floats.Scale(1/math.Sqrt(left[pivot]), column)
		for i, x := range column {
			left[i] -= x * x
		}
		left[pivot] = 0
		columns = append(columns, column)
	}
}

// Vanished is a share for Raise. Only a direction with no residuals or clusters to show a variance is so low.
const Vanished = 1e-6

// Raise mends a sandwich that has collapsed in some directions, as it does where
// a cell is fitted perfectly or there are fewer clusters than parameters. Where its
// variance is under share times the reference's, it gets the reference's,
// which must be positive definite.
func Raise(covariance, reference mat.Symmetric, share float64) *mat.SymDense {
	size := covariance.SymmetricDim()
	mended := mat.NewSymDense(size, nil)
	mended.CopySym(covariance)
	var factor mat.Cholesky
	if !factor.Factorize(reference) {
		return mended
	}
	var root, inverse mat.TriDense
	factor.LTo(&root)
	_ = inverse.InverseTri(&root) // it only warns of the condition number, which unlike units inflate

	var ratios mat.EigenSym
	if !ratios.Factorize(Covariance(&inverse, covariance), true) {
		return mended
	}
	var vectors, directions mat.Dense
	ratios.VectorsTo(&vectors)
	directions.Mul(&root, &vectors)
	for k, ratio := range ratios.Values(nil) {
		if ratio < share {
			mended.SymRankOne(mended, 1-ratio, directions.ColView(k))
		}
	}
	return mended
}
