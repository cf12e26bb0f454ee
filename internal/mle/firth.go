package mle

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// penalise adds ½ log det I to the objective, and its derivative to the scores:
// ½ Σ_jk H_jk ∂W_jk/∂η, for a row's information W and leverages H = x I⁻¹ xᵀ.
func (p *problem) penalise(at *point, eta, scores [][]float64) bool {
	var inverse mat.SymDense
	if at.factor.InverseTo(&inverse) != nil {
		return false
	}
	at.objective += at.factor.LogDet() / 2

	const h = 1e-4
	moved := func(l int, by float64) [][]float64 {
		shifted := slices.Clone(eta)
		shifted[l] = slices.Clone(eta[l])
		floats.AddConst(by, shifted[l])
		_, _, information := p.rowTerms(shifted)
		return information
	}
	leverages := p.leverages(&inverse)
	for l := range eta {
		up, down := moved(l, h), moved(l, -h)
		for at, e := range p.entries {
			share := 1.0 // an element below the diagonal stands for two
			if e.j == e.k {
				share = 0.5
			}
			for i, leverage := range leverages[at] {
				scores[l][i] += share * leverage * (up[at][i] - down[at][i]) / (2 * h)
			}
		}
	}
	return true
}

// leverages has a column for each of the entries.
func (p *problem) leverages(inverse *mat.SymDense) (leverages [][]float64) {
	for _, e := range p.entries {
		element := func(a, c int) float64 { return inverse.At(p.first[e.j]+a, p.first[e.k]+c) }
		leverages = append(leverages, bilinearForms(p.kernels, len(p.y), p.columns[e.j], p.columns[e.k], element))
	}
	return leverages
}

// penalty returns Firth's penalty at θ, in the rows that were fitted, and adds its
// derivative to gradient. It is zero for an estimate that has none.
func (e *Estimate) penalty(theta, gradient []float64) float64 {
	if e.penalised == nil {
		return 0
	}
	plain := *e.penalised
	plain.firth = false
	var toOriginal mat.LU
	toOriginal.Factorize(plain.toOriginal())
	// The solutions only warn of the condition number, which unlike units inflate.
	var phi, slope mat.VecDense
	_ = toOriginal.SolveVecTo(&phi, false, mat.NewVecDense(len(theta), theta))
	with, without := e.penalised.evaluate(phi.RawVector().Data), plain.evaluate(phi.RawVector().Data)
	if with == nil || without == nil {
		return math.NaN()
	}
	floats.Sub(with.score, without.score)
	_ = toOriginal.SolveVecTo(&slope, true, mat.NewVecDense(len(theta), with.score))
	floats.Add(gradient, slope.RawVector().Data)
	return with.objective - without.objective
}
