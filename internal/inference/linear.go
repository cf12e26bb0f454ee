package inference

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// The closed form is differenced over this share of an axis. A simulation is
	// differenced over a whole one, to stand out from its noise.
	linearStep = 1e-3
	// averagingDraws measure the error of averaging over the rows, to within 5% of itself.
	averagingDraws = 200
	// Z975 is the normal distribution's 97.5% quantile.
	Z975 = 1.959963984540054
)

// Linear is an effect to first order in θ: on the log scale for a ratio that is
// positive, and otherwise on its own.
type Linear struct {
	Value float64
	// Slopes has its change along each axis.
	Slopes []float64
	// Averaging is the variance that comes from the main table's covariates.
	Averaging float64
	Log       bool
}

// SD takes the axes to be a root of θ's covariance.
func (l Linear) SD() float64 { return math.Sqrt(floats.Dot(l.Slopes, l.Slopes) + l.Averaging) }

// Interval returns the estimate and its normal 95% interval, on the effect's own scale.
func (l Linear) Interval() (estimate, lower, upper float64) {
	estimate, lower, upper = l.Value, l.Value-Z975*l.SD(), l.Value+Z975*l.SD()
	if l.Log {
		return vec.Exp(estimate), vec.Exp(lower), vec.Exp(upper)
	}
	return estimate, lower, upper
}

// OnScale puts a value of the effect on the scale of the linearisation.
func (l Linear) OnScale(x float64) float64 {
	if l.Log {
		return vec.Log(x)
	}
	return x
}

// Linearise expands each of a plan's effects about θ, along some axes.
func (p *Problem) Linearise(ctx context.Context, plan *estimand.Plan, theta []float64, axes [][]float64) ([]Linear, error) {
	linear, err := p.Slopes(ctx, plan, theta, axes)
	if err != nil {
		return nil, err
	}
	resampled, err := p.resampledSums(ctx, plan, theta)
	if err != nil {
		return nil, err
	}
	for i, l := range linear {
		values := each(resampled, func(sums []float64) float64 { return l.OnScale(plan.Value(&plan.Effects[i], sums)) })
		linear[i].Averaging = stat.Variance(values, nil)
	}
	return linear, nil
}

// Slopes is Linearise without the variance of averaging.
func (p *Problem) Slopes(ctx context.Context, plan *estimand.Plan, theta []float64, axes [][]float64) ([]Linear, error) {
	centre, err := p.PlugIn(ctx, plan.Query, theta)
	if err != nil {
		return nil, err
	}
	step := linearStep
	if plan.Query.Method == gformula.Simulation {
		step = 1
	}
	moved, err := p.sumsAlong(ctx, plan, theta, axes, step)
	if err != nil {
		return nil, err
	}

	linear := make([]Linear, len(plan.Effects))
	for i := range linear {
		e, l := &plan.Effects[i], &linear[i]
		l.Log = e.Scale != result.Difference && plan.Value(e, centre) > 0
		value := func(sums []float64) float64 { return l.OnScale(plan.Value(e, sums)) }
		l.Value = value(centre)
		for pair := range slices.Chunk(each(moved, value), 2) {
			l.Slopes = append(l.Slopes, (pair[0]-pair[1])/(2*step))
		}
	}
	return linear, nil
}

// sumsAlong evaluates a plug-in at a step up and then down each axis. All have the same random numbers.
func (p *Problem) sumsAlong(ctx context.Context, plan *estimand.Plan, theta []float64, axes [][]float64, step float64) ([][]float64, error) {
	if len(axes) == 0 {
		return nil, nil
	}
	var thetas []float64
	for _, axis := range axes {
		for _, by := range []float64{step, -step} {
			thetas = append(thetas, floats.AddScaledTo(make([]float64, len(theta)), theta, by, axis)...)
		}
	}
	q := plan.Query
	q.PlugIn = true
	key := random.Seed(p.Settings.Seed).For("linear")
	sums, err := (&summer{Problem: p, sample: plan.Sample}).meansWithKeys(ctx, &q, thetas, slices.Repeat([]uint64{uint64(key)}, 2*len(axes)))
	return slices.Collect(slices.Chunk(sums, q.Width())), err
}

// resampledSums evaluates a query many times at one θ, as it would be for as many draws.
func (p *Problem) resampledSums(ctx context.Context, plan *estimand.Plan, theta []float64) ([][]float64, error) {
	return p.drawnSums(ctx, &plan.Query, plan.Sample, theta, slices.Repeat(theta, averagingDraws), random.Seed(p.Settings.Seed).For("resampled"))
}

// drawnSums evaluates a query for some draws about a centre, each with the error of averaging over the rows.
func (p *Problem) drawnSums(ctx context.Context, q *gformula.Query, sample gformula.Sample, centre, thetas []float64, key random.Key) ([][]float64, error) {
	averaging, err := p.newAveragingError(ctx, q, sample, centre)
	if err != nil {
		return nil, err
	}
	all, err := (&summer{Problem: p, sample: sample}).means(ctx, q, thetas, key, 0)
	sums := slices.Collect(slices.Chunk(all, q.Width()))
	for d, one := range sums {
		averaging.add(one, key.At(d))
	}
	return sums, err
}
