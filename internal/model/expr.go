package model

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// Expr is an expression whose names and levels have been resolved.
type Expr struct {
	// Emit evaluates it at the given values.
	Emit func(b *tape.Builder, values Values) tape.Value
	// Reads lists its variables, and Jumps those in which it is not smooth.
	Reads, Jumps []int
	// Logical is set if it is 1 for true and 0 for false.
	Logical bool
	// Variable is the variable that the expression is, or noVariable.
	Variable int
	// originShift is how far the value would move if dates were counted from a
	// day earlier: 1 for a date, and 0 for a number or a difference of dates.
	originShift float64
}

// noVariable marks an expression that is more than a bare name.
const noVariable = -1

func (e *Expr) isVariable() bool { return e.Variable != noVariable }

// Constant returns an expression that is always x.
func Constant(x float64) *Expr {
	return &Expr{Variable: noVariable, Emit: func(b *tape.Builder, _ Values) tape.Value { return b.Const(x) }}
}

// Bind resolves a numeric or logical expression.
func (s *System) Bind(e *formula.Expr) (*Expr, error) {
	x, err := s.bind(e)
	if err != nil {
		return nil, err
	}
	return x, s.checkNumeric(x, e)
}

// IsText reports whether a variable's levels are words, which arithmetic cannot use.
func (s *System) IsText(variable int) bool {
	levels := s.Variables[variable].Levels
	for k, level := range levels {
		if x, ok := spelling.ParseNumber(level); !ok || x != s.levelValues[variable][k] {
			return !slices.Equal(levels, []string{"FALSE", "TRUE"})
		}
	}
	return false
}

func (s *System) checkNumeric(x *Expr, e *formula.Expr) error {
	if x.isVariable() && s.IsText(x.Variable) {
		v := s.Variables[x.Variable]
		return fmt.Errorf("%s is a factor, so it has no numeric value; compare it with a level, as in %s == %q", e, formula.Quote(v.Name), v.Levels[len(v.Levels)-1])
	}
	return nil
}

func (s *System) bind(e *formula.Expr) (*Expr, error) {
	switch {
	case e.Kind == formula.Number:
		x := Constant(e.Number)
		x.Logical = e.Text != ""
		return x, nil
	case e.Kind == formula.Date:
		return dateConstant(e.Number), nil
	case e.Kind == formula.Text:
		return bindText(e)
	case e.Kind == formula.Name:
		return s.bindName(e.Text)
	case len(e.Args) == 1 && (e.Text == "(" || e.Text == "I"):
		return s.bind(e.Args[0])
	case e.Text == "%in%":
		return s.bindMembership(e)
	case e.Kind == formula.Operator && comparisons[e.Text] != nil:
		return s.bindComparison(e.Text, e.Args[0], e.Args[1])
	case e.IsCall("as.numeric"):
		return s.bindAsNumeric(e)
	case e.IsCall("as.integer"):
		return s.bindAsInteger(e)
	case e.IsCall("year") || e.IsCall("month"):
		return s.bindCalendarPart(e)
	case e.IsCall("as.Date"):
		return s.bindAsDate(e)
	case e.IsCall("difftime"):
		return s.bindDifftime(e)
	}
	return s.bindFunction(e)
}

func (s *System) bindFunction(e *formula.Expr) (*Expr, error) {
	f, err := lookUp(e)
	if err != nil {
		return nil, err
	}
	if err := checkJoinsConditions(e); err != nil {
		return nil, err
	}
	args := make([]*Expr, len(e.Args))
	for i, a := range e.Args {
		args[i], err = s.Bind(a)
		if err != nil {
			return nil, err
		}
	}
	if e.Text == "-" && len(args) == 2 && args[0].originShift == 1 && args[1].originShift == 1 {
		return timeBetween(args[0], args[1], "days"), nil
	}
	x := f.apply(args...)
	x.originShift, err = originShiftOf(e, args)
	if err != nil {
		return nil, err
	}
	return x, nil
}

