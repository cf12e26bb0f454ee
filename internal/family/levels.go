package family

import "github.com/bdfusion/bdf/internal/tape"

// indicators returns, for each level, whether y is its index.
func indicators(b *tape.Builder, y tape.Value, levels int) []tape.Value {
	is := make([]tape.Value, levels)
	for k := range is {
		is[k] = b.Equal(y, b.Const(float64(k)))
	}
	return is
}

// DrawLevel turns a uniform variate into the index of a level.
func DrawLevel(b *tape.Builder, probabilities []tape.Value, uniform tape.Value) tape.Value {
	index, below := tape.Zero, tape.Zero
	for _, p := range probabilities[:len(probabilities)-1] {
		below = b.Add(below, p)
		index = b.Add(index, b.Less(below, uniform))
	}
	return index
}

// cancelOffset is the intercept at which the average row's predictor is zero.
func cancelOffset(s Summary) float64 { return -s.MeanOffset }
