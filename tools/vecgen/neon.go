package main

import (
	"fmt"
	"slices"

	"github.com/mmcloughlin/avo/reg"
)

// neonWidth is the number of float64s in a register.
const neonWidth = 2

// neon is arm64's instruction set, with the number of registers that one value
// spans. That is even, since registers are loaded and stored in pairs.
type neon struct {
	*neonFile
	unroll int
}

// rows is the number of elements in a value.
func (m neon) rows() int { return neonWidth * m.unroll }

func (m neon) each(emit func(i int, dst reg.VecVirtual)) value {
	v := make(value, m.unroll)
	for i := range v {
		v[i] = m.register()
		emit(i, v[i])
	}
	return v
}

func (m neon) repeat(r reg.VecVirtual) value { return slices.Repeat(value{r}, m.unroll) }

// broadcast reads the float64 that pointer points at, and advances pointer past it.
func (m neon) broadcast(pointer general) value {
	r := m.register()
	m.emit(text("VLD1R.P 8("+string(pointer)+"), [V%d.D2]"), r)
	return m.repeat(r)
}

// scalar broadcasts a float64 parameter.
func (m neon) scalar(parameter string) value {
	r := m.register()
	m.emit(text("FMOVD "+m.argument(parameter)+", F%d"), r)
	m.emit(text("VDUP V%[1]d.D[0], V%[1]d.D2"), r)
	return m.repeat(r)
}

func (m neon) constant(name string) value {
	r := m.register()
	m.loadConstant(r, m.constantOffset(name))
	return m.repeat(r)
}

func (m neon) element(array string, index int) value {
	return m.constant(fmt.Sprintf("%s[%d]", array, index))
}

// load reads the run that starts at pointer[first].
func (m neon) load(pointer general, first int) value {
	v := m.each(func(int, reg.VecVirtual) {})
	for i := 0; i < len(v); i += 2 {
		m.emit(text("FLDPQ "+pointer.at(first+neonWidth*i)+", (F%d, F%d)"), v[i], v[i+1])
	}
	return v
}

func (m neon) store(v value, pointer general, first int) {
	for i := 0; i < len(v); i += 2 {
		m.emit(text("FSTPQ (F%d, F%d), "+pointer.at(first+neonWidth*i)), v[i], v[i+1])
	}
}

func (m neon) copy(v value) value {
	return m.each(func(i int, dst reg.VecVirtual) { m.move(dst, v[i]) })
}

func (m neon) binary(op encoding, a, b value) value {
	return m.each(func(i int, dst reg.VecVirtual) { m.emit(op, dst, a[i], b[i]) })
}

func (m neon) add(a, b value) value { return m.binary(fadd, a, b) }
func (m neon) sub(a, b value) value { return m.binary(fsub, a, b) }
func (m neon) mul(a, b value) value { return m.binary(fmul, a, b) }
func (m neon) div(a, b value) value { return m.binary(fdiv, a, b) }

// FMAX and FMIN treat NaN and the sign of zero otherwise.
func (m neon) max(a, b value) value { return m.choose(b, less, a, a, b) }
func (m neon) min(a, b value) value { return m.choose(a, less, b, a, b) }

func (m neon) and(a, b value) value     { return m.binary(bitwiseAnd, a, b) }
func (m neon) or(a, b value) value      { return m.binary(bitwiseOr, a, b) }
func (m neon) addBits(a, b value) value { return m.binary(integerAdd, a, b) }

func (m neon) unary(op encoding, x value) value {
	return m.each(func(i int, dst reg.VecVirtual) { m.emit(op, dst, x[i]) })
}

func (m neon) sqrt(x value) value                   { return m.unary(fsqrt, x) }
func (m neon) shiftLeft(x value, bits uint8) value  { return m.unary(shiftBy("VSHL", bits), x) }
func (m neon) shiftRight(x value, bits uint8) value { return m.unary(shiftBy("VUSHR", bits), x) }

// mulAdd gives p new registers, since FMLA overwrites the addend. A p that is
// carried round a loop therefore needs addMul.
func (m neon) mulAdd(p, x, c value) value {
	for i := range p {
		sum := m.register()
		m.move(sum, c[i])
		m.emit(fmla, sum, p[i], x[i])
		p[i] = sum
	}
	return p
}

func (m neon) addMul(sum, a, b value) value {
	for i := range sum {
		m.emit(fmla, sum[i], a[i], b[i])
	}
	return sum
}

func (m neon) choose(a value, predicate uint8, b, yes, no value) value {
	var mask value
	switch predicate {
	case equal:
		mask = m.binary(fcmeq, a, b)
	case less:
		mask = m.binary(fcmgt, b, a)
	case lessEqual:
		mask = m.binary(fcmge, b, a)
	case unordered:
		mask = m.and(m.binary(fcmeq, a, a), m.binary(fcmeq, b, b))
		yes, no = no, yes
	default:
		panic(fmt.Sprint("NEON has no predicate ", predicate))
	}
	for i := range mask {
		m.emit(bitwiseSelect, mask[i], yes[i], no[i])
	}
	return mask
}

func (m neon) overRows(k signature, body func(r run)) {
	m.begin(k.name, k.parameters())
	pointers := map[string]general{}
	scalars := map[string]value{}
	for _, name := range k.slices {
		pointers[name] = m.integer(name + "_base")
	}
	for _, name := range k.scalars {
		scalars[name] = m.scalar(name)
	}
	m.loop("rows", m.integer(k.slices[0]+"_len"), m.rows(), func() {
		body(run{
			in:      func(name string) value { return m.load(pointers[name], 0) },
			out:     func(name string, v value) { m.store(v, pointers[name], 0) },
			scalars: scalars,
		})
		for _, name := range k.slices {
			m.advance(m.rows(), pointers[name])
		}
	})
	m.end()
}
