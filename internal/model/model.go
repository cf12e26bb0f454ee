package model

import (
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
)

// Model is one regression of a System. Its parameters are the coefficients of
// each equation in turn, and then the Extras, each with its coefficients of ByInterval.
type Model struct {
	Regression
	Name  string
	Index int // in causal order
	// Parsed is the Formula, with Name for its response.
	Parsed *formula.Formula
	// Response is the variable that is modelled. A time to an event has Survival in its place.
	Response int
	Survival *Survival
	// Traits describes the family, and Law is that family with this link and these levels.
	Traits *family.Descriptor
	Law    family.Family
	// Parents are the variables that the formula reads.
	Parents []int
	Columns []Column
	Offsets []*Expr
	// ByInterval are the columns that have a coefficient in each interval of time.
	ByInterval []Column

	Equations int
	Extras    []string
	// First is the index in θ of the first parameter.
	First int

	system *System
	// summed lists the Columns in the order in which a predictor adds them.
	summed []int
	// A row lacks the response if it lacks any of responseReads, and ends before the model if it lacks any of censoredBy.
	responseReads, censoredBy []int
}

// Intercept is R's name for the constant column.
const Intercept = "(Intercept)"

// OffsetName is what an offset is called, when it is taken as a column.
const OffsetName = "the offset"

// Column is one column of a design matrix: the product of its Parts.
type Column struct {
	Name  string
	Parts []*Expr
	Reads []int
	// Term is the index of the formula's term that gave the column. The intercept has none.
	Term int
	// Grouping names the variable, if the column only marks one of its levels.
	Grouping string
}

// Coefficients returns the number of parameters that come before the Extras.
func (m *Model) Coefficients() int { return m.Equations * len(m.Columns) }

// Size returns the number of parameters.
func (m *Model) Size() int { return m.Extra(len(m.Extras)) }

// Extra returns the index of the k'th of the Extras among the model's parameters.
func (m *Model) Extra(k int) int { return m.Coefficients() + k*(1+len(m.ByInterval)) }

// AllColumns lists ByInterval and then the Columns.
func (m *Model) AllColumns() []Column { return slices.Concat(m.ByInterval, m.Columns) }

// ColumnsAndOffsets is AllColumns, with each offset as one more.
func (m *Model) ColumnsAndOffsets() []Column {
	columns := m.AllColumns()
	for _, o := range m.Offsets {
		columns = append(columns, Column{Name: OffsetName, Parts: []*Expr{o}, Reads: o.Reads})
	}
	return columns
}

// Parameters returns the model's own parameters.
func (m *Model) Parameters() []Parameter { return m.system.Parameters[m.First : m.First+m.Size()] }

// Unmeasured reports whether the main table lacks the response.
func (m *Model) Unmeasured() bool {
	return m.Survival == nil && m.system.Variables[m.Response].Unmeasured
}

// Variables lists the parents, and then those that make up the response.
func (m *Model) Variables() []int { return slices.Concat(m.Parents, m.responseReads) }

// IsLast reports whether no model comes after m.
func (m *Model) IsLast() bool { return m.Index == len(m.system.Models)-1 }

// Mixed reports whether the model involves an unmeasured variable, as response or parent.
func (m *Model) Mixed() bool { return m.Unmeasured() || m.system.AnyUnmeasured(m.Parents) }

// Levels returns the response's levels, or nil if the family is numeric.
func (m *Model) Levels() []string {
	if !m.Traits.HasLevels {
		return nil
	}
	return m.system.Variables[m.Response].Levels
}

// Exprs lists every part of every column, and the offsets.
func (m *Model) Exprs() []*Expr {
	exprs := slices.Clone(m.Offsets)
	for _, c := range m.AllColumns() {
		exprs = append(exprs, c.Parts...)
	}
	return exprs
}

// Emit returns the column at the given values.
func (c Column) Emit(b *tape.Builder, values Values) tape.Value {
	product := tape.One
	for _, part := range c.Parts {
		product = b.Mul(product, part.Emit(b, values))
	}
	return product
}

// Offset returns the sum of the offsets.
func (m *Model) Offset(b *tape.Builder, values Values) tape.Value {
	sum := tape.Zero
	for _, o := range m.Offsets {
		sum = b.Add(sum, o.Emit(b, values))
	}
	return sum
}

// Y returns the response as the family takes it.
func (m *Model) Y(b *tape.Builder, values Values) tape.Value {
	if m.Survival != nil {
		return m.Survival.event.Emit(b, values)
	}
	if levels := m.Levels(); levels != nil {
		return Translate(b, values[m.Response], m.system.LevelValues(m.Response), Indexes(len(levels)))
	}
	return values[m.Response]
}

// LinearIn reports whether the predictors are plainly linear in the chosen
// variables: no column holds more than one of them, or any transform of one.
func (m *Model) LinearIn(chosen func(variable int) bool) bool {
	isLinear := func(parts ...*Expr) bool {
		parts = slices.DeleteFunc(slices.Clone(parts), func(e *Expr) bool { return !slices.ContainsFunc(e.Reads, chosen) })
		return len(parts) == 0 || len(parts) == 1 && parts[0].isVariable()
	}
	return !slices.ContainsFunc(m.Offsets, func(e *Expr) bool { return !isLinear(e) }) &&
		!slices.ContainsFunc(m.AllColumns(), func(c Column) bool { return !isLinear(c.Parts...) })
}
