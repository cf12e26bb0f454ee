package model

import (
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/tape"
)

// A pattern's count says how many rows it stands for. It alone gives n, degrees
// of freedom, the Bayesian bootstrap's shapes and the size of a resample.
//
// Its weight says how much it adds to a likelihood or an average, and comes only
// from this file. Every row weighs 1, so the weight equals the count.

// WeightOf returns the weight of some number of a pattern's rows, which need not be whole.
func (s *System) WeightOf(_ *tape.Builder, rows tape.Value) tape.Value { return rows }

// LikelihoodWeight returns each pattern's weight, on a tape that runs on tape.RowsOf a frame.
func (s *System) LikelihoodWeight(b *tape.Builder) tape.Value { return s.WeightOf(b, b.Weight()) }

// LikelihoodWeights returns each pattern's weight. The caller must not change them.
func (s *System) LikelihoodWeights(f *frame.Frame) []float64 { return f.Counts }
