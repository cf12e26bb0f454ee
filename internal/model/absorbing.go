package model

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// From the first absorbing model on, a row may end early: at an absorbing event,
// or by censoring, at the first model for which it lacks a value that cannot be
// summed out. A shard has NaN for what it lacks.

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

// Reaches is 1 in the rows that have not ended before m, and 0 in the others.
func (m *Model) Reaches(b *tape.Builder, values Values) tape.Value {
	reaches := tape.One
	for _, own := range m.system.Models[:m.Index+1] {
		reaches = b.Mul(reaches, m.system.allPresent(b, values, own.censoredBy))
		if own.Absorbing && own != m {
			reaches = b.Mul(reaches, b.Sub(tape.One, own.HadEvent(b, values)))
		}
	}
	return reaches
}

// allPresent is 1 in the rows that have some variables. One that is not as observed has been given a value.
func (s *System) allPresent(b *tape.Builder, values Values, variables []int) tape.Value {
	present := tape.One
	for _, v := range variables {
		if v < s.Measured && values[v] == b.Input(v) {
			present = b.Mul(present, Present(b, values[v]))
		}
	}
	return present
}

// CompileRecorded returns a program that keeps, for each model, whether a row reaches it and has its response.
func (s *System) CompileRecorded(kernels *vec.Kernels) *tape.Program {
	b := tape.NewBuilder()
	observed := s.Observed(b)
	var keep []tape.Value
	for _, m := range s.Models {
		keep = append(keep, m.ObserveWith(b, observed, m.responseReads).Applies)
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
