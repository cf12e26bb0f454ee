// Package sandwich estimates covariances that do not trust the model.
//
// An estimate that solves Σ_i w_i·s_i(θ) = 0 has the covariance H⁻¹·M·H⁻¹, where
// the bread H⁻¹ is the inverse information and the meat M is the variance of
// that sum over samples. For independent rows M = Σ_i s_i·s_iᵀ, which is HC0.
// Under a design, with t_hc the weighted total of cluster c in stratum h,
//
//	M = Σ_h n_h/(n_h-1) · Σ_c (t_hc - t̄_h)(t_hc - t̄_h)ᵀ,
//
// as R's survey package has it for clusters drawn with replacement. n_h counts
// the clusters whose rows were all left out too, each with a total of zero.
package sandwich

import (
	"cmp"
	"maps"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/frame"
)

// Meat gathers M from the rows' scores.
type Meat struct {
	design *frame.Design
	size   int
	// products is the lower triangle, by rows, of the units' weighted outer products.
	products []float64
	strata   map[float64]*stratum
	clusters map[cluster][]float64
	// scratch has a factor for each pattern of a block, and then one column times those.
	factors, scaled []float64
}

type stratum struct {
	units float64
	total []float64
}

func (s *stratum) correction() float64 { return s.units / (s.units - 1) }

// Clusters are numbered within strata, as NHANES numbers them.
type cluster struct{ stratum, id float64 }

// TriangleSize is the number of values in the lower triangle of a matrix.
func TriangleSize(size int) int { return size * (size + 1) / 2 }

// NewMeat returns the meat of no rows, for scores of the given size. design may be nil.
func NewMeat(size int, design *frame.Design) *Meat {
	m := &Meat{design: design, size: size, products: make([]float64, TriangleSize(size))}
	if design == nil {
		return m
	}
	m.strata = map[float64]*stratum{}
	m.clusters = map[cluster][]float64{}
	for _, s := range design.Sizes {
		m.strata[s.ID] = &stratum{units: s.Units, total: make([]float64, size)}
	}
	return m
}

// Add takes in a block of a frame's patterns, from start on. scores has a column
// for each parameter, with the score of one unweighted row of each pattern.
func (m *Meat) Add(rows *frame.Frame, start int, scores [][]float64) {
	counts := rows.Counts[start : start+len(scores[0])]
	m.factors = append(m.factors[:0], counts...)
	if m.design != nil {
		for i, count := range counts {
			unit := m.design.Unit(rows, start+i)
			total := m.totalOf(unit)
			for j, column := range scores {
				total[j] += count * unit.Weight * column[i]
			}
			m.factors[i] *= unit.Weight * unit.Weight * m.strata[unit.Stratum].correction()
		}
	}
	if !m.design.Clustered() {
		m.addProducts(scores)
	}
}

// totalOf returns the running total of a unit's cluster, or of its stratum if rows are the units.
func (m *Meat) totalOf(u frame.Unit) []float64 {
	if !m.design.Clustered() {
		return m.strata[u.Stratum].total
	}
	c := cluster{u.Stratum, u.Cluster}
	if m.clusters[c] == nil {
		m.clusters[c] = make([]float64, m.size)
	}
	return m.clusters[c]
}

func (m *Meat) addProducts(scores [][]float64) {
	m.scaled = slices.Grow(m.scaled[:0], len(m.factors))[:len(m.factors)]
	for j, column := range scores {
		floats.MulTo(m.scaled, m.factors, column)
		row := m.products[TriangleSize(j):]
		for k, other := range scores[:j+1] {
			row[k] += floats.Dot(m.scaled, other)
		}
	}
}

// Triangle returns M's lower triangle, by rows. With no design, those of a
// table's shards add up to the whole table's. Add cannot be called afterwards.
func (m *Meat) Triangle() []float64 {
	// A fixed order of addition gives the same bits every time.
	inOrder := func(a, b cluster) int { return cmp.Or(cmp.Compare(a.stratum, b.stratum), cmp.Compare(a.id, b.id)) }
	for _, c := range slices.SortedFunc(maps.Keys(m.clusters), inOrder) {
		s := m.strata[c.stratum]
		m.addOuter(s.correction(), m.clusters[c])
		floats.Add(s.total, m.clusters[c])
	}
	for _, id := range slices.Sorted(maps.Keys(m.strata)) {
		if s := m.strata[id]; s.units > 1 {
			m.addOuter(-s.correction()/s.units, s.total)
		}
	}
	m.clusters, m.strata = nil, nil
	return m.products
}

func (m *Meat) addOuter(factor float64, x []float64) {
	for j := range x {
		floats.AddScaled(m.products[TriangleSize(j):TriangleSize(j+1)], factor*x[j], x[:j+1])
	}
}

// Matrix returns M. Add cannot be called afterwards.
func (m *Meat) Matrix() *mat.SymDense { return Unpack(m.Triangle(), m.size) }

// Unpack returns the symmetric matrix with a given lower triangle.
func Unpack(triangle []float64, size int) *mat.SymDense {
	matrix := mat.NewSymDense(size, nil)
	for j := range size {
		for k := range j + 1 {
			matrix.SetSym(j, k, triangle[TriangleSize(j)+k])
		}
	}
	return matrix
}

// Stacked returns the meat of a table that is in memory, for any scores, such as
// those of several estimators side by side. scores gives them for a range of patterns.
func Stacked(rows *frame.Frame, design *frame.Design, scores func(from, to int) [][]float64) *mat.SymDense {
	const block = 1024
	var meat *Meat
	for from := 0; from < rows.Len(); from += block {
		columns := scores(from, min(from+block, rows.Len()))
		if meat == nil {
			meat = NewMeat(len(columns), design)
		}
		meat.Add(rows, from, columns)
	}
	return meat.Matrix()
}
