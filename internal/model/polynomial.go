package model

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/tape"
)

// polynomial is a call of poly. Unless it is raw, its columns are orthonormal over the rows
// that it learned from. Before they are scaled they are p₀ = 1, p₁, p₂ and so on, where
//
//	pₖ₊₁ = (x − alpha[k])·pₖ − norm2[k+1]/norm2[k]·pₖ₋₁,   norm2[k+1] = Σ pₖ²,   alpha[k] = Σ x·pₖ² / Σ pₖ².
type polynomial struct {
	degree int
	raw    bool
}

func readPolynomial(s *settings) method {
	return &polynomial{degree: s.whole("degree", 1, 1, maxDegree), raw: s.logical("raw", false)}
}

func (m *polynomial) needs() shape {
	if m.raw {
		return nil
	}
	return shape{"alpha": m.degree, "norm2": m.degree + 2}
}

// learn follows Stieltjes, a degree at a time. Moments show no row's value, so they are not rounded.
func (m *polynomial) learn(x *empirical.Sample, _ bool) (Learned, error) {
	if err := checkDistinct(x, m.degree+1, "lower the degree"); err != nil {
		return Learned{}, err
	}
	learned := Learned{Norm2: []float64{1}}
	for range m.degree + 1 {
		square := func(x float64) float64 {
			p := highestPolynomial(x, learned)
			return p * p
		}
		sums, err := x.Sums(square, func(x float64) float64 { return x * square(x) })
		if err != nil {
			return learned, err
		}
		learned.Norm2 = append(learned.Norm2, sums[0])
		learned.Alpha = append(learned.Alpha, sums[1]/sums[0])
	}
	learned.Alpha = learned.Alpha[:m.degree]
	return learned, nil
}

func highestPolynomial(x float64, l Learned) float64 {
	previous, current := 0.0, 1.0
	for k, alpha := range l.Alpha {
		// The conversions forbid a fused multiply-add, which only some processors would use.
		previous, current = current, float64((x-alpha)*current)-float64(l.Norm2[k+1]/l.Norm2[k]*previous)
	}
	return current
}

func (m *polynomial) build(x *Expr, l Learned) (term, error) {
	if slices.ContainsFunc(l.Norm2, func(norm float64) bool { return norm <= 0 }) {
		return term{}, errors.New(`"norm2" must be positive`)
	}
	var t term
	for degree := 1; degree <= m.degree; degree++ {
		t.columns = append(t.columns, derive(x, func(b *tape.Builder, x tape.Value) tape.Value {
			if m.raw {
				return power(b, x, b.Const(float64(degree)))
			}
			return orthonormal(b, x, degree, l)
		}))
	}
	return t, nil
}

func orthonormal(b *tape.Builder, x tape.Value, degree int, l Learned) tape.Value {
	previous, current := tape.Zero, tape.One
	for k, alpha := range l.Alpha[:degree] {
		raised := b.Mul(b.Sub(x, b.Const(alpha)), current)
		previous, current = current, b.Sub(raised, b.Scale(l.Norm2[k+1]/l.Norm2[k], previous))
	}
	return b.Scale(1/math.Sqrt(l.Norm2[degree+1]), current)
}
