package model

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
)

// method is a function such as ns or cut, with the settings of one call.
type method interface {
	// needs is what the settings leave to be learned from data.
	needs() shape
	learn(x *empirical.Sample, round bool) (Learned, error)
	// build is given values of the right shape, and checks the rest.
	build(x *Expr, learned Learned) (term, error)
}

// term is what one variable of a formula comes to: numeric columns, or else a factor.
type term struct {
	columns []*Expr
	// suffixes, if set, end the columns' names in place of numbers.
	suffixes []string
	factor   *factor
}

// methodOf returns the reader of a function's settings, or nil if it is no transform.
func methodOf(function string) func(*settings) method {
	switch function {
	case "ns", "bs":
		return readBSpline
	case "rcs":
		return readRestricted
	case "poly":
		return readPolynomial
	case "scale":
		return readScaling
	case "cut":
		return readCut
	}
	return nil
}

func isTransform(e *formula.Expr) bool { return e.Kind == formula.Call && methodOf(e.Text) != nil }

// transform is one call of a method, on the expression x.
type transform struct {
	method
	call string
	x    *formula.Expr
}

func newTransform(call *formula.Expr) (*transform, error) {
	s := newSettings(call)
	t := &transform{method: methodOf(call.Text)(s), call: call.String(), x: s.x}
	return t, s.err
}

func (t *transform) apply(x *Expr, learned Learned) (term, error) {
	if err := learned.checkShape(t.needs()); err != nil {
		return term{}, fmt.Errorf("in %s, %w", t.call, err)
	}
	built, err := t.build(x, learned)
	if err != nil {
		return term{}, fmt.Errorf("in %s, %w", t.call, err)
	}
	return built, nil
}

// bindTransform binds a call such as ns(age, 3).
func (s *System) bindTransform(call *formula.Expr, learned []Learned) (term, error) {
	t, err := newTransform(call)
	if err != nil {
		return term{}, err
	}
	x, err := s.BindLearned(t.x, learned)
	if err != nil {
		return term{}, err
	}
	if len(x.Reads) == 0 {
		return term{}, fmt.Errorf("%s names no column; give one as its first argument", call)
	}
	own, _ := FindLearned(learned, t.call)
	return t.apply(x, own)
}

// BindLearned is Bind for part of a formula, which may use scale() anywhere.
func (s *System) BindLearned(e *formula.Expr, learned []Learned) (*Expr, error) {
	plain, err := writeOutScales(e, learned)
	if err != nil {
		return nil, err
	}
	return s.Bind(plain)
}

// derive returns a function of x, which is smooth wherever x is.
func derive(x *Expr, f func(b *tape.Builder, x tape.Value) tape.Value) *Expr {
	return unary(f).apply(x)
}

// namedColumns names numeric columns as R does those of a matrix.
func (t term) namedColumns(name string) []Column {
	var columns []Column
	suffixes := slices.Concat(t.suffixes, make([]string, len(t.columns)))
	for k, x := range t.columns {
		column := Column{Name: name, Parts: []*Expr{x}, Reads: x.Reads}
		if len(t.columns) > 1 {
			column.Name += cmp.Or(suffixes[k], strconv.Itoa(k+1))
		}
		columns = append(columns, column)
	}
	return columns
}
