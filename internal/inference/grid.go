package inference

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/gformula"
)

// Simulating a count or a measurement takes a draw for each person. In a table of counted
// rows it is far cheaper to sum over a grid of its values, or to deal the people among them.

const (
	leastGrid = 16
	// A term of a sum is taken to cost as much as this many simulated people.
	peopleForTerm = 8
)

// sumPays reports whether a mean's sum is cheaper than simulating each person.
func (p *Problem) sumPays(mean gformula.Mean) bool {
	shape, err := gformula.Describe(p.System, mean)
	return err == nil && shape.Obstacle == "" && shape.Terms <= gformula.MaxTerms && peopleForTerm*shape.Terms*float64(p.Patterns) <= float64(p.Rows)
}

// gridPays is sumPays for a mean that needs a grid, with one of some size.
func (p *Problem) gridPays(mean gformula.Mean, size int) bool {
	mean.Grid, mean.Nodes = size, plugInNodes
	shape, err := gformula.Describe(p.System, mean)
	return err == nil && shape.Gridded && p.sumPays(mean)
}

// chooseGrid doubles a mean's grid until that no longer matters, and keeps the larger for draws
// beyond the trial's. It leaves the mean with none if that does not pay, or the sum does not settle.
func (p *Problem) chooseGrid(mean *gformula.Mean, try trial) error {
	for size := leastGrid; 2*size <= gformula.MaxGrid && p.gridPays(*mean, 2*size); size *= 2 {
		coarse, fine := *mean, *mean
		coarse.Grid, coarse.Nodes = size, plugInNodes
		fine.Grid, fine.Nodes = 2*size, plugInNodes
		q := gformula.Query{Method: gformula.ClosedForm, Groups: []string{""}, Means: []gformula.Mean{coarse, fine}}
		sums, err := try(q)
		if err != nil {
			return err
		}
		if change, allowed := changeOnDoubling(q, sums); change <= allowed {
			mean.Grid = fine.Grid
			return nil
		}
	}
	return nil
}

// chooseDealing lets a simulated mean deal people among the values of an accurate sum, if that pays.
func (p *Problem) chooseDealing(mean *gformula.Mean, try trial) error {
	dealt := *mean
	dealt.Nodes = 2
	if !p.sumPays(dealt) {
		return nil
	}
	obstacle, err := p.chooseNodes(&dealt, try)
	dealt.Nodes *= 2 // the rule must give a person's variance too
	dealt.Dealt = true
	if err == nil && obstacle == "" && p.sumPays(dealt) {
		*mean = dealt
	}
	return err
}

// onGrid evaluates a plug-in whose means need a grid, if that pays and settles. Otherwise it returns nil.
func (p *Problem) onGrid(ctx context.Context, q gformula.Query, theta []float64) ([]float64, error) {
	const tolerance = 1e-7
	q.Method = gformula.ClosedForm
	q.Means = slices.Clone(q.Means)
	var last []float64
	for size := leastGrid; size <= gformula.MaxGrid; size *= 2 {
		for i := range q.Means {
			q.Means[i].Grid, q.Means[i].Nodes = size, plugInNodes
		}
		if slices.ContainsFunc(q.Means, func(mean gformula.Mean) bool { return !p.sumPays(mean) }) {
			break
		}
		sums, err := p.PlugIn(ctx, q, theta)
		settled := func(a, b float64) bool { return math.Abs(a-b) <= tolerance*math.Abs(b) }
		if err != nil || last != nil && floats.EqualFunc(last, sums, settled) {
			return sums, err
		}
		last = sums
	}
	return nil, nil
}
