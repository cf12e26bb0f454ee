package tape

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/vec"
)

// A factor comes to the Builder as a term for each level, whose column is an indicator.
// At most one of those is not zero in a row. So a predictor looks its coefficient up, a
// gradient adds to one sum, and the cost follows the factors and not their levels.

// leastLevels is the number of columns from which that is faster than their products.
const leastLevels = 32

// A row's slot is one of these, or firstSlot plus the position of its level.
const (
	noSlot = iota
	undefinedSlot
	firstSlot
)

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
	if len(terms) < leastLevels || terms[0].Exp {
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
		if sizes[best.factor()] < leastLevels || f != nil && slices.Contains(f.levels, best.level) {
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
	s := step{op: opLookUp, stage: perDraw, args: []Value{base, b.slots(f)}, indexes: f.indexes}
	if f.times == nil {
		return b.record(s, "", 1)[0]
	}
	s.args[0] = Zero
	return b.Add(base, b.Mul(b.Mul(f.times...), b.record(s, "", 1)[0]))
}

// tally is Accumulate for a factor's terms.
func (b *Builder) tally(x Value, f *factor) {
	x = b.Mul(x, b.Mul(f.times...))
	b.steps = append(b.steps, step{op: opTally, stage: perDraw, args: []Value{x, b.slots(f)}, indexes: f.indexes})
}

// slots returns each row's slot, as the bits of a float.
func (b *Builder) slots(f *factor) Value {
	slotOf := slotFinder(f.levels)
	return b.Call(fmt.Sprint("slots", f.levels), 1, func(_ Position, out, in [][]float64) { slotOf(out[0], in[0]) }, f.of)[0]
}

// slotFinder uses a table where the levels are small whole numbers, as they nearly always are.
func slotFinder(levels []float64) func(slots, x []float64) {
	const largestTable = 1 << 13
	byLevel := map[float64]uint64{}
	var table []uint16
	for k, level := range levels {
		byLevel[level] = uint64(firstSlot + k)
		if level >= 0 && level < largestTable && level == math.Floor(level) && firstSlot+k <= math.MaxUint16 {
			table = append(table, make([]uint16, max(0, int(level)+1-len(table)))...)
			table[int(level)] = uint16(firstSlot + k)
		}
	}
	return func(slots, x []float64) {
		for i, level := range x {
			whole := int(level)
			switch {
			case uint(whole) < uint(len(table)) && float64(whole) == level:
				slots[i] = math.Float64frombits(uint64(table[whole]))
			case math.IsNaN(level):
				slots[i] = math.Float64frombits(undefinedSlot)
			default:
				slots[i] = math.Float64frombits(byLevel[level])
			}
		}
	}
}

// lookUpRows sets dst to base plus each row's entry of a table.
func lookUpRows(dst, base, slots, table []float64) {
	for i := 0; i+4 <= len(dst); i += 4 {
		d, b, s := (*[4]float64)(dst[i:]), (*[4]float64)(base[i:]), (*[4]float64)(slots[i:])
		d[0] = b[0] + table[math.Float64bits(s[0])]
		d[1] = b[1] + table[math.Float64bits(s[1])]
		d[2] = b[2] + table[math.Float64bits(s[2])]
		d[3] = b[3] + table[math.Float64bits(s[3])]
	}
}

// tallyRows adds each of x to the sum for its slot. Four lanes keep a run of one level from waiting on itself.
func tallyRows(x, slots, sums []float64) {
	for i := 0; i+4 <= len(x); i += 4 {
		v, s := (*[4]float64)(x[i:]), (*[4]float64)(slots[i:])
		sums[math.Float64bits(s[0])*vec.Lanes] += v[0]
		sums[math.Float64bits(s[1])*vec.Lanes+1] += v[1]
		sums[math.Float64bits(s[2])*vec.Lanes+2] += v[2]
		sums[math.Float64bits(s[3])*vec.Lanes+3] += v[3]
	}
}
