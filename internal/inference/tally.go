package inference

import (
	"context"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/tally"
)

// Tally fills in some parts' answers for the main table at θ.
func (p *Problem) Tally(ctx context.Context, nodes int, theta []float64, parts ...tally.Part) error {
	var additive []tally.Part
	var gathered []*tally.Moments
	for _, part := range parts {
		if moments, ok := part.(*tally.Moments); ok && p.System.Design != nil {
			gathered = append(gathered, moments)
		} else {
			additive = append(additive, part)
		}
	}
	round := func(request string, size int) ([]float64, error) {
		answers := make([]float64, p.Shards*size)
		return answers, p.Workers.Run(ctx, &compute.Task{Thetas: theta, Nodes: nodes, Tally: request}, answers)
	}
	if err := tally.Ask(p.System, p.Shards, maxAnswerValues/p.Shards, round, additive...); err != nil || gathered == nil {
		return err
	}

	gatherer, err := tally.NewGatherer(p.System, nodes, p.Kernels, theta, gathered...)
	if err != nil {
		return err
	}
	if err := p.gather(ctx, func(_ int, shard *frame.Frame) (func(), error) { return gatherer.Count(shard) }); err != nil {
		return err
	}
	gatherer.Finish()
	return nil
}

// EvenlySpaced fetches at most some number of the main table's patterns.
func (p *Problem) EvenlySpaced(ctx context.Context, most int) (*frame.Frame, error) {
	unused := make([]float64, len(p.System.Parameters))
	lengths := &tally.Lengths{}
	if err := p.Tally(ctx, 0, unused, lengths); err != nil {
		return nil, err
	}
	sample := tally.NewSample(lengths.Patterns, most)
	if err := p.Tally(ctx, 0, unused, sample); err != nil {
		return nil, err
	}
	return sample.Rows, nil
}
