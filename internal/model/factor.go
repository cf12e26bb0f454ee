package model

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// factor is an expression with levels, of which the first is the reference.
type factor struct {
	x      *Expr
	levels []string
	// values has x's value at each level.
	values []float64
}

func isFactorCall(e *formula.Expr) bool {
	return e.IsCall("factor") || e.IsCall("as.factor") || e.IsCall("relevel")
}

// FactorArgument returns x if e is x inside any calls of factor and relevel.
func FactorArgument(e *formula.Expr) (*formula.Expr, bool) {
	inner := e
	for isFactorCall(inner) {
		inner, _ = inner.Settings()
	}
	return inner, inner != e
}

// bindFactorCall binds factor(x, ...) or relevel(x, ...).
func (s *System) bindFactorCall(call *formula.Expr, learned []Learned) (*factor, error) {
	given := newSettings(call)
	inner, err := s.bindTerm(given.x, learned)
	if err != nil {
		return nil, err
	}
	f := inner.factor
	switch {
	case f != nil:
	case call.IsCall("relevel"):
		return nil, fmt.Errorf("in %s, %s is a number; write relevel(factor(%[2]s), ...)", call, given.x)
	case given.x.Kind == formula.Name:
		f = s.factorOf(inner.columns[0])
	case choosesAmong(given.x, isNumber):
		f = factorOfChoices(given.x, inner.columns[0])
	default:
		return nil, fmt.Errorf("%s is not supported: factor() takes one column, a comparison or an ifelse(), so group numbers with cut()", call)
	}
	if call.IsCall("relevel") {
		return f.relevel(given), given.err
	}
	// Without this, a prior file and an analysis could give one label to different levels.
	if given.has("labels") && !given.has("levels") && f.x.isVariable() && s.Variables[f.x.Variable].Factor {
		given.fail("`labels` needs `levels` beside it, to say which is which")
	}
	return f.relabel(given), given.err
}

func (s *System) factorOf(variable *Expr) *factor {
	f := &factor{x: variable, values: s.levelValues[variable.Variable]}
	for _, value := range f.values {
		f.levels = append(f.levels, s.Spell(variable.Variable, value))
	}
	return f
}

// relevel puts a level first. As in R, text is its name and a number is its position.
func (f *factor) relevel(s *settings) *factor {
	if len(s.given["ref"]) != 1 {
		s.fail("`ref` must give one level, as in ref = \"II\"")
		return f
	}
	var reference int
	if ref := s.given["ref"][0]; ref.Kind == formula.Text {
		reference = f.find(s, ref.Text)
	} else {
		reference = f.position(s)
	}
	if s.err != nil {
		return f
	}
	order := []int{reference}
	for k := range f.levels {
		if k != reference {
			order = append(order, k)
		}
	}
	return f.reordered(order)
}

func (f *factor) position(s *settings) int {
	position := s.numbers("ref")[0]
	at := slices.Index(Indexes(len(f.levels)), position-1)
	if at < 0 {
		s.fail("a number for `ref` is a position, from 1 to %d; to name a level, put it in quotes: %s", len(f.levels), invalid.List(f.levels))
	}
	return at
}

func (f *factor) find(s *settings, level string) int {
	at := spelling.FindLevel(f.levels, level)
	if at < 0 {
		s.fail("%q is not a level; %s", level, invalid.Choices(level, f.levels))
	}
	return at
}

// relabel applies factor's `levels` and `labels`.
func (f *factor) relabel(s *settings) *factor {
	var order []int
	for _, level := range s.texts("levels") {
		order = append(order, f.find(s, level))
	}
	if order != nil && (len(order) != len(f.levels) || hasRepeats(order)) {
		s.fail("`levels` must list each of %s once, since R would silently leave out the rows of any other; add the rest, or to choose the reference use relevel()", invalid.List(f.levels))
	}
	labels := s.labels(len(f.levels))
	if s.err != nil {
		return f
	}
	if order != nil {
		f = f.reordered(order)
	}
	if labels != nil {
		f = &factor{x: f.x, levels: labels, values: f.values}
	}
	return f
}

func (f *factor) reordered(order []int) *factor {
	reordered := &factor{x: f.x}
	for _, k := range order {
		reordered.levels = append(reordered.levels, f.levels[k])
		reordered.values = append(reordered.values, f.values[k])
	}
	return reordered
}

// indicators returns a column for each level.
func (f *factor) indicators(name string) []Column {
	var columns []Column
	for k, level := range f.levels {
		is := &Expr{Reads: f.x.Reads, Jumps: f.x.Reads, Logical: true, Variable: noVariable}
		is.Emit = func(b *tape.Builder, at Values) tape.Value { return b.Equal(f.x.Emit(b, at), b.Const(f.values[k])) }
		columns = append(columns, Column{Name: name + level, Parts: []*Expr{is}, Reads: f.x.Reads})
	}
	return columns
}
