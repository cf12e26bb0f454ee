package mle

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/vec"
)

// A design of this many columns, as a factor of many levels gives, has its products of
// columns computed as blocked matrix products. A narrower one would not repay the copying.
const wideColumns = 64

// blockRows of a few hundred columns stay in cache.
const blockRows = 8 * vec.Stride

func isWide(columns [][]float64) bool { return len(columns) >= wideColumns }

// block holds some rows of a design, padded with zeros for the kernels.
type block [][]float64

func newBlock(columns int) block {
	return slices.Collect(slices.Chunk(make([]float64, columns*blockRows), blockRows))
}

// load copies the rows that begin at start.
func (b block) load(columns [][]float64, start int) {
	for k, column := range columns {
		clear(b[k][copy(b[k], column[start:]):])
	}
}

// crossProducts gives Σ_i w_i·x_ia·z_ic, by a and then c. If lower is set, only those with c ≤ a are right.
func crossProducts(kernels *vec.Kernels, w []float64, x, z [][]float64, lower bool) [][]float64 {
	products := make([][]float64, len(x))
	for a := range products {
		products[a] = make([]float64, len(z))
	}
	if !isWide(z) {
		for a := range x {
			for c := range needed(len(z), a, lower) {
				products[a][c] = weightedDot(w, x[a], z[c])
			}
		}
		return products
	}

	const rowsPerSum = 4 * blockRows // adding up the lanes is then a small part of the work
	var right []block
	for range rowsPerSum / blockRows {
		right = append(right, newBlock(len(z)))
	}
	left, sums := newBlock(3), make([]float64, 3*len(z)*vec.Lanes)
	for from := 0; from < len(w); from += rowsPerSum {
		blocks := right[:min(len(right), (len(w)-from+blockRows-1)/blockRows)]
		for k, b := range blocks {
			b.load(z, from+k*blockRows)
		}
		for first := 0; first < len(x); first += 3 {
			trio, width := x[first:min(first+3, len(x))], needed(len(z), first+2, lower)
			clear(sums[:3*width*vec.Lanes])
			for k, b := range blocks {
				left.loadWeighted(trio, w, from+k*blockRows)
				kernels.Dots3(left, b[:width], sums, blockRows)
			}
			for a := range trio {
				for c := range width {
					products[first+a][c] += vec.Total(sums[(3*c+a)*vec.Lanes:])
				}
			}
		}
	}
	return products
}

// needed is how many of a row's products are wanted.
func needed(columns, row int, lower bool) int {
	if lower {
		return min(columns, row+1)
	}
	return columns
}

func (b block) loadWeighted(columns [][]float64, w []float64, start int) {
	b.load(columns, start)
	w = w[start:min(start+blockRows, len(w))]
	for k := range columns {
		floats.Mul(b[k][:len(w)], w)
	}
}

// bilinearForms gives Σ_ac x_ia·element(a, c)·z_ic for each of the rows i.
func bilinearForms(kernels *vec.Kernels, rows int, x, z [][]float64, element func(a, c int) float64) []float64 {
	forms := make([]float64, rows)
	if !isWide(z) {
		for a, first := range x {
			for c, second := range z {
				factor := element(a, c)
				for i := range forms {
					forms[i] += factor * first[i] * second[i]
				}
			}
		}
		return forms
	}

	coefficients := make([][]float64, (len(x)+2)/3) // as Linear3 takes them, for each trio of x
	for trio := range coefficients {
		coefficients[trio] = make([]float64, 3*(1+len(z)))
	}
	for a := range x {
		for c := range z {
			coefficients[a/3][3*(1+c)+a%3] = element(a, c)
		}
	}
	right, combined := newBlock(len(z)), newBlock(3)
	for start := 0; start < rows; start += blockRows {
		right.load(z, start)
		own := forms[start:min(start+blockRows, rows)]
		for a, column := range x {
			if a%3 == 0 {
				kernels.Linear3(combined, right, coefficients[a/3], blockRows)
			}
			for i, value := range column[start:][:len(own)] {
				own[i] += value * combined[a%3][i]
			}
		}
	}
	return forms
}
