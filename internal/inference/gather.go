package inference

import (
	"cmp"
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// maxGatherers bounds the shards that are in memory at once, each with its own clusters' totals.
const maxGatherers = 16

// gather passes over the main table on this process's cores, for sums whose size has no bound that workers could answer within.
// It counts several shards at once, and calls their merges one at a time in shard order, so the number of cores changes no bit.
func (p *Problem) gather(ctx context.Context, count func(index int, shard *frame.Frame) (merge func(), err error)) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(maxGatherers, runtime.GOMAXPROCS(0)))
	last := make(chan struct{})
	close(last)
	err := p.EachShard(ctx, func(index int, shard *frame.Frame) error {
		earlier, merged := last, make(chan struct{})
		last = merged
		group.Go(func() error {
			return Protect(func() error {
				merge, err := count(index, shard)
				if err != nil {
					return err
				}
				select {
				case <-earlier:
				case <-ctx.Done():
					return ctx.Err()
				}
				merge()
				close(merged)
				return nil
			})
		})
		return nil
	})
	return cmp.Or(group.Wait(), err)
}

// gatherMeat returns the variance, under the system's design, of the total of the scores that add gives for each shard.
func (p *Problem) gatherMeat(ctx context.Context, size int, add func(meat *sandwich.Meat, index int, shard *frame.Frame)) (*mat.SymDense, error) {
	whole := sandwich.NewMeat(size, p.System.Design)
	err := p.gather(ctx, func(index int, shard *frame.Frame) (func(), error) {
		own := whole.Empty()
		add(own, index, shard)
		return func() { whole.Merge(own) }, nil
	})
	if err != nil {
		return nil, err
	}
	return whole.Matrix(), nil
}
