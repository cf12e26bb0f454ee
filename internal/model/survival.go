package model

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Survival is a response that is a time to an event, with its family.
type Survival struct {
	family.Survival
	Written *formula.Surv
	// Reads lists the variables of the entry, the exit and the event.
	Reads []int

	entry, exit, event *Expr
	terms              []string
}

func (m *Model) bindSurvival(f *formula.Formula) (err error) {
	m.Name = cmp.Or(m.Regression.Name, f.Response)
	m.Response = noVariable
	law, ok := m.Traits.NewSurvival(m.Link, m.Breaks)
	if !ok {
		return fmt.Errorf("the time to %s cannot be %s with the %s link and the breaks %v", m.Name, m.Family, m.Link, m.Breaks)
	}
	m.Law = law
	m.Equations, m.Extras = law.Shape()
	m.Survival, err = m.system.BindSurv(f.Surv)
	if err != nil {
		return err
	}
	m.Survival.Survival = law
	m.Survival.terms = f.TermNames()
	if err := m.expand(f); err != nil {
		return err
	}
	return m.setVarying(f)
}

// BindSurv resolves a response, which is left without a family.
func (s *System) BindSurv(written *formula.Surv) (_ *Survival, err error) {
	r := &Survival{Written: written, entry: Constant(0), event: Constant(1)}
	r.exit, err = s.Bind(written.Exit)
	if err != nil {
		return nil, err
	}
	if written.Entry != nil {
		r.entry, err = s.Bind(written.Entry)
		if err != nil {
			return nil, err
		}
	}
	if written.Event != nil {
		r.event, err = s.bindEvent(written.Event)
		if err != nil {
			return nil, err
		}
	}
	if r.entry.IsDate() || r.exit.IsDate() || r.event.IsDate() {
		return nil, errors.New("a Surv() takes lengths of time and not dates; subtract the date at which each person's clock starts, as in Surv(last_seen - diagnosed, died)")
	}
	r.Reads = merge(merge(r.entry.Reads, r.exit.Reads), r.event.Reads)
	if s.AnyUnmeasured(r.Reads) {
		return nil, errors.New("the time or the event reads an unmeasured variable")
	}
	return r, nil
}

// bindEvent takes the second level of a factor that has two in a declared order, as a binomial model does.
func (s *System) bindEvent(e *formula.Expr) (*Expr, error) {
	x, err := s.bind(e)
	if err != nil || !x.isVariable() || !s.Variables[x.Variable].Factor {
		return x, err
	}
	v := s.Variables[x.Variable]
	if len(v.Levels) != 2 || !v.Ordered {
		return nil, fmt.Errorf("it is not clear which level of %s is the event; say so inside Surv(), as in %s == %q, and give each competing cause its own model",
			v.Name, formula.Quote(v.Name), v.Levels[len(v.Levels)-1])
	}
	return comparison("==").apply(x, Constant(s.levelValues[x.Variable][1])), nil
}

// setVarying moves the columns of the Varying terms to ByInterval.
func (m *Model) setVarying(f *formula.Formula) error {
	var terms []int
	for _, text := range m.Varying {
		term := f.FindTerm(text)
		if term < 0 || !m.Traits.Intervals {
			return fmt.Errorf("%s cannot vary by interval in the model of %s", text, m.Name)
		}
		terms = append(terms, term)
	}
	varies := func(c Column) bool { return slices.Contains(terms, c.Term) }
	for _, c := range m.Columns {
		if varies(c) {
			m.ByInterval = append(m.ByInterval, c)
		}
	}
	m.Columns = slices.DeleteFunc(m.Columns, varies)
	return nil
}

// EventTime is the exit where a spell ends in the event, and NaN where it is censored.
func (r *Survival) EventTime(b *tape.Builder, values Values) tape.Value {
	return b.Choose(r.event.Emit(b, values), r.exit.Emit(b, values), b.Const(math.NaN()))
}

// TermsOf spells the terms that gave some of a survival model's columns.
func (m *Model) TermsOf(columns []Column) (terms []string) {
	for _, c := range columns {
		terms = append(terms, m.Survival.terms[c.Term])
	}
	return slices.Compact(terms)
}

// Spell returns the time for which each row is at risk. Any other response has none.
func (m *Model) Spell(b *tape.Builder, values Values) family.Spell {
	if m.Survival == nil {
		return family.Spell{}
	}
	return family.Spell{Entry: m.Survival.entry.Emit(b, values), Exit: m.Survival.exit.Emit(b, values)}
}

// CompileSpells returns a program that keeps the entry, the exit, each of the causes' events,
// and then whether the row has all those.
func (s *System) CompileSpells(causes []*Model, kernels *vec.Kernels) *tape.Program {
	b := tape.NewBuilder()
	observed := s.Observed(b)
	spell := causes[0].Spell(b, observed)
	keep := []tape.Value{spell.Entry, spell.Exit}
	for _, m := range causes {
		keep = append(keep, m.Y(b, observed))
	}
	return b.Compile(kernels, append(keep, causes[0].ObserveWith(b, observed, causes[0].responseReads).Applies)...)
}

// Spells is one block of what CompileSpells's program keeps.
type Spells struct {
	Entries, Exits, Recorded []float64
	// Events is by cause.
	Events [][]float64
}

// SpellsOf names the columns of a block.
func SpellsOf(kept [][]float64) Spells {
	last := len(kept) - 1
	return Spells{Entries: kept[0], Exits: kept[1], Events: kept[2:last], Recorded: kept[last]}
}

// Intervals names the intervals of time, in a family that has them.
func (m *Model) Intervals() []string {
	if law, ok := m.Law.(family.Stepped); ok {
		return law.Intervals()
	}
	return nil
}

// Causes lists the models that end one spell, m among them, in causal order.
func (m *Model) Causes() []*Model {
	return slices.DeleteFunc(slices.Clone(m.system.Models), func(other *Model) bool {
		competes := m.Survival != nil && other.Survival != nil && m.Survival.Written.Clock() == other.Survival.Written.Clock()
		return other != m && !competes
	})
}

// IsFollowUp reports whether a variable is known only when a spell ends, so that it is no covariate.
func (s *System) IsFollowUp(variable int) bool {
	return slices.ContainsFunc(s.Models, func(m *Model) bool {
		return m.Survival != nil && slices.Contains(m.Survival.Written.FollowUp(), s.Variables[variable].Name)
	})
}

// OnlyInSurv reports whether a variable serves a Surv() and no model's terms.
func (s *System) OnlyInSurv(variable int) bool {
	inSurv := func(m *Model) bool { return m.Survival != nil && slices.Contains(m.Survival.Reads, variable) }
	isParent := func(m *Model) bool { return slices.Contains(m.Parents, variable) }
	return slices.ContainsFunc(s.Models, inSurv) && !slices.ContainsFunc(s.Models, isParent)
}
