package gformula

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// A shard is crowded if its covariate patterns average crowdedPattern people. There,
	// a mean of at most countedTerms terms is cheaper to simulate by counts than by persons.
	crowdedPattern = 8
	countedTerms   = 2000
	// Persons are simulated this many at a time. It is part of what names their random streams.
	personBatch = 4096
)

// simulator splits the means between two programs. persons may be nil.
type simulator struct{ counts, persons *tape.Program }

// newSimulator simulates the counted means by counts, and the others by persons.
func (e *Evaluator) newSimulator(counted []bool, kernels *vec.Kernels) (sim simulator, err error) {
	sim.counts, err = e.compile(byCounts, func(mean int) bool { return counted[mean] }, kernels)
	if err == nil && slices.Contains(counted, false) {
		sim.persons, err = e.compile(byPerson, func(mean int) bool { return !counted[mean] }, kernels)
	}
	return sim, err
}

// simulate is Evaluate for BDF-SIM.
func (e *Evaluator) simulate(ctx context.Context, covariates *frame.Frame, draws []Draw, out []float64) error {
	r := newResampler(covariates)
	compile := e.sparse
	if r.crowded {
		compile = e.crowded
	}
	sim, err := compile()
	if err != nil {
		return err
	}
	width := e.query.Width()
	for d, draw := range draws {
		people := covariates.Counts // a design's rows are not independent, so they cannot be resampled
		if e.system.Design == nil {
			people = r.resample(draw)
		}
		if err := sim.run(ctx, covariates, people, draw, out[d*width:(d+1)*width]); err != nil {
			return err
		}
	}
	return nil
}

// run simulates one draw. people has each pattern's count in the resample.
func (sim simulator) run(ctx context.Context, covariates *frame.Frame, people []float64, draw Draw, out []float64) error {
	resampled := tape.Rows{Columns: covariates.Columns, Weights: people}
	sim.counts.Sum(resampled, []tape.Draw{{Theta: draw.Theta, Key: draw.Key.For("counts")}}, out)
	if sim.persons == nil {
		return ctx.Err()
	}
	key := draw.Key.For("persons")
	patterns := make([]int32, 0, personBatch) // of each person in the batch
	part := make([]float64, len(out))
	batch := 0
	flush := func() error {
		rows := tape.Rows{Columns: covariates.Columns, Weights: ones[:len(patterns)], Index: patterns}
		sim.persons.Sum(rows, []tape.Draw{{Theta: draw.Theta, Key: key.At(batch)}}, part)
		floats.Add(out, part)
		patterns = patterns[:0]
		batch++
		return ctx.Err()
	}
	for pattern, count := range people {
		for range int(count) {
			patterns = append(patterns, int32(pattern))
			if len(patterns) < personBatch {
				continue
			}
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

var ones = slices.Repeat([]float64{1}, personBatch)
