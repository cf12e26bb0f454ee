package tally

import (
	"errors"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// Influence sums the powers of Weights·score over the rows, whatever their own weights.
type Influence struct {
	// Weights is by parameter.
	Weights []float64 `json:"weights"`

	Squares, Fourths float64 `json:"-"`
}

func (p *Influence) shape(s *model.System) (shape, error) {
	if len(p.Weights) != len(s.Parameters) {
		return shape{}, errors.New("it must have a weight for each parameter")
	}
	return shape{sums: 2}, nil
}

func (p *Influence) read(_ *model.System, merged []float64) {
	p.Squares, p.Fourths = merged[0], merged[1]
}

func (p *Influence) compile(*compiler) (counter, error) {
	return func(_ shard, out []float64) *scoreReader {
		buffer := make([]float64, sandwich.Block)
		return &scoreReader{add: func(block *frame.Frame, scores sandwich.Scores) {
			moves := buffer[:block.Len()]
			scores.Combine(moves, p.Weights)
			for i, move := range moves {
				square := move * move
				out[0] += float64(block.Counts[i] * square)
				out[1] += float64(block.Counts[i] * square * square)
			}
		}}
	}, nil
}
