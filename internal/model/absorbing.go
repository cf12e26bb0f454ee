package model

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// From the first absorbing model on, a row may end early: at an absorbing event,
// or by censoring, at the first model for which it lacks a value. A shard has NaN
// for what it lacks.

// MayEndEarly reports whether some rows may have no response for the model.
func (m *Model) MayEndEarly() bool { return m.Absorbing || m.LastAbsorbing() != nil }

// LastAbsorbing returns the nearest absorbing model before m, or nil.
func (m *Model) LastAbsorbing() *Model {
	for _, earlier := range slices.Backward(m.system.Models[:m.Index]) {
		if earlier.Absorbing {
			return earlier
		}
	}
	return nil
}

// applies is 1 in the rows that reach m and have its variables, and 0 elsewhere.
func (m *Model) applies(b *tape.Builder, values Values) tape.Value {
	applies := tape.One
	for _, own := range m.system.Models[:m.Index+1] {
		if !own.MayEndEarly() {
			continue
		}
		for _, v := range append(slices.Clone(own.Parents), own.Response) {
			if v != noVariable && v < m.system.Measured {
				applies = b.Mul(applies, Present(b, values[v]))
			}
		}
		if own.Absorbing && own != m {
			applies = b.Mul(applies, b.Sub(tape.One, own.HadEvent(b, values)))
		}
	}
	return applies
}

// CompileApplies returns a program that keeps each model's Observation.Applies.
func (s *System) CompileApplies(kernels *vec.Kernels) *tape.Program {
	b := tape.NewBuilder()
	observed := s.Observed(b)
	var keep []tape.Value
	for _, m := range s.Models {
		keep = append(keep, m.applies(b, observed))
	}
	return b.Compile(kernels, keep...)
}

// HadEvent is 1 where a binary response is at its second level, and 0 where it is not or is absent.
func (m *Model) HadEvent(b *tape.Builder, values Values) tape.Value {
	return b.Max(m.Y(b, values), tape.Zero) // which drops a NaN
}

// Present is 0 where x is NaN, and 1 elsewhere.
func Present(b *tape.Builder, x tape.Value) tape.Value {
	lowest := b.Const(math.Inf(-1))
	return b.Less(lowest, b.Max(x, lowest))
}
