package spline

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/empirical"
)

// Evenly returns n ≥ 2 equally spaced numbers, with both ends exact.
func Evenly(from, to float64, n int) []float64 {
	step := (to - from) / float64(n-1)
	points := make([]float64, n)
	for i := range points {
		points[i] = from + float64(float64(i)*step)
	}
	points[n-1] = to
	return points
}

// AtQuantiles places n knots so that they divide a sample into equal parts.
func AtQuantiles(x *empirical.Sample, n int) ([]float64, error) {
	return x.Quantiles(Evenly(0, 1, n+2)[1 : n+1]...)
}

// ErrTied says that ties leave no room for the knots.
var ErrTied = errors.New("too many rows share a value")

const (
	// A value is common if it has this share of the rows.
	commonShare = 0.05
	// In fewer rows than smallSample, an outer knot is at outerRank from its end.
	smallSample = 100
	outerRank   = 5
)

// Harrell places the n ≥ 3 knots of a restricted cubic spline where rms does, in
// a sample with at least n+2 distinct values. Knots that coincide become one.
func Harrell(x *empirical.Sample, n int) ([]float64, error) {
	if x.Distinct() == n+2 {
		return interiorValues(x)
	}
	first, last, err := knotsBesideCommonEnds(x)
	if err != nil {
		return nil, err
	}
	least, greatest := x.Min, x.Max
	if first != nil {
		least = math.Nextafter(first[0], math.Inf(1))
	}
	if last != nil {
		greatest = math.Nextafter(last[0], math.Inf(-1))
	}
	rest, err := x.Between(least, greatest)
	if err != nil {
		return nil, err
	}
	knots, err := rest.Quantiles(harrellProbabilities(n, n-len(first)-len(last))...)
	if err != nil {
		return nil, err
	}
	if len(distinct(knots)) < min(len(knots), 3) {
		return nil, ErrTied
	}
	if rest.Count < smallSample && (first == nil || last == nil) {
		if err := moveOuterKnots(knots, rest, first == nil, last == nil); err != nil {
			return nil, err
		}
	}
	knots = distinct(slices.Concat(first, knots, last))
	if len(knots) < 3 {
		return nil, ErrTied
	}
	return knots, nil
}

func distinct(values []float64) []float64 {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}

// harrellProbabilities gives the quantiles of the knots that are still free, out of n.
func harrellProbabilities(n, free int) []float64 {
	tail := 0.05
	switch {
	case n == 3:
		tail = 0.1
	case n > 6:
		tail = 0.025
	}
	switch free {
	case 1:
		return []float64{0.5}
	case 2:
		return []float64{0.5, 1 - tail}
	}
	return Evenly(tail, 1-tail, free)
}

// interiorValues lists all but the least and greatest of a sample's few values.
func interiorValues(x *empirical.Sample) ([]float64, error) {
	var values []float64
	for rank := 1.0; rank <= x.Count; {
		ties, err := x.Ranked(rank)
		if err != nil {
			return nil, err
		}
		values = append(values, ties[0].Value)
		rank += ties[0].Count
	}
	return values[1 : len(values)-1], nil
}

// knotsBesideCommonEnds gives a knot at the value next to each end that is common,
// as zero often is. There are none if a value between the ends is common too.
func knotsBesideCommonEnds(x *empirical.Sample) (first, last []float64, err error) {
	isCommon := func(t empirical.Tie) bool { return t.Count/x.Count >= commonShare }
	ends, err := x.Ranked(1, x.Count)
	if err != nil || !slices.ContainsFunc(ends, isCommon) {
		return nil, nil, err
	}
	// These run over the rows between the ends, too closely to step over a common value.
	ranks := Evenly(ends[0].Count+1, ends[1].Before, 1/commonShare+2)
	for i := range ranks {
		ranks[i] = math.Round(ranks[i])
	}
	between, err := x.Ranked(ranks...)
	if err != nil || slices.ContainsFunc(between, isCommon) {
		return nil, nil, err
	}
	if isCommon(ends[0]) {
		first = []float64{between[0].Value}
	}
	if isCommon(ends[1]) {
		last = []float64{between[len(between)-1].Value}
	}
	return first, last, nil
}

func moveOuterKnots(knots []float64, x *empirical.Sample, moveFirst, moveLast bool) error {
	if x.Count < outerRank {
		return ErrTied
	}
	outer, err := x.Ranked(outerRank, x.Count+1-outerRank)
	if err != nil {
		return err
	}
	if moveFirst {
		knots[0] = outer[0].Value
	}
	if moveLast {
		knots[len(knots)-1] = outer[1].Value
	}
	return nil
}
