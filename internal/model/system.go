// Package model holds a checked analysis: its variables with their levels, and
// its regressions with their design columns and parameters. Nothing here is
// special to any causal structure.
package model

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// MaxParameters bounds an analysis: the sampler's set-up holds dense matrices of this order.
const MaxParameters = 1000

// Spec is all that defines a System. It is stored in run files and sent to workers.
type Spec struct {
	// Variables lists the measured first, in the order of a shard's columns.
	Variables []Variable   `json:"variables"`
	Models    []Regression `json:"models"`
	// Design is nil for independent rows of equal weight.
	Design *frame.Design `json:"design,omitempty"`
	// Incomplete says that rows may lack modelled variables. Gaps lists the ways in which they do, once the table has been read.
	Incomplete bool  `json:"incomplete,omitempty"`
	Gaps       []Gap `json:"gaps,omitempty"`
	// Validation names columns that are all 1 in the rows that gave a prior, and not in the others.
	Validation []string `json:"validation,omitempty"`
}

// Variable has one type and one list of levels for all tables, priors and effects.
type Variable struct {
	Name string `json:"name"`
	// Levels is set for a factor, and for a number that is a binomial response
	// or is used in factor(). Each is stored as spelling.LevelValues gives.
	Levels []string `json:"levels,omitempty"`
	// Factor says that a formula expands the bare name into contrasts.
	Factor bool `json:"factor,omitempty"`
	// Ordered says that the order of the levels was declared, or is natural.
	Ordered    bool `json:"ordered,omitempty"`
	Unmeasured bool `json:"unmeasured,omitempty"`
	// Date says that the values are days since 1970-01-01.
	Date bool `json:"date,omitempty"`
}

// Range describes the stored values that a variable takes in a table.
type Range struct {
	Min float64 `json:"min"`
	Max float64 `json:"max"`
	// Values lists them in ascending order, unless there are more than frame.MaxLevels.
	Values []float64 `json:"values,omitempty"`
	// Gaps counts the rows that are kept without it.
	Gaps int64 `json:"gaps,omitempty"`
}

// Regression is a model as written.
type Regression struct {
	Formula string `json:"formula"`
	Family  string `json:"family"`
	Link    string `json:"link"`
	// Learned has what the formula's splines and like terms took from data.
	Learned []Learned `json:"learned,omitempty"`
	// Name is that of a model of a time to an event. Breaks divide its time, and the
	// coefficients of the Varying terms differ between the intervals.
	Name    string    `json:"name,omitempty"`
	Breaks  []float64 `json:"breaks,omitempty"`
	Varying []string  `json:"varying,omitempty"`
	// Absorbing says that nothing is observed after the response's event.
	Absorbing bool `json:"absorbing,omitempty"`
}

// System is a compiled Spec.
type System struct {
	Spec       Spec
	Variables  []Variable
	Models     []*Model
	Parameters []Parameter
	Design     *frame.Design
	// Measured is the number of measured variables. A shard has their columns, and then any design's.
	Measured int

	levelValues [][]float64
	modelOf     []*Model
	validation  []int
}

// RegressionError is a fault in one of a Spec's models.
type RegressionError struct {
	Index int
	Err   error
}

func (e *RegressionError) Error() string { return e.Err.Error() }

// Compile checks a Spec, which may have come over a network, and lays out its parameters.
func Compile(spec Spec) (*System, error) {
	s := &System{Spec: spec, Variables: spec.Variables, Design: spec.Design, modelOf: make([]*Model, len(spec.Variables))}
	for i, v := range spec.Variables {
		misplaced := s.Variable(v.Name) != i || !v.Unmeasured && i != s.Measured
		badLevels := len(v.Levels) > frame.MaxLevels || v.Factor && len(v.Levels) == 0
		if misplaced || badLevels {
			return nil, fmt.Errorf("the variable %q is repeated, out of place or without proper levels", v.Name)
		}
		if !v.Unmeasured {
			s.Measured++
		}
		s.levelValues = append(s.levelValues, spelling.LevelValues(v.Levels))
	}
	for i, r := range spec.Models {
		if err := s.add(r); err != nil {
			return nil, &RegressionError{Index: i, Err: err}
		}
	}
	for i, v := range spec.Variables {
		if v.Unmeasured && s.modelOf[i] == nil {
			return nil, fmt.Errorf("the unmeasured variable %s has no model", v.Name)
		}
	}
	for _, name := range spec.Validation {
		v := s.Variable(name)
		if v < 0 || v >= s.Measured {
			return nil, fmt.Errorf("there is no column %q to mark the validated rows", name)
		}
		s.validation = append(s.validation, v)
	}
	s.noteReads()
	s.orderSums()
	return s, nil
}

