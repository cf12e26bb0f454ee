package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// sliceHeader is the size in bytes of one element of a [][]float64.
const sliceHeader = 24

// linear keeps a whole stride of sums in registers while it visits the columns.
func linear(m isa) {
	m.unroll = stride / m.width
	m.begin("linear", "dst, base []float64, shift float64, columns [][]float64, coefficients []float64")
	dst, base := sliceBase("dst"), sliceBase("base")
	columns := sliceBase("columns")
	count := sliceLen("columns")
	coefficients := sliceBase("coefficients")
	shift := m.scalar("shift")

	loop("rows", sliceLen("dst"), stride, func(row reg.Register) {
		sum := m.each(func(i int, r reg.VecVirtual) { build.VADDPD(m.at(base, row, i), shift[i], r) })
		header := build.GP64()
		build.MOVQ(columns, header)
		loop("columns", count, 1, func(k reg.Register) {
			column := build.GP64()
			build.MOVQ(operand.Mem{Base: header}, column)
			c := m.broadcast(operand.Mem{Base: coefficients, Index: k, Scale: 8})
			for i := range sum {
				build.VFMADD231PD(m.at(column, row, i), c[i], sum[i])
			}
			build.ADDQ(operand.U8(sliceHeader), header)
		})
		m.store(sum, dst, row)
	})
	end()
}

func dots(m isa) {
	m.unroll = lanes / m.width
	m.begin("dots", "x []float64, columns [][]float64, sums []float64")
	x := sliceBase("x")
	rows := sliceLen("x")
	inGroups(12/m.unroll, 1, func(label string, size int, header, sums reg.Register) {
		dotsGroup(m, label, size, []reg.Register{x}, rows, header, sums)
	})
	end()
}

// dotsGroup multiplies each x by each of some columns, with all the sums in registers.
func dotsGroup(m isa, label string, size int, xs []reg.Register, rows, header, sums reg.Register) {
	slot := func(k, i int) operand.Mem { return operand.Mem{Base: sums, Disp: 8 * (k*lanes + i*m.width)} }
	columns := make([]reg.Register, size)
	partial := make([]value, size*len(xs))
	for k := range columns {
		columns[k] = build.GP64()
		build.MOVQ(operand.Mem{Base: header, Disp: k * sliceHeader}, columns[k])
	}
	for k := range partial {
		partial[k] = m.each(func(i int, r reg.VecVirtual) { build.VMOVUPD(slot(k, i), r) })
	}
	loop(label, rows, lanes, func(row reg.Register) {
		for i := range m.unroll {
			x := make(value, len(xs))
			for j, base := range xs {
				x[j] = m.register()
				build.VMOVUPD(m.at(base, row, i), x[j])
			}
			for k, base := range columns {
				column := m.register()
				build.VMOVUPD(m.at(base, row, i), column)
				for j := range xs {
					build.VFMADD231PD(column, x[j], partial[k*len(xs)+j][i])
				}
			}
		}
	})
	for k := range partial {
		for i, r := range partial[k] {
			build.VMOVUPD(r, slot(k, i))
		}
	}
}

// prefetch touches each cache line of a slice.
func prefetch() {
	build.TEXT("prefetch", build.NOSPLIT, "func(x []float64)")
	build.Pragma("noescape")
	x := sliceBase("x")
	loop("lines", sliceLen("x"), 8, func(i reg.Register) { build.PREFETCHT1(operand.Mem{Base: x, Index: i, Scale: 8}) })
	build.RET()
}
