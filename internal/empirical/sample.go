// Package empirical gives the exact quantiles and sums of a column of counted
// values, however long, in bounded memory. It passes over the column again when
// it must. No answer depends on the order of the values, or on how they are batched.
package empirical

import (
	"math"
	"slices"
)

// Pass shows visit a whole column, in batches. Each value stands for its count
// of rows, a whole number. Every call must show the same rows, or fail.
type Pass func(visit func(values, counts []float64)) error

// Sample is a column without its NaNs. One with few distinct values is held in
// memory after the first pass.
type Sample struct {
	// Count is the number of rows. Min and Max mean nothing if it is 0.
	Count, Min, Max float64

	pass Pass
	root *cell
}

// New makes one pass.
func New(pass Pass) (*Sample, error) {
	s := &Sample{Min: math.Inf(1), Max: math.Inf(-1), pass: pass, root: newCell(0, 0, 0)}
	err := s.read(func(x, count float64) {
		s.Count += count
		s.Min = min(s.Min, x)
		s.Max = max(s.Max, x)
		s.root.add(keyOf(x), count)
	})
	return s, err
}

// read makes a pass.
func (s *Sample) read(visit func(x, count float64)) error {
	return s.pass(func(values, counts []float64) {
		for i, x := range values {
			if !math.IsNaN(x) && counts[i] > 0 {
				visit(x+0, counts[i]) // adding 0 turns -0 into 0
			}
		}
	})
}

// each shows visit the rows in no particular order, from memory if it can.
func (s *Sample) each(visit func(x, count float64)) error {
	if !s.root.isExact() {
		return s.read(visit)
	}
	for key, count := range s.root.tally {
		visit(valueOf(key), count)
	}
	return nil
}

// Distinct counts the distinct values, up to a limit in the tens of thousands.
func (s *Sample) Distinct() int {
	if !s.root.isExact() {
		return maxTally
	}
	return len(s.root.tally)
}

// Between returns the rows from least to greatest, both included.
func (s *Sample) Between(least, greatest float64) (*Sample, error) {
	if least <= s.Min && s.Max <= greatest {
		return s, nil
	}
	return New(func(visit func(values, counts []float64)) error {
		value, count := make([]float64, 1), make([]float64, 1)
		return s.each(func(x, rows float64) {
			if least <= x && x <= greatest {
				value[0], count[0] = x, rows
				visit(value, count)
			}
		})
	})
}

// Quantiles are R's default, type 7, for probabilities from 0 to 1. They are NaN if there are no rows.
func (s *Sample) Quantiles(probabilities ...float64) ([]float64, error) {
	if s.Count == 0 {
		return slices.Repeat([]float64{math.NaN()}, len(probabilities)), nil
	}
	var positions, ranks []float64
	for _, p := range probabilities {
		position := 1 + float64((s.Count-1)*p)
		positions = append(positions, position)
		ranks = append(ranks, math.Floor(position), math.Ceil(position))
	}
	ranked, err := s.Ranked(ranks...)
	if err != nil {
		return nil, err
	}
	var quantiles []float64
	for i, position := range positions {
		lower, upper := ranked[2*i].Value, ranked[2*i+1].Value
		quantiles = append(quantiles, interpolate(lower, upper, position-math.Floor(position)))
	}
	return quantiles, nil
}

func interpolate(lower, upper, share float64) float64 {
	if lower == upper {
		return lower
	}
	return float64((1-share)*lower) + float64(share*upper)
}
