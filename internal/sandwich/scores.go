package sandwich

import "github.com/bdfusion/bdf/internal/vec"

// Scores has the score of one unweighted row of each of some patterns. An entry that
// no column gives is zero, and no two columns give the same entry of one pattern.
type Scores struct {
	Dense  []Dense
	Sparse []Sparse
}

// Dense is one entry of every pattern's score.
type Dense struct {
	Index  int
	Values []float64
}

// Sparse is a different entry for each pattern. It stands for all of a factor's columns, of which only one is not zero in any row.
type Sparse struct {
	// Indexes has Absent for a pattern that has none of the entries.
	Indexes []float64
	Values  []float64
}

// Absent is the index of an entry that is left out.
const Absent = -1

// DenseScores takes a column for each entry.
func DenseScores(columns [][]float64) (s Scores) {
	for j, column := range columns {
		s.Dense = append(s.Dense, Dense{Index: j, Values: column})
	}
	return s
}

func (s Scores) slice(from, to int) (part Scores) {
	part.Dense = make([]Dense, 0, len(s.Dense))
	for _, c := range s.Dense {
		part.Dense = append(part.Dense, Dense{Index: c.Index, Values: c.Values[from:to]})
	}
	for _, c := range s.Sparse {
		part.Sparse = append(part.Sparse, Sparse{Indexes: c.Indexes[from:to], Values: c.Values[from:to]})
	}
	return part
}

// Select moves each entry j to places[j], which may be Absent. The result shares the values.
func (s Scores) Select(places []int) (selected Scores) {
	for _, c := range s.Dense {
		if places[c.Index] != Absent {
			selected.Dense = append(selected.Dense, Dense{Index: places[c.Index], Values: c.Values})
		}
	}
	for _, c := range s.Sparse {
		indexes := make([]float64, len(c.Indexes))
		for i, j := range c.Indexes {
			indexes[i] = Absent
			if j != Absent {
				indexes[i] = float64(places[int(j)])
			}
		}
		selected.Sparse = append(selected.Sparse, Sparse{Indexes: indexes, Values: c.Values})
	}
	return selected
}

// Combine sets dst to Σ_j weights[j]·score_j for each pattern.
func (s Scores) Combine(dst, weights []float64) {
	clear(dst)
	var columns [][]float64
	var coefficients []float64
	for _, c := range s.Dense {
		if weights[c.Index] != 0 {
			columns = append(columns, c.Values)
			coefficients = append(coefficients, weights[c.Index])
		}
	}
	if columns != nil {
		kernelsFor(len(dst)).Linear(dst, dst, 0, columns, coefficients)
	}
	for _, c := range s.Sparse {
		for i, j := range c.Indexes {
			if j != Absent {
				dst[i] += float64(weights[int(j)] * c.Values[i])
			}
		}
	}
}

// AddTotal adds the patterns' weighted scores to a total.
func (s Scores) AddTotal(total, weights []float64) {
	k := kernelsFor(len(weights))
	lanes := make([]float64, vec.Lanes)
	for _, c := range s.Dense {
		clear(lanes)
		k.Dots(weights, [][]float64{c.Values}, lanes)
		total[c.Index] += vec.Total(lanes)
	}
	sparse := Scores{Sparse: s.Sparse}
	for i, weight := range weights {
		sparse.addTo(total, i, weight)
	}
}

// addTo adds a multiple of one pattern's score to a total.
func (s Scores) addTo(total []float64, pattern int, multiple float64) {
	for _, c := range s.Dense {
		total[c.Index] += float64(multiple * c.Values[pattern])
	}
	for _, c := range s.Sparse {
		if j := c.Indexes[pattern]; j != Absent {
			total[int(j)] += float64(multiple * c.Values[pattern])
		}
	}
}
