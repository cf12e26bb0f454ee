package model

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

type signature struct {
	name string
	args int
}

// function is an operator or function that expressions may use.
type function struct {
	emit func(b *tape.Builder, x []tape.Value) tape.Value
	// jumps counts the leading arguments in which it is not smooth.
	jumps   int
	logical bool
}

type binary = func(b *tape.Builder, x, y tape.Value) tape.Value

func unary(f func(b *tape.Builder, x tape.Value) tape.Value) function {
	return function{emit: func(b *tape.Builder, x []tape.Value) tape.Value { return f(b, x[0]) }}
}

func pairwise(f binary) function {
	return function{emit: func(b *tape.Builder, x []tape.Value) tape.Value { return f(b, x[0], x[1]) }}
}

func nonSmooth(f function) function {
	f.jumps = math.MaxInt
	return f
}

func logical(f function) function {
	f.logical = true
	return nonSmooth(f)
}

func not(b *tape.Builder, x tape.Value) tape.Value { return b.Equal(x, tape.Zero) }

func logarithm(base float64) function {
	return unary(func(b *tape.Builder, x tape.Value) tape.Value { return b.Div(b.Log(x), b.Log(b.Const(base))) })
}

var comparisons = map[string]binary{
	"==": (*tape.Builder).Equal,
	"!=": func(b *tape.Builder, x, y tape.Value) tape.Value { return not(b, b.Equal(x, y)) },
	"<":  (*tape.Builder).Less,
	"<=": (*tape.Builder).LessEqual,
	">":  func(b *tape.Builder, x, y tape.Value) tape.Value { return b.Less(y, x) },
	">=": func(b *tape.Builder, x, y tape.Value) tape.Value { return b.LessEqual(y, x) },
}

func comparison(op string) function { return logical(pairwise(comparisons[op])) }

var functions = map[signature]function{
	{"+", 1}: unary(func(_ *tape.Builder, x tape.Value) tape.Value { return x }),
	{"-", 1}: unary((*tape.Builder).Neg),
	{"+", 2}: pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return b.Add(x, y) }),
	{"-", 2}: pairwise((*tape.Builder).Sub),
	{"*", 2}: pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return b.Mul(x, y) }),
	{"/", 2}: pairwise((*tape.Builder).Div),
	{"^", 2}: pairwise(power),
	{"!", 1}: logical(unary(not)),
	{"&", 2}: logical(pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return not(b, b.Add(not(b, x), not(b, y))) })),
	{"|", 2}: logical(pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return not(b, b.Mul(not(b, x), not(b, y))) })),

	{"log", 1}:    unary((*tape.Builder).Log),
	{"log", 2}:    pairwise(func(b *tape.Builder, x, base tape.Value) tape.Value { return b.Div(b.Log(x), b.Log(base)) }),
	{"log2", 1}:   logarithm(2),
	{"log10", 1}:  logarithm(10),
	{"log1p", 1}:  unary(func(b *tape.Builder, x tape.Value) tape.Value { return b.Map("log1p", special.Log1p, x) }),
	{"exp", 1}:    unary((*tape.Builder).Exp),
	{"sqrt", 1}:   unary((*tape.Builder).Sqrt),
	{"plogis", 1}: unary((*tape.Builder).Expit),
	{"abs", 1}:    nonSmooth(unary(func(b *tape.Builder, x tape.Value) tape.Value { return b.Max(b.Neg(x), x) })),
	{"pmin", 2}:   nonSmooth(pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return b.Choose(b.Less(x, y), x, y) })),
	{"pmax", 2}:   nonSmooth(pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return b.Choose(b.Less(x, y), y, x) })),
	{"ifelse", 3}: {jumps: 1, emit: func(b *tape.Builder, x []tape.Value) tape.Value { return b.Choose(x[0], x[1], x[2]) }},

	{"expm1", 1}:  unary(func(b *tape.Builder, x tape.Value) tape.Value { return b.Map("expm1", special.Expm1, x) }),
	{"qlogis", 1}: unary(func(b *tape.Builder, p tape.Value) tape.Value { return b.Log(b.Div(p, b.Sub(tape.One, p))) }),
	{"xor", 2}:    logical(pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return not(b, b.Equal(not(b, x), not(b, y))) })),

	{"floor", 1}:   stepwise("floor", math.Floor),
	{"ceiling", 1}: stepwise("ceiling", math.Ceil),
	{"trunc", 1}:   stepwise("trunc", math.Trunc),
	{"sign", 1}:    stepwise("sign", sign),
	{"round", 1}:   stepwise("round", math.RoundToEven),
	{"round", 2}:   stepwisePair("round to", roundTo),
	{"%%", 2}:      stepwisePair("remainder", remainder),
	{"%/%", 2}:     stepwisePair("quotient", quotient),
}

// power multiplies out a whole exponent, so that a negative base works.
func power(b *tape.Builder, base, exponent tape.Value) tape.Value {
	n, isConstant := b.Constant(exponent)
	if !isConstant || n != math.Trunc(n) || math.Abs(n) > 1024 {
		return b.Map2("power", pow, base, exponent)
	}
	product := tape.One
	for k := int(math.Abs(n)); k > 0; k /= 2 {
		if k%2 == 1 {
			product = b.Mul(product, base)
		}
		base = b.Mul(base, base)
	}
	if n < 0 {
		return b.Div(tape.One, product)
	}
	return product
}

func pow(x, y float64) float64 {
	if y == math.Trunc(y) || x <= 0 { // math.Pow calls math.Exp only in the other case
		return math.Pow(x, y)
	}
	return vec.Exp(y * vec.Log(x))
}

func lookUp(e *formula.Expr) (function, error) {
	if f, ok := functions[signature{e.Text, len(e.Args)}]; ok {
		return f, nil
	}
	var arities []string
	for s := range functions {
		if s.name == e.Text {
			arities = append(arities, strconv.Itoa(s.args))
		}
	}
	slices.Sort(arities)
	switch {
	case arities != nil:
		return function{}, fmt.Errorf("%s has %d arguments, and %s takes %s", e, len(e.Args), e.Text, strings.Join(arities, " or "))
	case e.IsCall("scale"):
		return function{}, fmt.Errorf("%s can be used only on a column in a model's formula; here write the arithmetic out", e)
	case isFactorCall(e):
		column, _ := FactorArgument(e)
		return function{}, fmt.Errorf("%s can only be a term of a model's formula, alone or in an interaction; here write %s alone", e, column)
	case isTransform(e):
		return function{}, fmt.Errorf("%s can only be a term of a model's formula, alone or in an interaction; here use arithmetic or a comparison", e)
	case e.Kind == formula.Operator && e.Text == ":":
		return function{}, fmt.Errorf("%s is several values; to compare with them, write x %%in%% %[1]s", e)
	case e.Kind == formula.Operator || slices.Contains(functionNames(), e.Text):
		return function{}, fmt.Errorf("%s cannot be used in this way, in %s; simplify the expression", e.Text, e)
	}
	return function{}, unsupported(e)
}

func (f function) apply(args ...*Expr) *Expr {
	e := &Expr{Variable: noVariable, Logical: f.logical}
	for i, a := range args {
		e.Reads, e.Jumps = merge(e.Reads, a.Reads), merge(e.Jumps, a.Jumps)
		if i < f.jumps {
			e.Jumps = merge(e.Jumps, a.Reads)
		}
	}
	e.Emit = func(b *tape.Builder, values Values) tape.Value {
		x := make([]tape.Value, len(args))
		for i, a := range args {
			x[i] = a.Emit(b, values)
		}
		return f.emit(b, x)
	}
	return e
}
