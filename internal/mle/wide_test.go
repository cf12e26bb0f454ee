package mle

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/vec"
)

// randomColumns also returns them as the rows of a matrix.
func randomColumns(rng *rand.Rand, columns, rows int) ([][]float64, *mat.Dense) {
	values := make([]float64, columns*rows)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return slices.Collect(slices.Chunk(values, rows)), mat.NewDense(columns, rows, values)
}

func TestBlockedProductsAgreeWithMatrices(t *testing.T) {
	rng, kernels := rand.New(rand.NewPCG(1, 2)), vec.Available()[0]
	for _, shape := range []struct{ rows, left, right int }{{7, 1, 64}, {256, 65, 65}, {1301, 70, 70}, {1024, 66, 5}} {
		x, xs := randomColumns(rng, shape.left, shape.rows)
		z, zs := randomColumns(rng, shape.right, shape.rows)
		w, _ := randomColumns(rng, 1, shape.rows)
		var want mat.Dense
		want.Product(xs, mat.NewDiagDense(shape.rows, w[0]), zs.T())
		for _, lower := range []bool{false, true} {
			for a, got := range crossProducts(kernels, w[0], x, z, lower) {
				n := needed(shape.right, a, lower)
				if !floats.EqualApprox(got[:n], want.RawRowView(a)[:n], 1e-11) {
					t.Fatalf("%+v: row %d of the products is %v", shape, a, got)
				}
			}
		}

		_, middle := randomColumns(rng, shape.left, shape.right)
		for i, got := range bilinearForms(kernels, shape.rows, x, z, middle.At) {
			if want := mat.Inner(xs.ColView(i), middle, zs.ColView(i)); !floats.EqualApprox([]float64{got}, []float64{want}, 1e-11) {
				t.Fatalf("%+v: the form of row %d is %v, want %v", shape, i, got, want)
			}
		}
	}
}
