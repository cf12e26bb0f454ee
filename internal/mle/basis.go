package mle

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/formula"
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
	// Nearly is set if it differs from them by more than rounding, but by too little to compute with.
	Nearly bool
	// Grouping names a factor of many levels that is among them, and Within lists the columns that are not its own.
	Grouping string
	Within   []string
}

// manyLevels is the fewest that suggest a factor of people or clusters.
const manyLevels = 10

// newAliasError takes the k'th column, and the indexes of those that determine it.
func newAliasError(columns []model.Column, k int, with []int, ownShare float64) *AliasError {
	const rounding = 1e-13
	e := &AliasError{Term: columns[k].Name, Nearly: ownShare > rounding}
	levels := map[string]int{}
	for _, c := range columns {
		levels[c.Grouping]++
	}
	for _, j := range with {
		e.With = append(e.With, columns[j].Name)
	}
	involved := slices.Concat(with, []int{k})
	for _, j := range involved {
		if g := columns[j].Grouping; g != "" && levels[g] >= manyLevels && (e.Grouping == "" || levels[g] > levels[e.Grouping]) {
			e.Grouping = g
		}
	}
	for _, j := range involved {
		if e.Grouping != "" && columns[j].Grouping != e.Grouping && columns[j].Name != model.Intercept {
			e.Within = append(e.Within, columns[j].Name)
		}
	}
	return e
}

func (e *AliasError) Error() string {
	switch {
	case len(e.With) == 0:
		return fmt.Sprintf("the term %s is zero in every row; remove it, or merge the level that never occurs with another", e.Term)
	case e.Nearly:
		return fmt.Sprintf("the term %s is so nearly determined by %s that it cannot be computed with, as happens to the powers and products of a number far from 0; "+
			"subtract a round number near its middle in each of those terms, as in I((year - 2010)^3), or use poly()", e.Term, invalid.List(e.With))
	case len(e.With) == 1 && e.With[0] == model.Intercept:
		return fmt.Sprintf("the term %s is constant; remove it", e.Term)
	case e.Within != nil:
		return fmt.Sprintf("the levels of %s determine %s, so the model cannot have both. If %[1]s marks people or clusters with several rows each, remove its term, and %[3]s; otherwise remove the other term. %[4]s",
			e.Grouping, invalid.List(e.Within), formula.ClusterAdvice(e.Grouping), formula.WidenAdvice)
	}
	return fmt.Sprintf("the term %s is determined by %s; remove one of them that is not the exposure or a mediator, or merge levels that never occur",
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
			for j, along := range removeProjections(x, design[:k], weights, isWide(design)) {
				floats.AddScaled(combinations[k], -along, combinations[j])
			}
		}
		own := length(x)
		if !(own > aliasTolerance*lengths[k]) {
			var with []int
			for j := range k {
				if math.Abs(combinations[k][j])*lengths[j] > 1e-6*lengths[k] {
					with = append(with, j)
				}
			}
			return nil, newAliasError(names, k, with, own/lengths[k])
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

// removeProjections takes out of x its part along each orthonormal column, and returns those parts. atOnce
// measures them all before it removes any, which is faster, and as accurate when it is done twice.
func removeProjections(x []float64, columns [][]float64, weights []float64, atOnce bool) []float64 {
	total, parts := floats.Sum(weights), make([]float64, len(columns))
	var weighted []float64
	if atOnce {
		weighted = floats.MulTo(make([]float64, len(x)), weights, x)
	}
	for j, q := range columns {
		if atOnce {
			parts[j] = floats.Dot(weighted, q) / total
		} else {
			parts[j] = weightedDot(weights, q, x) / total
		}
		floats.AddScaled(x, -parts[j], q)
	}
	return parts
}
