// Package masking fits an external table as if it lacked its confounders: by the
// main table's own likelihood, with the bias parameters held at their estimates.
//
// If the two tables are of one population, this estimate and the main table's have
// the same limit however wrong the models are. The ordinary external estimate has
// that limit only if they are right, so the difference between the two measures the
// error that a wrong model leaves in the main table's estimate.
package masking

import (
	"cmp"
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
)

// flatInflation widens the prior of the other parameters until it moves no estimate.
const flatInflation = 1e5

// Fit takes a table that has every variable, and its models' fits with their quadrature
// rule. It returns nil if the masked likelihood has no clear maximum.
func Fit(ctx context.Context, whole *likelihood.Table, fits []prior.Fit, nodes int, hidden []string) (*prior.MaskedFit, error) {
	system, columns, err := whole.System.Hide(hidden)
	if err != nil {
		return nil, err
	}
	t, err := likelihood.NewTable(system, whole.Frame.Select(columns), whole.Kernels)
	if err != nil {
		return nil, err
	}
	system = t.System
	start := startingPrior(system, fits)
	post, err := posterior.New(system, start, t.Kernels)
	if err != nil {
		return nil, err
	}
	post.Patterns = int64(t.Frame.Len())
	evaluate := func(nodes int, thetas, out []float64) error {
		return cmp.Or(ctx.Err(), evaluateTogether(t, nodes, thetas, out))
	}
	g, err := post.FindCut(evaluate, t.Meat)
	if invalid.Is(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	fit, kept := describe(system, g, hidden)
	if kept == nil {
		return nil, nil
	}
	fit.Rows = int64(t.Frame.Total())
	masked, err := post.GivenBias(evaluate, g.Nodes, g.Origin)
	if invalid.Is(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return fit, addShift(fit, table{whole, nodes}, table{t, g.Nodes}, start, masked, kept)
}

func startingPrior(system *model.System, fits []prior.Fit) *prior.Prior {
	p := &prior.Prior{}
	for k, m := range system.Models {
		fit := fits[k].InTheta(m)
		block := prior.Block{Covariance: fit.Covariance}
		for i, parameter := range m.Parameters() {
			inflation := flatInflation
			if parameter.Bias {
				inflation = 1
			}
			block.Mean = append(block.Mean, *fit.Coefficients[i].Estimate)
			block.Inflation = append(block.Inflation, inflation)
		}
		p.Blocks = append(p.Blocks, block)
	}
	return p
}

// describe keeps the parameters that were estimated, and whose estimates are near normal.
func describe(system *model.System, g *posterior.Geometry, hidden []string) (_ *prior.MaskedFit, kept []int) {
	doubtful := slices.Concat(g.Cut.Sparse, g.Cut.Empty)
	fit := &prior.MaskedFit{Unmeasured: hidden}
	var root [][]float64 // by parameter
	for i, p := range system.Parameters {
		if p.Bias || slices.Contains(doubtful, i) {
			continue
		}
		kept = append(kept, i)
		fit.Coefficients = append(fit.Coefficients, prior.NewMaskedCoefficient(p, g.Origin[i]))
		var row []float64
		for _, axis := range g.Axes[g.Soft:] {
			row = append(row, axis[i])
		}
		root = append(root, row)
	}
	for _, first := range root {
		var row []float64
		for _, second := range root {
			row = append(row, floats.Dot(first, second))
		}
		fit.Covariance = append(fit.Covariance, row)
	}
	return fit, kept
}

// table is a likelihood with its quadrature rule.
type table struct {
	*likelihood.Table
	nodes int
}
