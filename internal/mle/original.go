package mle

import (
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/vec"
)

// original maps φ, and its covariance if given, back to the model's parameters.
func (p *problem) original(phi []float64, covariance *mat.SymDense) *Estimate {
	size, t := len(phi), p.toOriginal()
	var theta mat.VecDense
	theta.MulVec(t, mat.NewVecDense(size, phi))
	e := &Estimate{Mean: theta.RawVector().Data}
	if p.model.Traits.LocationScale {
		e.Mean[size-1] += vec.Log(p.unit)
	}
	if covariance != nil {
		var product mat.Dense
		product.Product(t, covariance, t.T())
		e.Covariance = mat.NewSymDense(size, product.RawMatrix().Data)
	}
	return e
}

// toOriginal is the matrix that undoes the orthonormal basis.
func (p *problem) toOriginal() *mat.Dense {
	m, inverse := p.model, p.basis.Inverse
	width := len(m.Columns)
	lead := len(inverse) - width // the extras' own columns came first
	t := mat.NewDense(m.Size(), m.Size(), nil)
	for e := range m.Equations {
		for a := range width {
			for c := range width {
				t.Set(e*width+a, e*width+c, p.unit*inverse[lead+a][lead+c])
			}
		}
	}
	for k := range m.Extras {
		first := m.Extra(k)
		t.Set(first, first, 1)
		for a := range lead {
			for c := 1; c < lead; c++ {
				t.Set(first+a, first+c, inverse[a][c])
			}
			for c := range width { // the extras absorb what was taken out of each other column
				t.Set(first+a, c, m.Traits.InterceptSign()*inverse[a][lead+c])
			}
		}
	}
	return t
}
