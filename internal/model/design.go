package model

import (
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/tape"
)

// Design is a model's predictors at some values of its parents.
type Design struct {
	Predictors []tape.Value
	// Each predictor is a sum of terms. Its Shared terms read only observed columns,
	// so they are summed once however many values the other variables take; its
	// Varying terms are rebuilt for each.
	Shared, Varying [][]tape.Term
	// Apart has terms of the log density that its Density leaves out, since they are linear in θ and read only the data.
	Apart []tape.Term
}

// orderSums puts first, and in one order, the columns that most models have. The tape then reads them once for several predictors.
func (s *System) orderSums() {
	models, first := map[string]int{}, map[string]int{}
	for _, m := range s.Models {
		for _, c := range m.Columns {
			if models[c.Name] == 0 {
				first[c.Name] = len(first)
			}
			models[c.Name]++
		}
	}
	for _, m := range s.Models {
		for k := range m.Columns {
			m.summed = append(m.summed, k)
		}
		slices.SortFunc(m.summed, func(j, k int) int {
			a, b := m.Columns[j].Name, m.Columns[k].Name
			return cmp.Or(models[b]-models[a], first[a]-first[b])
		})
	}
}

// Design returns the predictors at the given values.
func (m *Model) Design(b *tape.Builder, values Values) Design { return m.At(b, values).Design() }

// Observation is a model as a table's rows show it. Where the model does not
// apply, the rows may lack its variables, and every method gives a harmless value.
type Observation struct {
	// Applies is 1 in the rows that have its variables, and 0 in those that lack some or ended earlier.
	Applies tape.Value

	model  *Model
	b      *tape.Builder
	values Values
}

// At is the model where every row has all of its variables.
func (m *Model) At(b *tape.Builder, values Values) Observation {
	return Observation{model: m, b: b, values: values, Applies: tape.One}
}

// Observe takes values in which the measured variables are as observed, unless they are being summed out.
func (m *Model) Observe(b *tape.Builder, values Values) Observation {
	return m.ObserveWith(b, values, m.Variables())
}

// ObserveWith is Observe for a use that needs only some of the model's variables.
func (m *Model) ObserveWith(b *tape.Builder, values Values, needed []int) Observation {
	o := m.At(b, values)
	o.Applies = m.Reaches(b, values)
	if m.system.Spec.Incomplete {
		o.Applies = b.Mul(o.Applies, m.system.allPresent(b, values, needed))
	}
	return o
}

func (o Observation) orElse(x, harmless tape.Value) tape.Value {
	if _, isConstant := o.b.Constant(x); isConstant {
		return x
	}
	return o.b.Choose(o.Applies, x, harmless)
}

// Column returns one of the model's columns.
func (o Observation) Column(c Column) tape.Value { return o.orElse(c.Emit(o.b, o.values), tape.Zero) }

// Offset returns the sum of the offsets.
func (o Observation) Offset() tape.Value { return o.orElse(o.model.Offset(o.b, o.values), tape.Zero) }

// Y returns the response as the family takes it. Every family can take a 1.
func (o Observation) Y() tape.Value { return o.orElse(o.model.Y(o.b, o.values), tape.One) }

// Spell returns the time for which each row is at risk.
func (o Observation) Spell() family.Spell {
	spell := o.model.Spell(o.b, o.values)
	return family.Spell{Entry: o.orElse(spell.Entry, tape.Zero), Exit: o.orElse(spell.Exit, tape.One)}
}

// Design returns the predictors that the family takes.
func (o Observation) Design() Design {
	m := o.model
	size := m.Equations + len(m.Extras)
	d := Design{Predictors: make([]tape.Value, size), Shared: make([][]tape.Term, size), Varying: make([][]tape.Term, size)}
	add := func(predictor, parameter int, c Column) {
		terms := d.Varying
		if o.isObserved(c) {
			terms = d.Shared
		}
		terms[predictor] = append(terms[predictor], tape.Term{Index: m.First + parameter, Column: o.Column(c)})
	}
	for _, k := range m.summed {
		for e := range m.Equations {
			add(e, e*len(m.Columns)+k, m.Columns[k])
		}
	}
	for k := range m.Extras {
		add(m.Equations+k, m.Extra(k), Column{})
		for j, c := range m.ByInterval {
			add(m.Equations+k, m.Extra(k)+1+j, c)
		}
	}
	for j := range d.Predictors {
		d.Predictors[j] = o.b.Linear(o.b.Linear(tape.Zero, d.Shared[j]), d.Varying[j])
	}
	if len(m.Offsets) > 0 {
		d.Predictors[0] = o.b.Add(d.Predictors[0], o.Offset())
	}
	return d
}

func (o Observation) isObserved(c Column) bool {
	return !slices.ContainsFunc(c.Reads, func(v int) bool { return v >= o.model.system.Measured || o.values[v] != o.b.Input(v) })
}

// Density returns the response's density, with the design that its scores refer to.
func (o Observation) Density() (Design, family.Density) {
	m, design := o.model, o.Design()
	if m.Traits.Intervals && len(m.ByInterval) == 0 {
		design = o.poolIntervals(design)
		return design, family.ProportionalDensity(o.b, o.Y(), design.Predictors)
	}
	law := m.Law
	if m.Survival != nil {
		law = m.Survival.During(o.Spell())
	}
	return design, o.Restrict(law.Density(o.b, o.Y(), design.Predictors))
}

// poolIntervals replaces the intervals' predictors by the one sum over them that
// family.ProportionalDensity takes. That does not depend on u, and is one pass over
// columns of the data, so an interval costs about as much as a covariate.
func (o Observation) poolIntervals(d Design) Design {
	m, b := o.model, o.b
	law, spell := m.Law.(family.Stepped), o.Spell()
	edges := law.Edges(b, spell)
	var logBaseline, minusCumulative []tape.Term
	for k, event := range law.Events(b, o.Y(), spell) {
		logHazard := m.First + m.Extra(k)
		logBaseline = append(logBaseline, tape.Term{Index: logHazard, Column: event})
		minusCumulative = append(minusCumulative, tape.Term{Index: logHazard, Column: b.Sub(edges[k], edges[k+1]), Exp: true})
	}
	return Design{
		Predictors: []tape.Value{d.Predictors[0], b.Linear(tape.Zero, minusCumulative)},
		Shared:     [][]tape.Term{d.Shared[0], minusCumulative},
		Varying:    [][]tape.Term{d.Varying[0], nil},
		Apart:      logBaseline,
	}
}

// Restrict makes a density 1 where the model does not apply. That of an unmeasured
// variable loses only its scores, since it must still sum to 1 over u.
func (o Observation) Restrict(d family.Density) family.Density {
	b := o.b
	for j, score := range d.Scores {
		d.Scores[j] = b.Mul(o.Applies, score)
	}
	if !o.model.Unmeasured() && o.Applies != tape.One {
		d.Log = b.Mul(o.Applies, d.Log)
		d.Factor = b.Add(b.Mul(o.Applies, d.Factor), b.Sub(tape.One, o.Applies))
	}
	return d
}
