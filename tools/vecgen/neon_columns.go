package main

import "fmt"

// headers returns the bases of the first slices of the [][]float64 at list.
func (m neon) headers(list general, count int) (bases []general) {
	for j := range count {
		bases = append(bases, m.fetch(fmt.Sprintf("%d(%s)", j*sliceHeader, list)))
	}
	return bases
}

// addColumns adds each of the parameter columns, from a byte offset on, to each of
// some sums. next points at the coefficients, of which a column has one for each sum.
func (m neon) addColumns(sums []value, offset, next general) {
	header := m.integer("columns_base")
	m.loop("columns", m.integer("columns_len"), 1, func() {
		column := m.general()
		m.line("MOVD.P %d(%s), %s", sliceHeader, header, column)
		m.line("ADD %s, %s", offset, column)
		pair := neon{neonFile: m.neonFile, unroll: 2}
		var coefficients []value
		for range sums {
			coefficients = append(coefficients, pair.broadcast(next))
		}
		for i := 0; i < m.unroll; i += 2 {
			x := pair.load(column, neonWidth*i)
			for j, sum := range sums {
				pair.addMul(sum[i:i+2], x, coefficients[j])
			}
		}
	})
}

// linear keeps a whole stride of sums, in 16 registers, while it visits the columns.
func (m neon) linear() {
	m.unroll = stride / neonWidth
	m.begin("linear", "dst, base []float64, shift float64, columns [][]float64, coefficients []float64")
	dst, base := m.integer("dst_base"), m.integer("base_base")
	offset := m.fetch("ZR")
	shift := m.scalar("shift")
	m.loop("rows", m.integer("dst_len"), m.rows(), func() {
		sum := m.add(m.load(base, 0), shift)
		m.addColumns([]value{sum}, offset, m.integer("coefficients_base"))
		m.store(sum, dst, 0)
		m.advance(m.rows(), dst, base, offset)
	})
	m.end()
}

// linear3 keeps its sums in 24 registers.
func (m neon) linear3() {
	m.unroll = 8
	m.begin("linear3", "dst, columns [][]float64, coefficients []float64, rows int")
	dst := m.headers(m.integer("dst_base"), trio)
	offset := m.fetch("ZR")
	m.loop("rows", m.integer("rows"), m.rows(), func() {
		next := m.integer("coefficients_base")
		var sums []value
		for range trio {
			sums = append(sums, m.copy(m.broadcast(next)))
		}
		m.addColumns(sums, offset, next)
		for j, sum := range sums {
			m.store(sum, dst[j], 0)
		}
		m.advance(m.rows(), dst...)
		m.advance(m.rows(), offset)
	})
	m.end()
}

// Each sum of dots takes 8 registers, so three fit at once.
const neonSums = 3

func (m neon) dots() {
	m.begin("dots", "x []float64, columns [][]float64, sums []float64")
	m.dotsInGroups(1, "x_len", func() []general { return []general{m.integer("x_base")} })
	m.end()
}

func (m neon) dots3() {
	m.begin("dots3", "x, columns [][]float64, sums []float64, rows int")
	m.dotsInGroups(trio, "rows", func() []general { return m.headers(m.integer("x_base"), trio) })
	m.end()
}

// dotsInGroups takes the columns in groups, largest first. xs fetches the bases of the vectors that multiply them.
func (m neon) dotsInGroups(sumsPerColumn int, rows string, xs func() []general) {
	header := m.integer("columns_base")
	left := m.integer("columns_len")
	sums := m.integer("sums_base")
	for size := neonSums / sumsPerColumn; size >= 1; size-- {
		label := fmt.Sprint("group", size)
		m.loop(label, left, size, func() {
			m.dotsGroup(label+"_rows", xs(), m.headers(header, size), m.integer(rows), sums)
			m.line("ADD $%d, %s", size*sliceHeader, header)
			m.advance(size*sumsPerColumn*lanes, sums)
		})
	}
}

// dotsGroup multiplies each x by each column, with all the sums in registers.
func (m neon) dotsGroup(label string, xs, columns []general, rows, sums general) {
	m.unroll = lanes / neonWidth
	partial := make([]value, len(columns)*len(xs))
	for k := range partial {
		partial[k] = m.load(sums, k*lanes)
	}
	pair := neon{neonFile: m.neonFile, unroll: 2}
	m.loop(label, rows, lanes, func() {
		for i := 0; i < m.unroll; i += 2 {
			var x []value
			for _, pointer := range xs {
				x = append(x, pair.load(pointer, neonWidth*i))
			}
			for k, pointer := range columns {
				column := pair.load(pointer, neonWidth*i)
				for j := range x {
					pair.addMul(partial[k*len(xs)+j][i:i+2], x[j], column)
				}
			}
		}
		m.advance(lanes, xs...)
		m.advance(lanes, columns...)
	})
	for k := range partial {
		m.store(partial[k], sums, k*lanes)
	}
}

// prefetch touches each cache line of a slice.
func (m neon) prefetch() {
	const line = 8 // float64s
	m.begin("prefetch", "x []float64")
	x := m.integer("x_base")
	left := m.integer("x_len")
	m.line("ADD $%d, %s", line-1, left)
	m.loop("lines", left, line, func() {
		m.line("PRFM (%s), PLDL2KEEP", x)
		m.advance(line, x)
	})
	m.end()
}
