package tape

import (
	"fmt"
	"slices"
)

// A factor comes to the Builder as a term for each level, whose column is an indicator.
// At most one of those is not zero in a row. So a predictor looks its coefficient up, a
// gradient adds to one sum, and the cost follows the factors and not their levels.

// ManyLevels is the number of columns from which that is faster than their products.
// It is fastest where rows of one level are together.
const ManyLevels = 12

// indicator says that a value is the product of times where of equals level, and 0 elsewhere.
type indicator struct {
	of    Value
	level float64
	times []Value
}

func (i indicator) factor() string { return fmt.Sprint(i.of, i.times) }

// noteProduct carries the indicators of x and y over to their product.
func (b *Builder) noteProduct(product, x, y Value) {
	if b.values[product].indicators != nil {
		return
	}
	for _, pair := range [...][2]Value{{x, y}, {y, x}} {
		for _, i := range b.values[pair[0]].indicators {
			i.times = slices.Concat(i.times, pair[1:])
			b.values[product].indicators = append(b.values[product].indicators, i)
		}
	}
}

// factor is some terms whose columns differ only in the level that they indicate.
type factor struct {
	of      Value
	times   []Value
	levels  []float64
	indexes []int
}

// findFactors takes the factors out of some terms. An interaction of two goes to the one with more levels.
func (b *Builder) findFactors(terms []Term) (others []Term, factors []*factor) {
	if len(terms) < ManyLevels || terms[0].Exp {
		return terms, nil
	}
	sizes := map[string]int{}
	for _, t := range terms {
		for _, i := range b.values[t.Column].indicators {
			sizes[i.factor()]++
		}
	}
	found := map[string]*factor{}
	for _, t := range terms {
		var best indicator
		for _, i := range b.values[t.Column].indicators {
			if sizes[i.factor()] > sizes[best.factor()] {
				best = i
			}
		}
		f := found[best.factor()]
		if sizes[best.factor()] < ManyLevels || f != nil && slices.Contains(f.levels, best.level) {
			others = append(others, t)
			continue
		}
		if f == nil {
			f = &factor{of: best.of, times: best.times}
			found[best.factor()] = f
			factors = append(factors, f)
		}
		f.levels = append(f.levels, best.level)
		f.indexes = append(f.indexes, t.Index)
	}
	return others, factors
}

// lookUp returns base plus a factor's terms.
func (b *Builder) lookUp(base Value, f *factor) Value {
	s := step{op: opLookUp, stage: perDraw, args: append([]Value{base}, b.slots(f)...), indexes: f.indexes}
	if f.times == nil {
		return b.record(s, "", 1)[0]
	}
	s.args[0] = Zero
	return b.Add(base, b.Mul(b.Mul(f.times...), b.record(s, "", 1)[0]))
}

// tally returns the step that accumulates a factor's terms.
func (b *Builder) tally(x Value, f *factor) step {
	x = b.Mul(x, b.Mul(f.times...))
	return step{op: opTally, stage: perDraw, args: slices.Concat([]Value{x}, b.slots(f), []Value{One}), indexes: f.indexes}
}
