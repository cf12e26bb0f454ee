package formula

import (
	"errors"
	"fmt"
	"math"
)

// maxSequence bounds the length of a:b and of seq().
const maxSequence = 1000

// writeOut returns a vector as c() of its elements, spelt as it was written.
func (p *parser) writeOut(vector *Expr) (*Expr, error) {
	elements, err := p.elements(vector)
	if err != nil {
		return nil, err
	}
	return vector.Rewritten(Expr{Kind: Call, Text: "c", Args: elements}), nil
}

func (p *parser) elements(e *Expr) (elements []*Expr, err error) {
	switch {
	case len(e.Args) == 0 || e.Text == "%in%" || withSettings[e.Text] != nil:
		elements = []*Expr{e}
	case e.IsCall("c"):
		elements, err = p.concatenate(e.Args)
	case e.IsCall("seq") || e.Kind == Operator && e.Text == ":":
		elements, err = sequence(e)
	default:
		elements, err = p.elementwise(e)
	}
	p.expanded += len(elements)
	if p.expanded > 2*maxLength {
		return nil, errors.New("its vectors are too long to write out: shorten them")
	}
	return elements, err
}

func (p *parser) concatenate(vectors []*Expr) ([]*Expr, error) {
	var all []*Expr
	for _, vector := range vectors {
		elements, err := p.elements(vector)
		if err != nil {
			return nil, err
		}
		all = append(all, elements...)
	}
	return all, nil
}

// elementwise applies an operator or a function to each element, as in log(c(10, 20)) or 1:4/5.
func (p *parser) elementwise(e *Expr) ([]*Expr, error) {
	var arguments [][]*Expr
	length := 1
	for _, argument := range e.Args {
		elements, err := p.elements(argument)
		if err != nil {
			return nil, err
		}
		if length > 1 && len(elements) > 1 && len(elements) != length {
			return nil, fmt.Errorf("%s joins vectors of different lengths: write it out with c()", e)
		}
		arguments = append(arguments, elements)
		length = max(length, len(elements))
	}
	if length*len(arguments) > maxLength {
		return nil, fmt.Errorf("%s is too long to write out: shorten it", e.Text)
	}
	p.expanded += length * len(arguments)
	results := make([]*Expr, length)
	for i := range results {
		results[i] = &Expr{Kind: e.Kind, Text: e.Text}
		for _, elements := range arguments {
			results[i].Args = append(results[i].Args, elements[i%len(elements)])
		}
	}
	return results, nil
}

// sequence writes out from:to or seq().
func sequence(e *Expr) ([]*Expr, error) {
	given, err := e.Arguments("from", "to", "by", "length.out")
	if err != nil {
		return nil, err
	}
	numbers := map[string]float64{}
	for name, argument := range given {
		x, ok := plainNumber(argument)
		if !ok {
			return nil, fmt.Errorf("%s must be made of plain numbers, as in 1:3 or seq(20, 80, by = 10)", e)
		}
		numbers[name] = x
	}
	values, ok := sequenceValues(numbers)
	if !ok {
		return nil, fmt.Errorf("%s is not a sequence of 1 to %d numbers: give `from`, `to`, and either a `by` that leads there or a whole `length.out`", e, maxSequence)
	}
	elements := make([]*Expr, len(values))
	for i, x := range values {
		elements[i] = &Expr{Kind: Number, Number: x}
	}
	return elements, nil
}

func sequenceValues(given map[string]float64) (values []float64, ok bool) {
	// A sequence reaches its end despite rounding, as in seq(0, 0.3, 0.1).
	const rounding = 1e-10
	from, hasFrom := given["from"]
	to, hasTo := given["to"]
	by, hasBy := given["by"]
	length, hasLength := given["length.out"]
	switch {
	case !hasFrom || !hasTo || hasBy && hasLength:
		return nil, false
	case hasLength:
		by = (to - from) / max(1, length-1)
	case !hasBy:
		by = math.Copysign(1, to-from)
	}
	if !hasLength {
		length = math.Floor((to-from)/by+rounding) + 1
	}
	if !(length >= 1 && length <= maxSequence) || length != math.Trunc(length) {
		return nil, false
	}
	for i := range int(length) {
		x := from + float64(float64(i)*by)
		values = append(values, min(max(x, min(from, to)), max(from, to)))
	}
	if hasLength && length > 1 {
		values[len(values)-1] = to
	}
	return values, true
}

// plainNumber reads a finite number, with any sign and parentheses.
func plainNumber(e *Expr) (float64, bool) {
	if e.Kind != Operator || len(e.Args) != 1 || e.Text == "!" {
		return e.Number, (e.Kind == Number || e.Kind == Date) && !math.IsInf(e.Number, 0)
	}
	x, ok := plainNumber(e.Args[0])
	if e.Text == "-" {
		x = 0 - x // never -0
	}
	return x, ok
}