// checkJoinsConditions refuses stage == 1 | 2, which R would find true of everybody.
func checkJoinsConditions(e *formula.Expr) error {
	if e.Kind != formula.Operator || e.Text != "|" && e.Text != "&" {
		return nil
	}
	for _, side := range e.Args {
		if len(side.Args) == 0 && side.Kind != formula.Name && !side.IsLogical() {
			return fmt.Errorf("in %s, %s is a value and not a condition; write each comparison in full, or list the values as in x %%in%% c(1, 2)", e, side)
		}
	}
	return nil
}

func (s *System) bindName(name string) (*Expr, error) {
	v := s.Variable(name)
	switch {
	case v >= 0:
	case name == "T" || name == "F":
		return nil, fmt.Errorf("there is no variable %q; write TRUE or FALSE in full, or put quotes round a level", name)
	case name == "NA":
		return nil, errors.New("NA is no value that can be set or compared; remove it")
	default:
		return nil, fmt.Errorf("there is no variable %q; %s", name, invalid.Choices(name, s.Names()))
	}
	x := &Expr{
		Emit:     func(_ *tape.Builder, values Values) tape.Value { return values[v] },
		Reads:    []int{v},
		Variable: v,
		Logical:  slices.Equal(s.Variables[v].Levels, []string{"FALSE", "TRUE"}),
	}
	if s.Variables[v].Date {
		x.originShift = 1
	}
	return x, nil
}

// Level returns the stored value of one of a variable's levels, or of a date.
func (s *System) Level(variable int, text string) (float64, error) {
	v := s.Variables[variable]
	if v.Date {
		return s.dateLevel(variable, text)
	}
	at := spelling.FindLevel(v.Levels, text)
	if x, ok := spelling.ParseNumber(text); at < 0 && ok && !s.IsText(variable) {
		at = slices.Index(s.levelValues[variable], x) // 1 for TRUE
	}
	if at < 0 {
		return 0, fmt.Errorf("%q is not a level of %s; %s", text, v.Name, invalid.Choices(text, v.Levels))
	}
	return s.levelValues[variable][at], nil
}

// asLevel binds e as a level of the factor that other is. It gives nil if other
// is no factor, or e is not a literal.
func (s *System) asLevel(e *formula.Expr, other *Expr, exact bool) (*Expr, error) {
	if other == nil || !other.isVariable() || !s.Variables[other.Variable].Factor {
		return nil, nil
	}
	text := e.Text
	switch {
	case e.Kind == formula.Number && (exact || s.IsText(other.Variable)):
		text = e.String()
	case e.Kind == formula.Name && s.Variable(e.Text) < 0, e.Kind == formula.Text, e.Kind == formula.Date:
	default:
		return nil, nil
	}
	x, err := s.Level(other.Variable, text)
	return Constant(x), err
}

func (s *System) bindComparison(op string, left, right *formula.Expr) (*Expr, error) {
	exact := op == "==" || op == "!="
	sides := []*formula.Expr{left, right}
	bound, errs := make([]*Expr, 2), make([]error, 2)
	for i, side := range sides {
		bound[i], errs[i] = s.bind(side)
	}
	for i, side := range sides {
		factor := bound[1-i]
		level, err := s.asLevel(side, factor, exact)
		switch {
		case err != nil:
			return nil, err
		case level == nil:
			continue
		case !exact && !s.Variables[factor.Variable].Ordered:
			return nil, fmt.Errorf("%s has no order for %s to use; list its levels in order under `factors`", sides[1-i], op)
		}
		bound[i] = level
		return comparison(op).apply(bound...), nil
	}
	for _, err := range errs {
		if err != nil {
			return nil, err
		}
	}
	if !s.haveSameLevels(bound[0], bound[1]) {
		for i, side := range sides {
			if err := s.checkNumeric(bound[i], side); err != nil {
				return nil, err
			}
		}
	}
	if err := checkSides(sides, bound); err != nil {
		return nil, err
	}
	return comparison(op).apply(bound...), nil
}

// haveSameLevels reports whether both are bare variables, with one list of levels.
func (s *System) haveSameLevels(a, b *Expr) bool {
	return a.isVariable() && b.isVariable() && slices.Equal(s.Variables[a.Variable].Levels, s.Variables[b.Variable].Levels)
}

