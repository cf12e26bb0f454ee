package masking

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// addShift describes the error of δ = θ̂_I - Î(B̂), the ordinary estimate less the
// masked one. With b, e and m the errors of B̂, θ̂_I and Î at the true B,
//
//	error of δ = (e - m) - J·b.
//
// One sandwich over both sets of scores gives their joint covariance. e - m is
// regressed on b, so that a draw of B can bring with it the matching part of δ's error.
func addShift(fit *prior.MaskedFit, whole, hidden table, start *prior.Prior, masked *posterior.Conditional, kept []int) error {
	theta, _ := start.Marginals()
	size := len(theta)
	bread, err := whole.inverseInformation(theta, start)
	if bread == nil {
		return err
	}
	meat, err := stackedMeat(whole, hidden, theta, masked.Theta)
	if err != nil {
		return err
	}
	sensitivity, err := masked.Sensitivity()
	if err != nil {
		return err
	}

	var bias []int
	var influence []float64 // of b and then of e - m, by rows, on the stacked scores
	for i, p := range hidden.System.Parameters {
		if p.Bias {
			bias = append(bias, i)
			fit.Bias = append(fit.Bias, prior.NewMaskedCoefficient(p, theta[i]))
			influence = append(append(influence, bread.RawRowView(i)...), make([]float64, size)...)
		}
	}
	for _, i := range kept {
		own := mat.Row(nil, i, masked.Covariance)
		floats.Scale(-1, own)
		influence = append(append(influence, bread.RawRowView(i)...), own...)
	}
	joint := sandwich.Covariance(mat.NewDense(len(bias)+len(kept), 2*size, influence), meat)

	slopes, residual := regress(joint, priorCovariance(start, bias))
	for a, i := range kept {
		for b, j := range bias {
			slopes[a][b] -= sensitivity.At(i, j)
		}
	}
	fit.Slopes, fit.Residual = slopes, residual
	return nil
}

func stackedMeat(whole, hidden table, theta, masked []float64) (*mat.SymDense, error) {
	first, err := likelihood.CompileScores(whole.System, whole.nodes, whole.Kernels)
	if err != nil {
		return nil, err
	}
	second, err := likelihood.CompileScores(hidden.System, hidden.nodes, hidden.Kernels)
	if err != nil {
		return nil, err
	}
	return sandwich.Stacked(whole.Frame, whole.System.Design, func(from, to int) [][]float64 {
		return slices.Concat(first.Columns(whole.Frame.Slice(from, to), theta), second.Columns(hidden.Frame.Slice(from, to), masked))
	}), nil
}

// inverseInformation is the observed one, as the masked fit's is, so that the two
// cancel where the confounder does nothing. It is nil if there is none. The
// gradient is differenced along a root of the estimate's covariance.
func (t table) inverseInformation(theta []float64, p *prior.Prior) (*mat.Dense, error) {
	const step = 1e-4
	size := len(theta)
	_, scale, err := p.Roots()
	if err != nil {
		return nil, err
	}
	root := mat.NewDense(size, size, scale)
	var thetas []float64
	for k := range size {
		axis := mat.Col(nil, k, root)
		for _, by := range []float64{step, -step} {
			thetas = append(thetas, floats.AddScaledTo(make([]float64, size), theta, by, axis)...)
		}
	}
	out := make([]float64, 2*size*(size+1))
	if err := evaluateTogether(t.Table, t.nodes, thetas, out); err != nil {
		return nil, err
	}
	falls := mat.NewDense(size, size, nil)
	for k := range size {
		up, down := out[2*k*(size+1):], out[(2*k+1)*(size+1):]
		floats.SubTo(falls.RawRowView(k), down[:size], up[:size])
	}
	var whitened, inverse, bread mat.Dense
	whitened.Mul(falls, root)
	whitened.Scale(0.5/step, &whitened)
	if inverse.Inverse(&whitened) != nil {
		return nil, nil
	}
	bread.Product(root, &inverse, root.T())
	return &bread, nil
}

func priorCovariance(p *prior.Prior, parameters []int) *mat.SymDense {
	means, _ := p.Marginals()
	_, scale, _ := p.Roots() // it has been factored already
	var whole, part mat.SymDense
	whole.SymOuterK(1, mat.NewDense(len(means), len(means), scale))
	part.SubsetSym(&whole, parameters)
	return &part
}

// regress takes the covariance of some predictors and then of some responses. It
// returns each response's slopes, and the covariance that is left. A direction in
// which the predictors show no variance gets the reference's.
func regress(joint, reference *mat.SymDense) (slopes, residual [][]float64) {
	k, n := reference.SymmetricDim(), joint.SymmetricDim()
	cross := mat.DenseCopyOf(joint).Slice(0, k, k, n)
	solved := mat.NewDense(k, n-k, nil)
	var factor mat.Cholesky
	if factor.Factorize(sandwich.Raise(joint.SliceSym(0, k), reference, sandwich.Vanished)) {
		_ = factor.SolveTo(solved, cross) // it only warns of the condition number, which unlike units inflate
	}
	var left mat.Dense
	left.Mul(cross.T(), solved)
	left.Sub(joint.SliceSym(k, n), &left)
	for a := range n - k {
		slopes = append(slopes, mat.Col(nil, a, solved))
		residual = append(residual, mat.Row(nil, a, &left))
	}
	return slopes, residual
}
