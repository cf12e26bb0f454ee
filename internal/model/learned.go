package model

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
)

// Learned is what one call in a formula took from data, such as a spline's knots.
// It never holds what the formula itself gives.
type Learned struct {
	// Call is spelt as in a coefficient's name.
	Call string `json:"call"`
	// Knots are the interior knots of ns or bs, or all those of rcs.
	Knots    []float64 `json:"knots,omitempty"`
	Boundary []float64 `json:"boundary_knots,omitempty"`
	Breaks   []float64 `json:"breaks,omitempty"`
	Center   *float64  `json:"center,omitempty"`
	Scale    *float64  `json:"scale,omitempty"`
	// Alpha and Norm2 are the "coefs" of R's poly.
	Alpha []float64 `json:"alpha,omitempty"`
	Norm2 []float64 `json:"norm2,omitempty"`
}

// shape gives the number of values in each field of a Learned, by its name in JSON.
type shape map[string]int

// anyLength stands in a shape for one or more values.
const anyLength = -1

func (l Learned) fields() map[string][]float64 {
	fields := map[string][]float64{"knots": l.Knots, "boundary_knots": l.Boundary, "breaks": l.Breaks, "alpha": l.Alpha, "norm2": l.Norm2}
	for name, value := range map[string]*float64{"center": l.Center, "scale": l.Scale} {
		fields[name] = nil
		if value != nil {
			fields[name] = []float64{*value}
		}
	}
	return fields
}

func (l Learned) checkShape(wanted shape) error {
	fields := l.fields()
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		values := fields[name]
		switch {
		case wanted[name] == 0 && len(values) > 0:
			return fmt.Errorf("it does not learn %q", name)
		case wanted[name] != 0 && len(values) == 0:
			return fmt.Errorf("%q is missing", name)
		case wanted[name] != anyLength && len(values) != wanted[name]:
			return fmt.Errorf("%q should have %d values, and has %d", name, wanted[name], len(values))
		case !allFinite(values):
			return fmt.Errorf("%q is too large to compute with", name)
		}
	}
	return nil
}

// Describe words the values for a person, to six digits.
func (l Learned) Describe() string {
	var parts []string
	fields := l.fields()
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		var values []string
		for _, x := range fields[name] {
			values = append(values, strconv.FormatFloat(x, 'g', 6, 64))
		}
		if values != nil {
			parts = append(parts, strings.ReplaceAll(name, "_", " ")+" "+strings.Join(values, ", "))
		}
	}
	return strings.Join(parts, "; ")
}

func allFinite(values []float64) bool {
	return !slices.ContainsFunc(values, func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) })
}

// Check refuses values that do not suit their call, and spells the call as a formula does.
func (l *Learned) Check() error {
	call, err := formula.ParseExpr(l.Call)
	if err != nil || !isTransform(call) {
		return fmt.Errorf("%q is not a call that learns from data, such as ns(age, 3)", invalid.Clip(l.Call))
	}
	l.Call = call.String()
	t, err := newTransform(call)
	if err != nil {
		return err
	}
	_, err = t.apply(Constant(0), *l)
	return err
}

// FindLearned returns the first entry for a call.
func FindLearned(list []Learned, call string) (Learned, bool) {
	at := slices.IndexFunc(list, func(l Learned) bool { return l.Call == call })
	if at < 0 {
		return Learned{}, false
	}
	return list[at], true
}

// Learner is a call in a formula that takes something from data.
type Learner struct {
	Call string
	// X is the expression that it learns from.
	X *formula.Expr

	transform *transform
}

// Learners lists a formula's learners once each, with any that another reads before that other.
func Learners(f *formula.Formula) ([]Learner, error) {
	var calls []*formula.Expr
	seen := map[*formula.Expr]bool{}
	for _, e := range f.Exprs() {
		if !seen[e] {
			calls = appendTransforms(calls, e)
		}
		seen[e] = true
	}
	var learners []Learner
	for _, call := range calls {
		t, err := newTransform(call)
		if err != nil {
			return nil, err
		}
		repeated := slices.ContainsFunc(learners, func(l Learner) bool { return l.Call == t.call })
		if len(t.needs()) > 0 && !repeated {
			learners = append(learners, Learner{Call: t.call, X: t.x, transform: t})
		}
	}
	return learners, nil
}

func appendTransforms(calls []*formula.Expr, e *formula.Expr) []*formula.Expr {
	for _, argument := range e.Args {
		calls = appendTransforms(calls, argument)
	}
	if isTransform(e) {
		calls = append(calls, e)
	}
	return calls
}

// Learn takes the values of X in a table, which must be finite. round is set if
// the result may be published, and so must show no row's value.
func (l Learner) Learn(x *empirical.Sample, round bool) (Learned, error) {
	learned, err := l.transform.learn(x, round)
	if err != nil {
		return learned, err
	}
	learned.Call = l.Call
	return learned, learned.checkShape(l.transform.needs())
}

func checkDistinct(x *empirical.Sample, needed int, remedy string) error {
	if x.Distinct() < needed {
		return fmt.Errorf("it needs %d distinct values, and the complete rows have %d; %s", needed, x.Distinct(), remedy)
	}
	return nil
}