// bindMembership binds x %in% c(a, b, ...).
func (s *System) bindMembership(e *formula.Expr) (*Expr, error) {
	nested := 0
	e.Walk(func(n *formula.Expr) {
		if n.Kind == formula.Operator && n.Text == "%in%" {
			nested++
		}
	})
	if nested > 1 {
		return nil, errors.New("%in% cannot be used inside another; join them with & or |")
	}
	members := e.Args[1:]
	if e.Args[1].IsCall("c") {
		members = e.Args[1].Args
	}
	var found *Expr
	for _, member := range members {
		equal, err := s.bindComparison("==", e.Args[0], member)
		if err != nil {
			return nil, err
		}
		if found != nil {
			equal = functions[signature{"|", 2}].apply(found, equal)
		}
		found = equal
	}
	return found, nil
}

// BindValue resolves an expression for the value of a variable, which may name
// its levels. For a variable with two levels, true means the second.
func (s *System) BindValue(e *formula.Expr, variable int) (*Expr, error) {
	v := s.Variables[variable]
	isUnknown := e.Kind == formula.Name && s.Variable(e.Text) < 0
	switch {
	case e.Kind == formula.Operator && e.Text == "(":
		return s.BindValue(e.Args[0], variable)
	case e.IsCall("ifelse") && len(e.Args) == 3:
		return s.bindChoiceOfValues(e, variable)
	case isUnknown && e.Text == "natural" && spelling.FindLevel(v.Levels, e.Text) < 0:
		return nil, fmt.Errorf("for %s to take its natural course, leave it out of the regime", v.Name)
	case isUnknown && !v.Factor && !v.Date && !slices.Contains([]string{"T", "F", "NA"}, e.Text):
		return nil, fmt.Errorf("%s holds numbers, so it has no level %q, and there is no variable of that name; give a number, or an expression of %s", v.Name, e.Text, invalid.List(s.Names()))
	case v.Factor:
		level, err := s.asLevel(e, &Expr{Variable: variable}, true)
		// TRUE and FALSE, unless they are levels, are read below as conditions.
		isCondition := err != nil && (e.Text == "TRUE" || e.Text == "FALSE")
		if level != nil && !isCondition {
			return level, err
		}
	}

	x, err := s.bind(e)
	if err == nil {
		err = checkValueSuits(v, e, x)
	}
	switch {
	case err != nil:
		return nil, err
	case x.isVariable() && v.Factor && slices.Equal(s.Variables[x.Variable].Levels, v.Levels):
		return x, nil
	case x.Logical && len(v.Levels) == 2 && !v.Ordered:
		return nil, fmt.Errorf("true would mean the second level of %s, whose order is not declared; list its levels under `factors`", v.Name)
	case x.Logical && len(v.Levels) == 2 && !slices.Equal(s.levelValues[variable], []float64{1, 0}):
		levels := s.levelValues[variable]
		return functions[signature{"ifelse", 3}].apply(x, Constant(levels[1]), Constant(levels[0])), nil
	case s.IsText(variable):
		return nil, fmt.Errorf("%s does not give a level of %s; name levels, as in ifelse(x > 0, %q, %q)", e, v.Name, v.Levels[len(v.Levels)-1], v.Levels[0])
	}
	return x, s.checkNumeric(x, e)
}

// bindChoiceOfValues binds ifelse(test, yes, no), where yes and no are values of the variable.
func (s *System) bindChoiceOfValues(e *formula.Expr, variable int) (*Expr, error) {
	test, err := s.Bind(e.Args[0])
	if err != nil {
		return nil, err
	}
	if test.IsDate() {
		return nil, fmt.Errorf("%s is a date and not a condition; write a comparison, such as %[1]s >= 2020-09-01", e.Args[0])
	}
	args := []*Expr{test}
	for _, arg := range e.Args[1:] {
		value, err := s.BindValue(arg, variable)
		if err != nil {
			return nil, err
		}
		args = append(args, value)
	}
	return functions[signature{"ifelse", 3}].apply(args...), nil
}
