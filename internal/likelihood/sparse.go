package likelihood

import (
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/tape"
)

// The score of a level's coefficient is a residual in the rows of that level, and zero in the others.
// So one column of residuals and one of parameters' indexes hold the scores of all of a factor's levels.

// addend is x·column, which is part of a parameter's score.
type addend struct{ x, column tape.Value }

// marked is a quantity that is zero except at one level, where it is value.
type marked struct {
	model.Mark
	value tape.Value
}

// sparseColumn has the parameter that takes a value at each level of a variable.
type sparseColumn struct {
	variable   int
	value      tape.Value
	parameters map[float64]float64
}

// layOutScores gives what a scoreProgram keeps. It leaves out the scores that are always zero.
func (c compiler) layOutScores(byParameter [][]addend) (dense []int, keep []tape.Value) {
	columns := c.markedColumns()
	var sparse []sparseColumn
	for j, addends := range byParameter {
		if addends == nil {
			continue
		}
		if score, ok := c.markedSum(addends, columns); ok {
			sparse = addMarked(sparse, j, score)
			continue
		}
		score := tape.Zero
		for _, a := range addends {
			score = c.Add(score, c.Mul(a.x, a.column))
		}
		dense = append(dense, j)
		keep = append(keep, score)
	}
	for _, column := range sparse {
		indexes := model.Lookup(c.Builder, c.Input(column.variable), column.parameters, sandwich.Absent)
		keep = append(keep, c.Max(indexes, c.Const(sandwich.Absent)), column.value) // which drops a NaN
	}
	return dense, keep
}

// markedColumns finds the design's columns that read only the data, and have a level's indicator among their parts.
func (c compiler) markedColumns() map[tape.Value]marked {
	marks, observed := c.system.Marks(c.Builder), c.system.Observed(c.Builder)
	isMark := func(part *model.Expr) bool {
		_, ok := marks[part.Emit(c.Builder, observed)]
		return ok
	}
	columns := map[tape.Value]marked{}
	for _, m := range c.Models {
		observation := c.observe(m, observed)
		for _, column := range m.AllColumns() {
			if slices.ContainsFunc(column.Reads, func(v int) bool { return c.Hidden[v] }) {
				continue
			}
			at := slices.IndexFunc(column.Parts, isMark)
			if at < 0 {
				continue
			}
			rest := model.Column{Parts: slices.Delete(slices.Clone(column.Parts), at, at+1)}
			columns[observation.Column(column)] = marked{
				Mark:  marks[column.Parts[at].Emit(c.Builder, observed)],
				value: c.Choose(observation.Applies, rest.Emit(c.Builder, observed), tape.Zero),
			}
		}
	}
	return columns
}

// markedSum adds up a score, if all of its columns mark the same level.
func (c compiler) markedSum(addends []addend, columns map[tape.Value]marked) (sum marked, ok bool) {
	sum.Mark = columns[addends[0].column].Mark
	for _, a := range addends {
		column, ok := columns[a.column]
		if !ok || column.Mark != sum.Mark {
			return marked{}, false
		}
		sum.value = c.Add(sum.value, c.Mul(a.x, column.value))
	}
	return sum, true
}

// addMarked puts a parameter's score in the first column that has its value and room at its level.
func addMarked(sparse []sparseColumn, parameter int, score marked) []sparseColumn {
	at := slices.IndexFunc(sparse, func(column sparseColumn) bool {
		_, taken := column.parameters[score.Value]
		return column.variable == score.Variable && column.value == score.value && !taken
	})
	if at < 0 {
		at = len(sparse)
		sparse = append(sparse, sparseColumn{variable: score.Variable, value: score.value, parameters: map[float64]float64{}})
	}
	sparse[at].parameters[score.Value] = float64(parameter)
	return sparse
}
