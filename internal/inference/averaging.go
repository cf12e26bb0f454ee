package inference

import (
	"context"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// maxDesignMeans bounds the means, over all subgroups, whose covariance a design must give.
const maxDesignMeans = 2000

// averagingError is the error of the g-formula's average over rows that a design
// sampled. Independent rows are resampled for each draw. A design's are instead
// held fixed, and each draw's means get a normal error with their linearised
// covariance: that of Σ w·(m_i - m̄)/Σ w, where m_i is row i's own mean.
type averagingError struct {
	query *gformula.Query
	// root has a row for each mean of each group.
	root [][]float64
}

// newAveragingError takes the covariance at θ. It returns nil if there is no design.
func (p *Problem) newAveragingError(ctx context.Context, q *gformula.Query, theta []float64) (*averagingError, error) {
	if p.System.Design == nil {
		return nil, nil
	}
	exact := p.preferClosedForm(*q)
	sums, err := p.PlugIn(ctx, exact, theta)
	if err != nil {
		return nil, err
	}
	influence, err := gformula.CompileInfluence(p.System, &exact, sums, p.Kernels)
	if err != nil {
		return nil, err
	}
	meat, err := p.gatherMeat(ctx, len(q.Groups)*len(q.Means), func(meat *sandwich.Meat, index int, shard *frame.Frame) {
		influence.AddTo(meat, shard, theta, random.Seed(0).For("influence").At(index))
	})
	if err != nil {
		return nil, err
	}
	return &averagingError{query: q, root: sandwich.Root(meat)}, nil
}

// add perturbs one draw's sums. A nil averagingError leaves them alone.
func (a *averagingError) add(sums []float64, key random.Key) {
	if a == nil {
		return
	}
	stream := key.For("averaging").Stream()
	shifts := make([]float64, len(a.query.Groups)*len(a.query.Means))
	for _, column := range a.root {
		floats.AddScaled(shifts, stream.Normal(), column)
	}
	a.query.Shift(sums, shifts)
}