func (s *System) add(r Regression) error {
	m, err := s.newModel(r)
	if err != nil {
		return err
	}
	readsResponse := func(reader *Model) bool { return slices.Contains(reader.Parents, m.Response) }
	switch {
	case readsResponse(m) || slices.ContainsFunc(s.Models, readsResponse) || s.Model(m.Name) != nil:
		return fmt.Errorf("the model of %s is repeated or out of causal order", m.Name)
	case m.Unmeasured() && !m.Traits.CanBeUnmeasured():
		return fmt.Errorf("the unmeasured variable %s cannot be %s", m.Name, r.Family)
	case m.First+m.Size() > MaxParameters:
		return fmt.Errorf("the models have more than the limit of %d parameters; use fewer levels or interactions", MaxParameters)
	}
	if m.Absorbing && (!m.Traits.Binary || m.Unmeasured()) {
		return fmt.Errorf("%s cannot be absorbing", m.Name)
	}
	s.addParameters(m)
	s.Models = append(s.Models, m)
	if m.Survival == nil {
		s.modelOf[m.Response] = m
	}
	return nil
}

// newModel builds the model that would come next, without adding it.
func (s *System) newModel(r Regression) (*Model, error) {
	f, err := formula.Parse(r.Formula)
	if err != nil {
		return nil, err
	}
	m := &Model{
		Regression: r,
		Name:       f.Response,
		Parsed:     f,
		Index:      len(s.Models),
		Response:   s.Variable(f.Response),
		Traits:     family.Named(r.Family),
		First:      len(s.Parameters),
		system:     s,
	}
	if f.Surv != nil {
		f.Response = cmp.Or(r.Name, f.Response)
		return m, m.bindSurvival(f)
	}
	if m.Response < 0 {
		return nil, fmt.Errorf("there is no variable %q", f.Response)
	}
	levels := s.Variables[m.Response].Levels
	law, ok := m.Traits.New(r.Link, levels)
	if !ok {
		return nil, fmt.Errorf("%s has %d levels, which a %s model with a %s link cannot have", m.Name, len(levels), r.Family, r.Link)
	}
	m.Law = law
	m.Equations, m.Extras = law.Shape()
	return m, m.expand(f)
}

func (s *System) addParameters(m *Model) {
	for e := range m.Equations {
		level := ""
		if m.Traits.EquationPerLevel {
			level = m.Levels()[e+1]
		}
		for _, c := range m.Columns {
			bias := m.Unmeasured() || s.AnyUnmeasured(c.Reads)
			s.Parameters = append(s.Parameters, Parameter{Model: m.Name, Level: level, Term: c.Name, Bias: bias})
		}
	}
	for k, name := range m.Extras {
		s.Parameters = append(s.Parameters, Parameter{Model: m.Name, Term: name, Bias: m.Unmeasured(), Logged: m.Traits.PowerOfTime})
		for _, c := range m.ByInterval {
			s.Parameters = append(s.Parameters, Parameter{Model: m.Name, Term: c.Name + ":" + m.Intervals()[k], Bias: s.AnyUnmeasured(c.Reads)})
		}
	}
}

// Columns is the number of a shard's columns.
func (s *System) Columns() int { return s.Measured + len(s.Design.Names()) }

// Variable returns the index of the named variable, or -1.
func (s *System) Variable(name string) int {
	return slices.IndexFunc(s.Variables, func(v Variable) bool { return v.Name == name })
}

