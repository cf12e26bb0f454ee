package tape

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/vec"
)

// A row's slot is one of these, or firstSlot plus the position of its level.
const (
	noSlot = iota
	undefinedSlot
	firstSlot
)

// slots returns two vectors of whole numbers, held as the bits of floats. The first has the rows'
// slots. At the start of each stride, the second has the rows in that and the following
// strides that are all of one level, or 0 if it is mixed. Only the first of those rows has a slot.
func (b *Builder) slots(f *factor) []Value {
	ascending := slices.Sorted(slices.Values(f.levels))
	byRank := make([]int, len(ascending))
	for k, level := range f.levels {
		rank, _ := frame.Rank(ascending, level)
		byRank[rank] = firstSlot + k
	}
	slotOf := func(level float64) float64 {
		rank, found := frame.Rank(ascending, level)
		switch {
		case found:
			return hold(byRank[rank])
		case math.IsNaN(level):
			return hold(undefinedSlot)
		}
		return hold(noSlot)
	}
	return b.Call(fmt.Sprint("slots", f.levels), 2, func(_ Position, out, in [][]float64) {
		slots, runs, x := out[0], out[1], in[0]
		for from := 0; from < len(x); {
			run := leadingRun(x[from:]) / vec.Stride * vec.Stride
			runs[from], slots[from] = hold(run), slotOf(x[from])
			for i := from + 1; i < from+vec.Stride && run == 0; i++ {
				slots[i] = slotOf(x[i])
			}
			from += max(run, vec.Stride)
		}
	}, f.of)
}

func hold(n int) float64 { return math.Float64frombits(uint64(n)) }

func held(x float64) int { return int(math.Float64bits(x)) }

// leadingRun counts the values that equal the first, up to one that does not.
func leadingRun(x []float64) int {
	for i, value := range x {
		if value != x[0] {
			return i
		}
	}
	return len(x)
}

// lookUpRows sets dst to base plus each row's entry of a table.
func lookUpRows(k *vec.Kernels, dst, base, slots, runs, table []float64) {
	for from := 0; from < len(dst); {
		if run := held(runs[from]); run > 0 {
			k.Linear(dst[from:from+run], base[from:], table[held(slots[from])], nil, nil)
			from += run
			continue
		}
		d, b, s := (*[vec.Stride]float64)(dst[from:]), (*[vec.Stride]float64)(base[from:]), (*[vec.Stride]float64)(slots[from:])
		for i := 0; i < vec.Stride; i += 2 {
			d[i] = b[i] + table[held(s[i])]
			d[i+1] = b[i+1] + table[held(s[i+1])]
		}
		from += vec.Stride
	}
}

// tallyRows adds each of x to its lane of the sum for its slot, as Dots would with an indicator. ones has one column, of ones.
func tallyRows(k *vec.Kernels, x, slots, runs []float64, ones [][]float64, sums []float64) {
	for from := 0; from < len(x); {
		if run := held(runs[from]); run > 0 {
			k.Dots(x[from:from+run], ones, sums[held(slots[from])*vec.Lanes:][:vec.Lanes])
			from += run
			continue
		}
		v, s := (*[vec.Stride]float64)(x[from:]), (*[vec.Stride]float64)(slots[from:])
		for i := range vec.Lanes {
			sums[held(s[i])*vec.Lanes+i] += v[i]
			sums[held(s[i+vec.Lanes])*vec.Lanes+i] += v[i+vec.Lanes]
		}
		from += vec.Stride
	}
}
