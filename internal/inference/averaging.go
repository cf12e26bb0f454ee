package inference

import (
	"context"
	"encoding/json"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// maxDesignMeans bounds the means, over all subgroups, whose covariance a design must give.
const maxDesignMeans = 2000

// averagingError is the error of the g-formula's average over the main table's rows. Usually
// they are resampled for each draw. Those of a design are instead held fixed, and so are those
// of a sample, which could miss the few that matter. Each draw's means then get a normal error with
// the whole table's linearised covariance: that of Σ w·(m_i - m̄)/Σ w, where m_i is row i's own mean.
type averagingError struct {
	query *gformula.Query
	// root has a row for each mean of each group.
	root [][]float64
}

// newAveragingError takes the covariance at θ. It returns nil if the rows are resampled.
func (p *Problem) newAveragingError(ctx context.Context, q *gformula.Query, sample gformula.Sample, theta []float64) (*averagingError, error) {
	if p.System.Design == nil && sample.Thinning == 0 {
		return nil, nil
	}
	exact := p.preferClosedForm(*q)
	sums, err := p.PlugIn(ctx, exact, theta)
	if err != nil {
		return nil, err
	}
	exact.Sums = sums
	covarianceOf := p.covarianceUnderDesign
	if p.System.Design == nil {
		covarianceOf = p.covarianceOfIndependentRows
	}
	covariance, err := covarianceOf(ctx, &exact, theta)
	if err != nil {
		return nil, err
	}
	return &averagingError{query: q, root: sandwich.Root(covariance)}, nil
}

func (p *Problem) covarianceUnderDesign(ctx context.Context, q *gformula.Query, theta []float64) (*mat.SymDense, error) {
	influence, err := gformula.CompileInfluence(p.System, q, q.Sums, p.Kernels)
	if err != nil {
		return nil, err
	}
	return p.gatherMeat(ctx, len(q.Groups)*len(q.Means), func(meat *sandwich.Meat, index int, shard *frame.Frame) {
		influence.AddTo(meat, shard, theta, random.Seed(0).For("influence").At(index))
	})
}

func (p *Problem) covarianceOfIndependentRows(ctx context.Context, q *gformula.Query, theta []float64) (*mat.SymDense, error) {
	text, err := json.Marshal(q)
	if err != nil {
		return nil, err
	}
	size := len(q.Groups) * len(q.Means)
	triangle := make([]float64, sandwich.TriangleSize(size))
	err = (&summer{Problem: p}).sum(ctx, compute.Task{Thetas: theta, Query: string(text), Keys: []uint64{0}, Meat: true}, triangle)
	return sandwich.Unpack(triangle, size), err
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
