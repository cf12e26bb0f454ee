package inference

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
)

// A closed form is a smooth mean over the rows, and a sample of them errs by nearly the same
// amount at every draw. That amount is found on the whole table at a few probes, and taken out.
// What varies between the probes is the error that remains.

const (
	thinningProbes = 48
	// A sample has at least this many patterns, and is at most one in leastThinning.
	leastSampledPatterns = 1 << 14
	leastThinning        = 4
	// An error in the spread moves an interval's end by twice itself, and that end's Monte Carlo
	// error is 2.7 times the mean's. So the spread may err by this many times what the mean may.
	spreadTolerance = 1.35
)

// chooseSample returns the thinnest sample for a query on which some figures are within tolerance, or the whole table.
func (p *Problem) chooseSample(ctx context.Context, g *posterior.Geometry, q gformula.Query, figures func(sums []float64) []float64) (sample gformula.Sample, _ error) {
	thinning := int(min(compute.MaxThinning, p.Patterns/leastSampledPatterns))
	if !p.WantsBatch() || q.Method != gformula.ClosedForm || thinning < leastThinning || len(q.Groups)*len(q.Means) > compute.MaxMeatMeans {
		return sample, nil
	}
	coordinates, err := p.coordinates(g)
	if err != nil {
		return sample, err
	}
	thetas, _ := coordinates.Probes(thinningProbes, 1)
	q.PlugIn = true
	probe := func(thinning int) ([][]float64, error) {
		sums, err := (&summer{Problem: p, sample: gformula.Sample{Thinning: thinning}}).means(ctx, &q, slices.Concat(thetas...), random.Seed(0), 0)
		return slices.Collect(slices.Chunk(sums, q.Width())), err
	}
	whole, err := probe(0)
	if err != nil {
		return sample, err
	}
	for ; thinning >= leastThinning; thinning /= 2 {
		sampled, err := probe(thinning)
		if err != nil {
			return sample, err
		}
		tried, ofSpread := measureSample(&q, whole, sampled, figures)
		if max(errorOfMean(tried), ofSpread/spreadTolerance) <= p.sampleTolerance() {
			tried.Thinning = thinning
			return tried, nil
		}
	}
	return sample, nil
}

// errorOfMean is that of the shifts, which are means over the probes.
func errorOfMean(s gformula.Sample) float64 { return s.Error / math.Sqrt(thinningProbes) }

// measureSample takes the sums at each probe. ofSpread is the largest relative error in a figure's
// standard deviation: the part of the error that follows the figure. Errors are NaN if the sample misses a subgroup.
func measureSample(q *gformula.Query, whole, sampled [][]float64, figures func(sums []float64) []float64) (sample gformula.Sample, ofSpread float64) {
	sample.Shifts = make([]float64, len(q.Groups)*len(q.Means))
	for k := range whole {
		floats.AddScaled(sample.Shifts, 1/float64(len(whole)), q.Values(whole[k]))
		floats.AddScaled(sample.Shifts, -1/float64(len(whole)), q.Values(sampled[k]))
	}
	var exact, misses [][]float64
	for k := range whole {
		q.Shift(sampled[k], sample.Shifts)
		exact = append(exact, figures(whole[k]))
		misses = append(misses, figures(sampled[k]))
		floats.Sub(misses[k], exact[k])
	}
	for i := range exact[0] {
		own := func(row []float64) float64 { return row[i] }
		values, errors := each(exact, own), each(misses, own)
		// A figure that is null by construction has no spread, and only rounding to miss by.
		const rounding = 1e-13
		if stat.StdDev(errors, nil) <= rounding*floats.Norm(q.Values(whole[0]), 1) {
			continue
		}
		sample.Error = max(sample.Error, stat.StdDev(errors, nil)/stat.StdDev(values, nil))
		ofSpread = max(ofSpread, math.Abs(stat.Covariance(errors, values, nil))/stat.Variance(values, nil))
	}
	return sample, ofSpread
}
