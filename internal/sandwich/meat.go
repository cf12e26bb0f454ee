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
	// units counts those of each stratum.
	units map[float64]float64
	// products has the units' weighted outer products, unless they are clusters.
	products products
	// totals has the weighted total of each cluster, or of each stratum if rows are the units.
	totals map[cluster][]float64
}

// Clusters are numbered within strata, as NHANES numbers them.
type cluster struct{ stratum, id float64 }

// TriangleSize is the number of values in the lower triangle of a matrix.
func TriangleSize(size int) int { return size * (size + 1) / 2 }

// NewMeat returns the meat of no rows, for scores of the given size. design may be nil.
func NewMeat(size int, design *frame.Design) *Meat {
	m := &Meat{design: design, size: size, units: map[float64]float64{}}
	if design != nil {
		for _, s := range design.Sizes {
			m.units[s.ID] = s.Units
		}
	}
	return m.Empty()
}

// Empty returns a meat like m with no rows, to be filled apart and then merged. It may be called while m is in use.
func (m *Meat) Empty() *Meat {
	return &Meat{design: m.design, size: m.size, units: m.units, products: newProducts(m.size), totals: map[cluster][]float64{}}
}

func (m *Meat) correction(stratum float64) float64 { return m.units[stratum] / (m.units[stratum] - 1) }

// Add takes in a block of a frame's patterns, from start on. scores has a column
// for each parameter, with the score of one unweighted row of each pattern.
func (m *Meat) Add(rows *frame.Frame, start int, scores [][]float64) {
	m.AddScores(rows.Slice(start, start+len(scores[0])), DenseScores(scores))
}

// AddScores takes in all of a frame's patterns.
func (m *Meat) AddScores(rows *frame.Frame, scores Scores) {
	factors := rows.Counts
	if m.design != nil {
		factors = m.addTotals(rows, scores)
	}
	if m.design.Clustered() {
		return
	}
	for from := 0; from < len(factors); from += Block {
		to := min(from+Block, len(factors))
		m.products.add(factors[from:to], scores.slice(from, to))
	}
}

// addTotals returns what multiplies each pattern's outer product, if rows are the units.
func (m *Meat) addTotals(rows *frame.Frame, scores Scores) (factors []float64) {
	for i, count := range rows.Counts {
		unit := m.design.Unit(rows, i)
		own := cluster{unit.Stratum, unit.Cluster}
		total := m.totals[own]
		if total == nil {
			total = make([]float64, m.size)
			m.totals[own] = total
		}
		scores.addTo(total, i, count*unit.Weight)
		if !m.design.Clustered() {
			factors = append(factors, count*unit.Weight*unit.Weight*m.correction(unit.Stratum))
		}
	}
	return factors
}

// Merge takes in the rows of a meat that Empty gave, which cannot be used afterwards.
func (m *Meat) Merge(other *Meat) {
	floats.Add(m.products.triangle, other.products.sum())
	for c, total := range other.totals {
		if own := m.totals[c]; own != nil {
			floats.Add(own, total)
		} else {
			m.totals[c] = total
		}
	}
}

// Triangle returns M's lower triangle, by rows. With no design, those of a
// table's shards add up to the whole table's. Nothing can be added afterwards.
func (m *Meat) Triangle() []float64 {
	// A fixed order of addition gives the same bits every time.
	inOrder := func(a, b cluster) int { return cmp.Or(cmp.Compare(a.stratum, b.stratum), cmp.Compare(a.id, b.id)) }
	var factors []float64
	var vectors [][]float64
	strata := map[float64][]float64{}
	for _, c := range slices.SortedFunc(maps.Keys(m.totals), inOrder) {
		if m.design.Clustered() {
			factors = append(factors, m.correction(c.stratum))
			vectors = append(vectors, m.totals[c])
		}
		if strata[c.stratum] == nil {
			strata[c.stratum] = make([]float64, m.size)
		}
		floats.Add(strata[c.stratum], m.totals[c])
	}
	for _, id := range slices.Sorted(maps.Keys(strata)) {
		if m.units[id] > 1 {
			factors = append(factors, -m.correction(id)/m.units[id])
			vectors = append(vectors, strata[id])
		}
	}
	m.products.addVectors(factors, vectors)
	m.totals = nil
	return m.products.sum()
}

// Matrix returns M. Nothing can be added afterwards.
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
