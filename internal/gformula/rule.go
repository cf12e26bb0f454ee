package gformula

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// BoundRule is a Rule with its names resolved.
type BoundRule struct {
	Variable int
	// Value is set for a deterministic rule.
	Value *model.Expr
	// A stochastic rule chooses among Outcomes. With one chance for two
	// outcomes, it is that of the second.
	Outcomes []float64
	chances  []*model.Expr
	// allowed lists the values that the variable can take, if they are few.
	allowed []float64
}

// BindRule resolves a rule, and checks that it reads only earlier variables and its own.
func BindRule(s *model.System, r Rule) (*BoundRule, error) {
	bound := &BoundRule{Variable: s.Variable(r.Variable)}
	if bound.Variable < 0 {
		return nil, fmt.Errorf("there is no variable %q; %s", r.Variable, invalid.Choices(r.Variable, s.Names()))
	}
	bound.allowed = s.LevelValues(bound.Variable)
	var err error
	if r.Chances == nil {
		bound.Value, err = bindValue(s, bound.Variable, r.Value)
	} else {
		err = bound.bindChances(s, r.Chances)
	}
	if err != nil {
		return nil, err
	}
	for _, v := range bound.Reads() {
		if s.ModelOf(v) != nil && Position(s, v) > Position(s, bound.Variable) {
			return nil, fmt.Errorf("the rule for %s reads %s, which does not come before it; a rule may read only earlier variables", r.Variable, s.Variables[v].Name)
		}
	}
	return bound, bound.checkConstants(s, r)
}

// Position places a variable in the causal order. One with no model comes just
// before the first model that uses it, or before all others if no model does.
func Position(s *model.System, variable int) float64 {
	if m := s.ModelOf(variable); m != nil {
		return float64(m.Index)
	}
	return float64(firstReader(s, variable)) - 0.5
}

// firstReader returns the index of the first model that uses a variable, or -1.
func firstReader(s *model.System, variable int) int {
	return slices.IndexFunc(s.Models, func(m *model.Model) bool { return slices.Contains(m.Parents, variable) })
}

// InModels reports whether a variable has a model or is used by one.
func InModels(s *model.System, variable int) bool {
	return s.ModelOf(variable) != nil || firstReader(s, variable) >= 0
}

func bindValue(s *model.System, variable int, text string) (*model.Expr, error) {
	v := s.Variables[variable]
	x, levelErr := s.Level(variable, text)
	if levelErr == nil {
		return model.Constant(x), nil
	}
	e, err := formula.ParseExpr(text)
	switch {
	case err != nil && (v.Factor || v.Date):
		return nil, levelErr
	case err != nil:
		return nil, fmt.Errorf("cannot read the expression %q: %w", invalid.Clip(text), err)
	}
	return s.BindValue(e, variable)
}

// BindText parses and resolves a numeric or logical expression.
func BindText(s *model.System, text string) (*model.Expr, error) {
	e, err := formula.ParseExpr(text)
	if err != nil {
		return nil, fmt.Errorf("cannot read the expression %q: %w", invalid.Clip(text), err)
	}
	return s.Bind(e)
}

func (r *BoundRule) bindChances(s *model.System, chances []Chance) error {
	v := s.Variables[r.Variable]
	for _, c := range chances {
		p, err := BindText(s, c.Probability)
		if err != nil {
			return err
		}
		r.chances = append(r.chances, p)
		x, isNumber := spelling.ParseNumber(c.Level)
		switch {
		case c.Level == "" && v.Date:
			return fmt.Errorf("%s is a date, so each probability needs its date, as in {probability: {2020-01-01: 0.5, 2021-01-01: 0.5}}", v.Name)
		case c.Level == "" && len(chances) == 1 && v.Levels == nil:
			r.Outcomes = []float64{0, 1}
		case c.Level == "" && len(chances) == 1 && len(v.Levels) == 2 && v.Ordered:
			r.Outcomes = r.allowed
		case c.Level == "":
			example := "0"
			if len(v.Levels) > 0 {
				example = v.Levels[0]
			}
			return fmt.Errorf("one probability needs two levels in a declared order, and %s has %s; give each level's, as in {probability: {%s: 1}}", v.Name, invalid.List(v.Levels), example)
		case v.Levels != nil || v.Date || !isNumber:
			if x, err = s.Level(r.Variable, c.Level); err != nil {
				return err
			}
			r.Outcomes = append(r.Outcomes, x)
		default:
			r.Outcomes = append(r.Outcomes, x)
		}
	}
	return nil
}

