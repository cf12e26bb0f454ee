package main

import (
	"fmt"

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
	columns, count, coefficients := sliceBase("columns"), sliceLen("columns"), sliceBase("coefficients")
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

// dots takes the columns in groups, largest first, so that independent sums
// hide the latency of each other's additions.
func dots(m isa) {
	m.unroll = lanes / m.width
	m.begin("dots", "x []float64, columns [][]float64, sums []float64")
	x, rows := sliceBase("x"), sliceLen("x")
	header, left, sums := sliceBase("columns"), sliceLen("columns"), sliceBase("sums")

	for size := 12 / m.unroll; size >= 1; size-- {
		label := fmt.Sprintf("group%d", size)
		build.Label(label)
		build.CMPQ(left, operand.U8(size))
		build.JLT(operand.LabelRef(label + "_done"))
		dotsGroup(m, label+"_rows", size, x, rows, header, sums)
		build.ADDQ(operand.U32(size*sliceHeader), header)
		build.ADDQ(operand.U32(size*lanes*8), sums)
		build.SUBQ(operand.U8(size), left)
		build.JMP(operand.LabelRef(label))
		build.Label(label + "_done")
	}
	end()
}

func dotsGroup(m isa, label string, size int, x, rows, header, sums reg.Register) {
	slot := func(k, i int) operand.Mem { return operand.Mem{Base: sums, Disp: 8 * (k*lanes + i*m.width)} }
	columns, partial := make([]reg.Register, size), make([]value, size)
	for k := range size {
		columns[k] = build.GP64()
		build.MOVQ(operand.Mem{Base: header, Disp: k * sliceHeader}, columns[k])
		partial[k] = m.each(func(i int, r reg.VecVirtual) { build.VMOVUPD(slot(k, i), r) })
	}
	loop(label, rows, lanes, func(row reg.Register) {
		v := m.load(x, row)
		for k := range size {
			for i := range v {
				build.VFMADD231PD(m.at(columns[k], row, i), v[i], partial[k][i])
			}
		}
	})
	for k := range size {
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
