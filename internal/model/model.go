package model

import (
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/tape"
)

// Model is one regression of a System. Its parameters are the coefficients of
// each equation in turn, and then the Extras.
type Model struct {
	Regression
	Name     string
	Index    int // in causal order
	Response int
	// Traits describes the family, and Law is that family with this link and these levels.
	Traits *family.Descriptor
	Law    family.Family
	// Parents are the variables that the formula reads.
	Parents []int
	Columns []Column
	Offsets []*Expr

	Equations int
	Extras    []string
	// First is the index in θ of the first parameter.
	First int

	system *System
}

// Intercept is R's name for the constant column.
const Intercept = "(Intercept)"

// Column is one column of a design matrix: the product of its Parts.
type Column struct {
	Name  string
	Parts []*Expr
	Reads []int
	// Term is the index of the formula's term that gave the column. The intercept has none.
	Term int
}

// Coefficients returns the number of parameters that come before the Extras.
func (m *Model) Coefficients() int { return m.Equations * len(m.Columns) }

// Size returns the number of parameters.
func (m *Model) Size() int { return m.Coefficients() + len(m.Extras) }

// Parameters returns the model's own parameters.
func (m *Model) Parameters() []Parameter { return m.system.Parameters[m.First : m.First+m.Size()] }

// Unmeasured reports whether the main table lacks the response.
func (m *Model) Unmeasured() bool { return m.system.Variables[m.Response].Unmeasured }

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
	for _, c := range m.Columns {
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
	if levels := m.Levels(); levels != nil {
		return Translate(b, values[m.Response], m.system.LevelValues(m.Response), Indexes(len(levels)))
	}
	return values[m.Response]
}

// Design is a model's predictors at some values of its parents.
type Design struct {
	Predictors []tape.Value
	// Each predictor is linear in θ. Its Shared terms read only observed columns,
	// so they are summed once however many values the other variables take; its
	// Varying terms are rebuilt for each.
	Shared, Varying [][]tape.Term
}

// Design returns the predictors at the given values.
func (m *Model) Design(b *tape.Builder, values Values) Design {
	observed := func(reads []int) bool {
		return !slices.ContainsFunc(reads, func(v int) bool { return v >= m.system.Measured || values[v] != b.Input(v) })
	}
	size := m.Equations + len(m.Extras)
	d := Design{Predictors: make([]tape.Value, size), Shared: make([][]tape.Term, size), Varying: make([][]tape.Term, size)}
	for k, c := range m.Columns {
		terms := d.Varying
		column := c.Emit(b, values)
		if observed(c.Reads) {
			terms = d.Shared
		}
		for e := range m.Equations {
			terms[e] = append(terms[e], tape.Term{Index: m.First + e*len(m.Columns) + k, Column: column})
		}
	}
	for k := range m.Extras {
		d.Shared[m.Equations+k] = []tape.Term{{Index: m.First + m.Coefficients() + k, Column: tape.One}}
	}
	for j := range d.Predictors {
		d.Predictors[j] = b.Linear(b.Linear(tape.Zero, d.Shared[j]), d.Varying[j])
	}
	if len(m.Offsets) > 0 {
		d.Predictors[0] = b.Add(d.Predictors[0], m.Offset(b, values))
	}
	return d
}

// LinearIn reports whether the predictors are plainly linear in the chosen
// variables: no column holds more than one of them, or any transform of one.
func (m *Model) LinearIn(chosen func(variable int) bool) bool {
	isLinear := func(parts ...*Expr) bool {
		parts = slices.DeleteFunc(slices.Clone(parts), func(e *Expr) bool { return !slices.ContainsFunc(e.Reads, chosen) })
		return len(parts) == 0 || len(parts) == 1 && parts[0].isVariable()
	}
	return !slices.ContainsFunc(m.Offsets, func(e *Expr) bool { return !isLinear(e) }) &&
		!slices.ContainsFunc(m.Columns, func(c Column) bool { return !isLinear(c.Parts...) })
}
