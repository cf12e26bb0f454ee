package comparator

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
)

const (
	resamples = 200
	// Each goroutine takes this many at a time.
	resamplesInTask = 25
)

// frequentist is a naive estimate, less the mean over the main table of a bias for each pattern.
type frequentist struct {
	*result.Estimate
	naive *naive
	// effect is its place in the naive estimator's plan.
	effect int
	bias   []float64
}

// bootstrap fills in the estimates and their percentile intervals. All use the
// same resamples, and the external table is held fixed. progress may be nil.
func bootstrap(ctx context.Context, main *frame.Frame, key random.Key, methods []frequentist, progress inference.Progress) error {
	var own []float64
	var defined []frequentist
	for k, x := range estimateAll(ctx, methods, main.Counts, key.At(0)) {
		if math.IsNaN(x) {
			methods[k].Undefined = "a model has no maximum likelihood estimate in the main table, which is separated"
			continue
		}
		own = append(own, x)
		defined = append(defined, methods[k])
	}
	methods = defined
	if methods == nil {
		return ctx.Err()
	}

	resampled := make([][]float64, resamples)
	var done atomic.Int64
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for first := 0; first < resamples; first += resamplesInTask {
		group.Go(func() error {
			return inference.Protect(func() error {
				for i := first; i < first+resamplesInTask && ctx.Err() == nil; i++ {
					counts, stream := slices.Clone(main.Counts), key.At(1+i).Stream()
					stream.Multinomial(counts, main.Total(), counts)
					resampled[i] = estimateAll(ctx, methods, counts, key.At(1+i))
					if progress != nil {
						progress(inference.PhaseFits, done.Add(1), resamples)
					}
				}
				return ctx.Err()
			})
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for k, m := range methods {
		var values []float64
		for _, one := range resampled {
			values = append(values, one[k])
		}
		m.setPercentiles(own[k], values)
	}
	return nil
}

// estimateAll gives each method's estimate with these counts for the main table's patterns, or NaN if its fit fails.
func estimateAll(ctx context.Context, methods []frequentist, counts []float64, key random.Key) []float64 {
	sums := map[*naive][]float64{} // nil where the fit failed
	estimates := make([]float64, len(methods))
	for k, m := range methods {
		if _, seen := sums[m.naive]; !seen {
			sums[m.naive], _ = m.naive.estimate(ctx, counts, key)
		}
		estimates[k] = math.NaN()
		if own := sums[m.naive]; own != nil {
			estimates[k] = m.naive.plan.Value(&m.naive.plan.Effects[m.effect], own)
		}
		if m.bias != nil {
			estimates[k] -= floats.Dot(counts, m.bias) / floats.Sum(counts)
		}
	}
	return estimates
}

func (m frequentist) setPercentiles(estimate float64, resampled []float64) {
	m.Estimate.Estimate = result.Number(estimate)
	resampled = slices.DeleteFunc(resampled, math.IsNaN)
	if len(resampled) < resamples {
		m.Warnings = append(m.Warnings, fmt.Sprintf("%d of %d resamples were separated, and are left out of the interval.", resamples-len(resampled), resamples))
	}
	if len(resampled) >= resamples/2 {
		i := diagnostics.Describe(resampled)
		m.Lower, m.Upper = result.Number(i.Lower), result.Number(i.Upper)
	}
}
