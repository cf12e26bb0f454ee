package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// isa is an x86 instruction set, with the number of registers that one value spans.
// Spanning several interleaves their long dependency chains.
type isa struct {
	suffix string
	width  int // float64s in a register
	unroll int
}

var (
	avx512 = isa{suffix: "AVX512", width: 8, unroll: 4}
	avx2   = isa{suffix: "AVX2", width: 4, unroll: 2}
)

func (m isa) unrolled(unroll int) isa {
	m.unroll = unroll
	return m
}

func (m isa) register() reg.VecVirtual {
	if m.width == avx512.width {
		return build.ZMM()
	}
	return build.YMM()
}

func (m isa) each(emit func(i int, dst reg.VecVirtual)) value {
	v := make(value, m.unroll)
	for i := range v {
		v[i] = m.register()
		emit(i, v[i])
	}
	return v
}

func (m isa) broadcast(from operand.Op) value {
	r := m.register()
	build.VBROADCASTSD(from, r)
	v := make(value, m.unroll)
	for i := range v {
		v[i] = r
	}
	return v
}

// scalar broadcasts a float64 parameter. It is read straight from the frame,
// since a move by SSE would stall the wider registers on some processors.
func (m isa) scalar(parameter string) value {
	component, err := build.Param(parameter).Resolve()
	if err != nil {
		panic(err)
	}
	return m.broadcast(component.Addr)
}

func (m isa) constant(name string) value { return m.element(name, 0) }

func (m isa) element(array string, index int) value {
	return m.broadcast(operand.NewDataAddr(operand.Symbol{Name: "·" + array}, 8*index))
}

// at addresses register i of the run that starts at base[row].
func (m isa) at(base, row reg.Register, i int) operand.Mem {
	return operand.Mem{Base: base, Index: row, Scale: 8, Disp: 8 * m.width * i}
}

func (m isa) load(base, row reg.Register) value {
	return m.each(func(i int, dst reg.VecVirtual) { build.VMOVUPD(m.at(base, row, i), dst) })
}

func (m isa) store(v value, base, row reg.Register) {
	for i, r := range v {
		build.VMOVUPD(r, m.at(base, row, i))
	}
}

func (m isa) copy(v value) value {
	return m.each(func(i int, dst reg.VecVirtual) { build.VMOVAPD(v[i], dst) })
}

// binary computes a op b. The assembler lists operands in reverse.
func (m isa) binary(op func(...operand.Op), a, b value) value {
	return m.each(func(i int, dst reg.VecVirtual) { op(b[i], a[i], dst) })
}

func (m isa) add(a, b value) value { return m.binary(build.VADDPD, a, b) }
func (m isa) sub(a, b value) value { return m.binary(build.VSUBPD, a, b) }
func (m isa) mul(a, b value) value { return m.binary(build.VMULPD, a, b) }
func (m isa) div(a, b value) value { return m.binary(build.VDIVPD, a, b) }
func (m isa) max(a, b value) value { return m.binary(build.VMAXPD, a, b) }
func (m isa) min(a, b value) value { return m.binary(build.VMINPD, a, b) }

func (m isa) and(a, b value) value     { return m.binary(build.VANDPD, a, b) }
func (m isa) or(a, b value) value      { return m.binary(build.VORPD, a, b) }
func (m isa) addBits(a, b value) value { return m.binary(build.VPADDQ, a, b) }

func (m isa) sqrt(x value) value {
	return m.each(func(i int, dst reg.VecVirtual) { build.VSQRTPD(x[i], dst) })
}

func (m isa) shiftLeft(x value, bits uint8) value  { return m.shift(build.VPSLLQ, x, bits) }
func (m isa) shiftRight(x value, bits uint8) value { return m.shift(build.VPSRLQ, x, bits) }

func (m isa) shift(op func(...operand.Op), x value, bits uint8) value {
	return m.each(func(i int, dst reg.VecVirtual) { op(operand.U8(bits), x[i], dst) })
}

func (m isa) mulAdd(p, x, c value) value {
	for i := range p {
		build.VFMADD213PD(c[i], x[i], p[i])
	}
	return p
}

func (m isa) addMul(sum, a, b value) value {
	for i := range sum {
		build.VFMADD231PD(b[i], a[i], sum[i])
	}
	return sum
}

func (m isa) choose(a value, predicate uint8, b, yes, no value) value {
	return m.each(func(i int, dst reg.VecVirtual) {
		if m.width == avx512.width {
			mask := build.K()
			build.VCMPPD(operand.U8(predicate), b[i], a[i], mask)
			build.VMOVAPD(no[i], dst)
			build.VMOVAPD(yes[i], mask, dst)
			return
		}
		mask := m.register()
		build.VCMPPD(operand.U8(predicate), b[i], a[i], mask)
		build.VBLENDVPD(mask, yes[i], no[i], dst)
	})
}

func (m isa) overRows(k signature, body func(r run)) {
	m.begin(k.name, k.parameters())
	bases := map[string]reg.Register{}
	scalars := map[string]value{}
	for _, name := range k.slices {
		bases[name] = sliceBase(name)
	}
	for _, name := range k.scalars {
		scalars[name] = m.scalar(name)
	}
	loop("rows", sliceLen(k.slices[0]), m.width*m.unroll, func(row reg.Register) {
		body(run{
			in:      func(name string) value { return m.load(bases[name], row) },
			out:     func(name string, v value) { m.store(v, bases[name], row) },
			scalars: scalars,
		})
	})
	end()
}

// begin opens a kernel with the given Go parameters.
func (m isa) begin(name, parameters string) {
	build.TEXT(name+m.suffix, build.NOSPLIT, "func("+parameters+")")
	build.Pragma("noescape")
}

func end() {
	build.VZEROUPPER()
	build.RET()
}

func sliceBase(parameter string) reg.Register {
	return build.Load(build.Param(parameter).Base(), build.GP64())
}

func sliceLen(parameter string) reg.Register {
	return build.Load(build.Param(parameter).Len(), build.GP64())
}

// loop runs body with i = 0, step, 2·step, ... while i < limit.
func loop(label string, limit reg.Register, step int, body func(i reg.Register)) {
	i := build.GP64()
	build.XORQ(i, i)
	build.TESTQ(limit, limit)
	build.JZ(operand.LabelRef(label + "_done"))
	build.Label(label)
	body(i)
	build.ADDQ(operand.U8(step), i)
	build.CMPQ(i, limit)
	build.JLT(operand.LabelRef(label))
	build.Label(label + "_done")
}