// Names lists the variables.
func (s *System) Names() []string {
	names := make([]string, len(s.Variables))
	for i, v := range s.Variables {
		names[i] = v.Name
	}
	return names
}

// Model returns the named model, or nil.
func (s *System) Model(name string) *Model {
	if at := slices.IndexFunc(s.Models, func(m *Model) bool { return m.Name == name }); at >= 0 {
		return s.Models[at]
	}
	return nil
}

// ModelOf returns a variable's model, or nil.
func (s *System) ModelOf(variable int) *Model { return s.modelOf[variable] }

// Causes reports whether a chain of models leads from one variable to another.
func (s *System) Causes(cause, effect int) bool { return slices.Contains(s.Ancestors(effect), cause) }

// Ancestors lists the variables from which a chain of models leads to any of some others.
func (s *System) Ancestors(variables ...int) (ancestors []int) {
	for _, m := range slices.Backward(s.Models) {
		if slices.Contains(variables, m.Response) || slices.Contains(ancestors, m.Response) {
			ancestors = merge(ancestors, m.Parents)
		}
	}
	return ancestors
}

// LevelValues returns the stored value of each of a variable's levels.
func (s *System) LevelValues(variable int) []float64 { return s.levelValues[variable] }

// Spell writes a variable's stored value as a date, a level or a number.
func (s *System) Spell(variable int, x float64) string {
	if s.Variables[variable].Date {
		return spelling.FormatDate(x)
	}
	if k := slices.Index(s.levelValues[variable], x); k >= 0 {
		return s.Variables[variable].Levels[k]
	}
	return spelling.FormatNumber(x)
}

// AnyUnmeasured reports whether any of the variables is unmeasured.
func (s *System) AnyUnmeasured(variables []int) bool {
	return slices.ContainsFunc(variables, func(v int) bool { return v >= s.Measured })
}

// Values gives each variable a value on a tape.
type Values []tape.Value

// Observed returns the measured variables as a shard holds them. The caller
// must set the unmeasured ones.
func (s *System) Observed(b *tape.Builder) Values {
	values := make(Values, len(s.Variables))
	for v := range s.Measured {
		values[v] = b.Input(v)
	}
	return values
}

// Translate maps x through the pairs from[k] → to[k].
func Translate(b *tape.Builder, x tape.Value, from, to []float64) tape.Value {
	if slices.Equal(from, to) {
		return x
	}
	sum := tape.Zero
	for k := range from {
		sum = b.Add(sum, b.Scale(to[k], b.Equal(x, b.Const(from[k]))))
	}
	return sum
}

// Indexes returns 0, 1, ..., n-1.
func Indexes(n int) []float64 {
	indexes := make([]float64, n)
	for k := range indexes {
		indexes[k] = float64(k)
	}
	return indexes
}

// Admissible reports whether θ is in the parameter space, which a family may restrict.
func (s *System) Admissible(theta []float64) bool {
	for _, m := range s.Models {
		admissible := m.Traits.Admissible
		if admissible != nil && !admissible(theta[m.First+m.Coefficients():m.First+m.Size()]) {
			return false
		}
	}
	return true
}

// Hide takes a system with every variable measured, and returns it with some
// unmeasured. Its parameters keep their order. columns says which of the old
// system's columns its shards have. It has no Gaps yet.
func (s *System) Hide(names []string) (hidden *System, columns []int, err error) {
	spec := Spec{Models: s.Spec.Models, Design: s.Design, Incomplete: s.Spec.Incomplete}
	var unmeasured []Variable
	for i, v := range s.Variables {
		if slices.Contains(names, v.Name) {
			v.Unmeasured = true
			unmeasured = append(unmeasured, v)
		} else {
			spec.Variables = append(spec.Variables, v)
			columns = append(columns, i)
		}
	}
	for i := s.Measured; i < s.Columns(); i++ {
		columns = append(columns, i)
	}
	spec.Variables = append(spec.Variables, unmeasured...)
	hidden, err = Compile(spec)
	return hidden, columns, err
}
