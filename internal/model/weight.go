package model

import (
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/tape"
)

// A pattern's count says how many rows it stands for. It alone gives n, degrees
// of freedom, the Bayesian bootstrap's shapes and the size of a resample.
//
// Its weight says how much it adds to a likelihood or an average, and comes only
// from this file. It is the count times any sampling weight, scaled to a mean of 1.

// WeightOf returns the weight of some number of a pattern's rows, which need not be whole.
func (s *System) WeightOf(b *tape.Builder, rows tape.Value) tape.Value {
	if !s.Design.Weighted() {
		return rows
	}
	return b.Mul(rows, b.Div(b.Input(s.WeightColumn()), b.Const(s.Design.MeanWeight)))
}

// WeightColumn is where a shard has its sampling weights, if it has any.
func (s *System) WeightColumn() int { return s.Measured }

// LikelihoodWeight returns each pattern's weight, on a tape that runs on tape.RowsOf a frame.
func (s *System) LikelihoodWeight(b *tape.Builder) tape.Value { return s.WeightOf(b, b.Weight()) }

// LikelihoodWeights returns each pattern's weight. The caller must not change them.
func (s *System) LikelihoodWeights(f *frame.Frame) []float64 {
	if !s.Design.Weighted() {
		return f.Counts
	}
	weights := make([]float64, f.Len())
	for i, w := range f.Columns[s.WeightColumn()] {
		weights[i] = f.Counts[i] * (w / s.Design.MeanWeight)
	}
	return weights
}
