package fit

import (
	"context"
	"fmt"
	"time"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/posterior"
)

// A forecast times a typical piece of each phase. It is only ever shown, so no number depends on the clock.

// longSampling is how long NUTS may be expected to take before the alternative is mentioned.
const longSampling = 30 * time.Second

// forecast runs each piece twice, since the first run also compiles it.
func forecast(ctx context.Context, pieces ...inference.Typical) (total time.Duration, _ error) {
	for _, piece := range pieces {
		if err := piece.Run(ctx); err != nil {
			return 0, err
		}
		start := time.Now()
		if err := piece.Run(ctx); err != nil {
			return 0, err
		}
		total += time.Duration(piece.Times * float64(time.Since(start)))
	}
	return total, nil
}

// couldBatch reports whether NUTS is to run on a table for which the automatic choice would try the batch sampler.
func (f *Fit) couldBatch(g *posterior.Geometry) bool {
	return g.Cut == nil && !f.Problem.WantsBatch() && f.Problem.SuitsBatch()
}

// mentionBatch says, before a long run of NUTS, what the automatic choice would save.
func (f *Fit) mentionBatch(ctx context.Context, g *posterior.Geometry) error {
	if f.Logger == nil || !f.couldBatch(g) {
		return nil
	}
	byNUTS, err := forecast(ctx, f.Problem.TypicalSampling(g))
	if err != nil || byNUTS < longSampling {
		return err
	}
	byBatch, err := forecast(ctx, f.Problem.TypicalBatch(g))
	if err == nil {
		f.Logger.InfoContext(ctx, fmt.Sprintf("NUTS will take about %v to sample. With --sampler auto that would be about %v, if the posterior suits the batch sampler",
			byNUTS.Round(time.Second), max(time.Second, byBatch.Round(time.Second))), "run", f.Request.Run)
	}
	return err
}
