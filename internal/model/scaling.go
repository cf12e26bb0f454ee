package model

import (
	"cmp"
	"errors"
	"math"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
)

// scaling is a call of scale. Each of its numbers is nil if it is to be learned.
type scaling struct{ center, scale *float64 }

func readScaling(s *settings) method {
	m := &scaling{center: readScalingNumber(s, "center", 0), scale: readScalingNumber(s, "scale", 1)}
	if m.scale != nil && *m.scale == 0 {
		s.fail("`scale` cannot be 0; write scale = FALSE to centre alone")
	}
	return m
}

// readScalingNumber gives neutral for FALSE, and nil for TRUE.
func readScalingNumber(s *settings, name string, neutral float64) *float64 {
	if !s.has(name) || s.isLogical(name) {
		if s.logical(name, true) {
			return nil
		}
		return &neutral
	}
	numbers := s.ascending(name)
	if len(numbers) > 1 {
		s.fail("`%s` must be TRUE, FALSE or one number", name)
	}
	return &numbers[0]
}

func (m *scaling) needs() shape {
	needs := shape{}
	if m.center == nil {
		needs["center"] = 1
	}
	if m.scale == nil {
		needs["scale"] = 1
	}
	return needs
}

// learn takes the scale about the centre in use, as R does. Moments show no row's value, so they are not rounded.
func (m *scaling) learn(x *empirical.Sample, _ bool) (learned Learned, err error) {
	if err := checkDistinct(x, 2, "remove the term, which is constant"); err != nil {
		return learned, err
	}
	if m.center == nil {
		sums, err := x.Sums(func(x float64) float64 { return x })
		if err != nil {
			return learned, err
		}
		learned.Center = new(sums[0] / x.Count)
	}
	if m.scale == nil {
		center := *cmp.Or(m.center, learned.Center)
		sums, err := x.Sums(func(x float64) float64 { return (x - center) * (x - center) })
		if err != nil {
			return learned, err
		}
		learned.Scale = new(math.Sqrt(sums[0] / (x.Count - 1)))
	}
	return learned, nil
}

func (m *scaling) numbers(learned Learned) (center, scale float64) {
	return *cmp.Or(m.center, learned.Center), *cmp.Or(m.scale, learned.Scale)
}

func (m *scaling) build(x *Expr, learned Learned) (term, error) {
	if learned.Scale != nil && *learned.Scale <= 0 {
		return term{}, errors.New(`"scale" must be positive`)
	}
	center, scale := m.numbers(learned)
	scaled := derive(x, func(b *tape.Builder, x tape.Value) tape.Value {
		return b.Div(b.Sub(x, b.Const(center)), b.Const(scale))
	})
	return term{columns: []*Expr{scaled}}, nil
}

// writeOutScales returns e with (x - center)/scale in place of each call of scale. It leaves e as it was.
func writeOutScales(e *formula.Expr, learned []Learned) (*formula.Expr, error) {
	if e.IsCall("scale") {
		return writeOutScale(e, learned)
	}
	plain := *e
	plain.Args = nil
	for _, argument := range e.Args {
		argument, err := writeOutScales(argument, learned)
		if err != nil {
			return nil, err
		}
		plain.Args = append(plain.Args, argument)
	}
	return &plain, nil
}

func writeOutScale(call *formula.Expr, learned []Learned) (*formula.Expr, error) {
	t, err := newTransform(call)
	if err != nil {
		return nil, err
	}
	own, _ := FindLearned(learned, t.call)
	if _, err := t.apply(Constant(0), own); err != nil {
		return nil, err
	}
	x, err := writeOutScales(t.x, learned)
	if err != nil {
		return nil, err
	}
	center, scale := t.method.(*scaling).numbers(own)
	return call.Rewritten(*arithmetic(arithmetic(x, "-", center), "/", scale)), nil
}

func arithmetic(x *formula.Expr, operator string, number float64) *formula.Expr {
	return &formula.Expr{Kind: formula.Operator, Text: operator, Args: []*formula.Expr{x, {Kind: formula.Number, Number: number}}}
}
