package vec

// Matrix is a dense matrix laid out for products with vectors.
type Matrix struct {
	kernels       *Kernels
	columns, rows [][]float64
	zeros         []float64
}

// NewMatrix copies a matrix of the given shape from at.
func NewMatrix(k *Kernels, rows, columns int, at func(row, column int) float64) *Matrix {
	m := &Matrix{kernels: k, zeros: make([]float64, Padded(max(rows, columns)))}
	for range columns {
		m.columns = append(m.columns, make([]float64, Padded(rows)))
	}
	for i := range rows {
		m.rows = append(m.rows, make([]float64, Padded(columns)))
		for j := range columns {
			m.rows[i][j] = at(i, j)
			m.columns[j][i] = m.rows[i][j]
		}
	}
	return m
}

// MulAdd sets dst to base + M·x. dst and base have the Padded number of rows.
func (m *Matrix) MulAdd(dst, base, x []float64) {
	n := Padded(len(m.rows))
	m.kernels.Linear(dst[:n], base[:n], 0, m.columns, x[:len(m.columns)])
}

// MulTransposed sets dst, which has the Padded number of columns, to Mᵀ·x.
func (m *Matrix) MulTransposed(dst, x []float64) {
	m.kernels.Linear(dst[:Padded(len(m.columns))], m.zeros, 0, m.rows, x[:len(m.rows)])
}
