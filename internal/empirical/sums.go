package empirical

import (
	"math"
	"math/big"
)

// Sums adds up each function over the rows, in at most one pass. The sums are
// exact until a last rounding, and NaN if they overflow.
func (s *Sample) Sums(functions ...func(x float64) float64) ([]float64, error) {
	sums := make([]exactSum, len(functions))
	err := s.each(func(x, count float64) {
		for k, f := range functions {
			sums[k].addProduct(f(x), count)
		}
	})
	totals := make([]float64, len(sums))
	for k := range sums {
		totals[k] = sums[k].total()
	}
	return totals, err
}

// exactSum is an expansion in Shewchuk's sense: its parts ascend, share no bits, and add up to the sum.
type exactSum struct {
	parts      []float64
	overflowed bool
}

func (s *exactSum) addProduct(x, y float64) {
	product := float64(x * y)
	s.add(product)
	s.add(math.FMA(x, y, -product))
}

func (s *exactSum) add(x float64) {
	if x == 0 || s.overflowed {
		return
	}
	kept := s.parts[:0]
	for _, part := range s.parts {
		sum := x + part
		virtual := sum - x
		lost := (x - (sum - virtual)) + (part - virtual)
		if lost != 0 {
			kept = append(kept, lost)
		}
		x = sum
	}
	kept = append(kept, x)
	s.parts = kept
	s.overflowed = math.IsNaN(x) || math.IsInf(x, 0)
}

func (s *exactSum) total() float64 {
	if s.overflowed {
		return math.NaN()
	}
	sum := new(big.Rat)
	for _, part := range s.parts {
		sum.Add(sum, new(big.Rat).SetFloat64(part))
	}
	total, _ := sum.Float64()
	return total
}
