package mle

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
)

// A column is aliased if less than this share of its length is its own. Beyond
// it, a covariance matrix in float64 could not hold the estimate's precision.
const aliasTolerance = 3e-7

// AliasError says that a column repeats what earlier ones hold.
type AliasError struct {
	Term string
	// With lists those earlier columns. It is empty if Term is always zero.
	With []string
}

func (e *AliasError) Error() string {
	switch {
	case len(e.With) == 0:
		return fmt.Sprintf("the term %s is zero in every row; remove it, or merge the level that never occurs with another", e.Term)
	case len(e.With) == 1 && e.With[0] == model.Intercept:
		return fmt.Sprintf("the term %s is constant; remove it", e.Term)
	}
	return fmt.Sprintf("the term %s is determined by %s; remove one of them, merge levels that never occur, or centre a variable before taking its powers",
		e.Term, invalid.List(e.With))
}

// Basis relates a design X to an orthonormal one, Q = X·Inverse.
type Basis struct {
	// Inverse is upper triangular, by rows.
	Inverse [][]float64
}

// Orthonormalise overwrites design with columns whose weighted mean products
// form the identity, by Gram–Schmidt applied twice.
func Orthonormalise(design [][]float64, weights []float64, names []model.Column) (*Basis, error) {
	total := floats.Sum(weights)
	length := func(x []float64) float64 { return math.Sqrt(weightedDot(weights, x, x) / total) }
	lengths := make([]float64, len(design))
	// combinations[k] gives the k'th orthonormal column in terms of the original ones.
	combinations := make([][]float64, len(design))
	for k, x := range design {
		lengths[k] = length(x)
		combinations[k] = make([]float64, len(design))
		combinations[k][k] = 1
		for range 2 {
			for j, q := range design[:k] {
				along := weightedDot(weights, q, x) / total
				floats.AddScaled(x, -along, q)
				floats.AddScaled(combinations[k], -along, combinations[j])
			}
		}
		own := length(x)
		if !(own > aliasTolerance*lengths[k]) {
			e := &AliasError{Term: names[k].Name}
			for j := range k {
				if math.Abs(combinations[k][j])*lengths[j] > 1e-6*lengths[k] {
					e.With = append(e.With, names[j].Name)
				}
			}
			return nil, e
		}
		floats.Scale(1/own, x)
		floats.Scale(1/own, combinations[k])
	}

	basis := &Basis{Inverse: make([][]float64, len(design))}
	for j := range design {
		for k := range design {
			basis.Inverse[j] = append(basis.Inverse[j], combinations[k][j])
		}
	}
	return basis, nil
}

// Triangle is the R of the QR factorisation of a weighted design that arrives
// in parts. It has the design's inner products in a fixed amount of memory.
type Triangle struct {
	columns [][]float64
	total   float64
}

// Add takes in more rows.
func (t *Triangle) Add(design [][]float64, weights []float64) {
	n := len(design)
	if t.columns == nil {
		t.columns = make([][]float64, n)
	}
	t.total += floats.Sum(weights)
	stacked := make([][]float64, n)
	for k, column := range design {
		stacked[k] = make([]float64, len(weights), len(weights)+n)
		for i, w := range weights {
			stacked[k][i] = math.Sqrt(w) * column[i]
		}
		stacked[k] = append(stacked[k], t.columns[k]...)
		t.columns[k] = make([]float64, n)
	}
	for j, q := range stacked {
		t.columns[j][j] = floats.Norm(q, 2)
		if t.columns[j][j] == 0 {
			continue
		}
		floats.Scale(1/t.columns[j][j], q)
		for k := j + 1; k < n; k++ {
			t.columns[k][j] = floats.Dot(q, stacked[k])
			floats.AddScaled(stacked[k], -t.columns[k][j], q)
		}
	}
}

// Basis is Orthonormalise for all the rows so far.
func (t *Triangle) Basis(names []model.Column) (*Basis, error) {
	n := len(t.columns)
	design := make([][]float64, n)
	for k, column := range t.columns {
		design[k] = floats.ScaleTo(make([]float64, n), math.Sqrt(float64(n)/t.total), column)
	}
	return Orthonormalise(design, slices.Repeat([]float64{1}, n), names)
}
