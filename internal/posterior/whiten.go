package posterior

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// whitening is a lower-triangular matrix. Models are independent a priori, so most of each row is zeros, which its products skip.
type whitening struct {
	*mat.Dense
	// first has the column of each row's first entry that is not zero.
	first []int
}

func newWhitening(m *mat.Dense) whitening {
	size, _ := m.Dims()
	w := whitening{Dense: m, first: make([]int, size)}
	for i := range size {
		w.first[i] = max(0, slices.IndexFunc(m.RawRowView(i), func(x float64) bool { return x != 0 }))
	}
	return w
}

func (w whitening) times(x []float64) []float64 {
	product := make([]float64, len(x))
	for i, first := range w.first {
		product[i] = floats.Dot(w.RawRowView(i)[first:i+1], x[first:i+1])
	}
	return product
}

func (w whitening) transposedTimes(x []float64) []float64 {
	product := make([]float64, len(x))
	for i, first := range w.first {
		floats.AddScaled(product[first:i+1], x[i], w.RawRowView(i)[first:i+1])
	}
	return product
}
