package main

import (
	"strings"

	"github.com/mmcloughlin/avo/reg"
)

// These equal vec.Lanes and vec.Stride.
const (
	lanes  = 16
	stride = 32
)

// value is a run of consecutive elements, held in registers.
type value []reg.VecVirtual

// Predicates of choose, numbered as VCMPPD has them. Only unordered holds of a NaN.
const (
	equal     = 0x00
	unordered = 0x03
	less      = 0x11
	lessEqual = 0x12
)

// operations is what an instruction set gives to the elementwise kernels.
type operations interface {
	// overRows emits a kernel whose loop has the given body.
	overRows(k signature, body func(r run))

	// constant and element broadcast a variable of package vec.
	constant(name string) value
	element(array string, index int) value
	copy(v value) value

	add(a, b value) value
	sub(a, b value) value
	mul(a, b value) value
	div(a, b value) value
	sqrt(x value) value
	// max and min give b when either is NaN, or both are zero.
	max(a, b value) value
	min(a, b value) value
	// mulAdd overwrites p with p·x + c, rounding once.
	mulAdd(p, x, c value) value
	// addMul overwrites sum with sum + a·b, rounding once.
	addMul(sum, a, b value) value
	// choose gives yes where predicate holds of a and b, and no elsewhere.
	choose(a value, predicate uint8, b, yes, no value) value

	// These take each element as a uint64.
	and(a, b value) value
	or(a, b value) value
	addBits(a, b value) value
	shiftLeft(x value, bits uint8) value
	shiftRight(x value, bits uint8) value
}

// machine is any instruction set, with the functions that are built from its operations.
type machine struct{ operations }

// signature names an elementwise kernel and its parameters.
type signature struct {
	name            string
	slices, scalars []string
}

func (k signature) parameters() string {
	list := strings.Join(k.slices, ", ") + " []float64"
	if k.scalars != nil {
		list += ", " + strings.Join(k.scalars, ", ") + " float64"
	}
	return list
}

// run gives a kernel's body its slices at the current rows, by parameter name.
type run struct {
	in      func(name string) value
	out     func(name string, v value)
	scalars map[string]value
}

// elementwise emits a kernel over slices, the first of which sets the length,
// and then any scalars. The body reads every input before it writes, since they
// may overlap.
func elementwise(m machine, name, slices string, body func(r run), scalars ...string) {
	m.overRows(signature{name: name, slices: strings.Split(slices, ", "), scalars: scalars}, body)
}