// checkConstants refuses at once a rule that is wrong for everybody.
func (r *BoundRule) checkConstants(s *model.System, written Rule) error {
	b := tape.NewBuilder()
	if len(r.Reads()) > 0 {
		return nil
	}
	if r.Value == nil {
		if p, _ := b.Constant(r.probabilities(b, nil)[0]); math.IsNaN(p) {
			return fmt.Errorf("the probabilities for %s must be between 0 and 1, and if there are several they must add up to 1", written.Variable)
		}
		return nil
	}
	x, _ := b.Constant(r.value(b, nil))
	levels := s.Variables[r.Variable].Levels
	switch {
	case math.IsNaN(x) && levels != nil:
		return fmt.Errorf("%q is not a level of %s; %s", written.Value, written.Variable, invalid.Choices(written.Value, levels))
	case math.IsNaN(x) || math.IsInf(x, 0):
		return fmt.Errorf("%s is not a finite number; correct the value of %s", written.Value, written.Variable)
	}
	return nil
}

func (r *BoundRule) exprs() []*model.Expr {
	if r.Value != nil {
		return []*model.Expr{r.Value}
	}
	return r.chances
}

// Reads lists the variables that the rule depends on.
func (r *BoundRule) Reads() []int {
	var reads []int
	for _, e := range r.exprs() {
		reads = append(reads, e.Reads...)
	}
	return slices.Compact(slices.Sorted(slices.Values(reads)))
}

// ReadsItself reports whether the rule modifies the value that its variable would have had.
func (r *BoundRule) ReadsItself() bool { return slices.Contains(r.Reads(), r.Variable) }

// Constant returns the rule's value, if it is the same for everybody.
func (r *BoundRule) Constant() (float64, bool) {
	if r.Value == nil || len(r.Value.Reads) > 0 {
		return 0, false
	}
	b := tape.NewBuilder()
	return b.Constant(r.value(b, nil))
}

// FixedValues lists what the rule can give, unless it computes each person's value.
func (r *BoundRule) FixedValues() []float64 {
	if x, ok := r.Constant(); ok {
		return []float64{x}
	}
	return r.Outcomes
}

// value is NaN where the rule gives something that the variable cannot be.
func (r *BoundRule) value(b *tape.Builder, at model.Values) tape.Value {
	x := r.Value.Emit(b, at)
	if len(r.allowed) == 0 {
		return x
	}
	valid := tape.Zero
	for _, level := range r.allowed {
		valid = b.Add(valid, b.Equal(x, b.Const(level)))
	}
	return b.Choose(valid, x, b.Const(math.NaN()))
}

// probabilities are NaN where they are not probabilities.
func (r *BoundRule) probabilities(b *tape.Builder, at model.Values) []tape.Value {
	const rounding = 1e-9
	var p []tape.Value
	for _, chance := range r.chances {
		p = append(p, chance.Emit(b, at))
	}
	if len(p) < len(r.Outcomes) {
		p = []tape.Value{b.Sub(tape.One, p[0]), p[0]}
	}
	total := b.Add(p...)
	valid := b.Mul(b.Less(b.Const(1-rounding), total), b.Less(total, b.Const(1+rounding)))
	for _, x := range p {
		valid = b.Mul(valid, b.LessEqual(b.Const(-rounding), x))
	}
	for k := range p {
		p[k] = b.Choose(valid, p[k], b.Const(math.NaN()))
	}
	return p
}
