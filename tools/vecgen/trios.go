package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// trio is the number of sums that share each load of a column.
const trio = 3

// headers returns the bases of the slices in a [][]float64 parameter of that length.
func headers(parameter string) (bases [trio]reg.Register) {
	list := sliceBase(parameter)
	for j := range bases {
		bases[j] = build.GP64()
		build.MOVQ(operand.Mem{Base: list, Disp: j * sliceHeader}, bases[j])
	}
	return bases
}

func linear3(m isa) {
	m.unroll = 4
	m.begin("linear3", "dst, columns [][]float64, coefficients []float64, rows int")
	dst := headers("dst")
	columns := sliceBase("columns")
	count := sliceLen("columns")
	coefficients := sliceBase("coefficients")

	loop("rows", build.Load(build.Param("rows"), build.GP64()), m.width*m.unroll, func(row reg.Register) {
		header, next := build.GP64(), build.GP64()
		build.MOVQ(columns, header)
		build.MOVQ(coefficients, next)
		var sums [trio]value
		for j := range sums {
			sums[j] = m.each(func(_ int, r reg.VecVirtual) { build.VBROADCASTSD(operand.Mem{Base: next, Disp: 8 * j}, r) })
		}
		loop("columns", count, 1, func(reg.Register) {
			column := build.GP64()
			build.MOVQ(operand.Mem{Base: header}, column)
			build.ADDQ(operand.U8(sliceHeader), header)
			build.ADDQ(operand.U8(8*trio), next)
			var c [trio]value
			for j := range c {
				c[j] = m.broadcast(operand.Mem{Base: next, Disp: 8 * j})
			}
			for i := range m.unroll {
				x := m.register()
				build.VMOVUPD(m.at(column, row, i), x)
				for j := range sums {
					build.VFMADD231PD(x, c[j][i], sums[j][i])
				}
			}
		})
		for j := range sums {
			m.store(sums[j], dst[j], row)
		}
	})
	end()
}

func dots3(m isa) {
	m.unroll = lanes / m.width
	m.begin("dots3", "x, columns [][]float64, sums []float64, rows int")
	x := headers("x")
	rows := build.Load(build.Param("rows"), build.GP64())
	largest := 1 // the columns whose sums fit in the registers together
	if m.width == avx512.width {
		largest = 3
	}
	inGroups(largest, trio, func(label string, size int, header, sums reg.Register) {
		dotsGroup(m, label, size, x[:], rows, header, sums)
	})
	end()
}

// inGroups takes the columns in groups, largest first, so that independent sums
// hide the latency of each other's additions.
func inGroups(largest, sumsPerColumn int, emit func(label string, size int, header, sums reg.Register)) {
	header := sliceBase("columns")
	left := sliceLen("columns")
	sums := sliceBase("sums")
	for size := largest; size >= 1; size-- {
		label := fmt.Sprintf("group%d", size)
		build.Label(label)
		build.CMPQ(left, operand.U8(size))
		build.JLT(operand.LabelRef(label + "_done"))
		emit(label+"_rows", size, header, sums)
		build.ADDQ(operand.U32(size*sliceHeader), header)
		build.ADDQ(operand.U32(size*sumsPerColumn*lanes*8), sums)
		build.SUBQ(operand.U8(size), left)
		build.JMP(operand.LabelRef(label))
		build.Label(label + "_done")
	}
}
