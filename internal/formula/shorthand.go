package formula

import (
	"errors"
	"fmt"
	"slices"
)

// writeOutShorthand gives a call that only abbreviates others their meaning, and keeps its spelling.
func writeOutShorthand(call *Expr) (*Expr, error) {
	switch {
	case call.Text == "if_else":
		return call.Rewritten(Expr{Kind: Call, Text: "ifelse", Args: call.Args}), nil
	case call.Text == "case_when":
		return writeOutCases(call)
	case call.Text == "between":
		return writeOutBetween(call)
	case (call.Text == "pmin" || call.Text == "pmax") && len(call.Args) > 2:
		return call.Rewritten(*inPairs(call.Text, call.Args)), nil
	}
	return call, nil
}

func inPairs(function string, args []*Expr) *Expr {
	if len(args) == 1 {
		return args[0]
	}
	half := len(args) / 2
	return &Expr{Kind: Call, Text: function, Args: []*Expr{inPairs(function, args[:half]), inPairs(function, args[half:])}}
}

// writeOutCases needs a last case that always holds, since R would give the other rows no value.
func writeOutCases(call *Expr) (*Expr, error) {
	isNoCase := func(e *Expr) bool { return e.Kind != Operator || e.Text != "~" }
	last := len(call.Args) - 1
	if last == 0 || slices.ContainsFunc(call.Args, isNoCase) || call.Args[last].Args[0].String() != "TRUE" {
		return nil, errors.New("case_when() must end with a case for all other rows, as in case_when(age < 50 ~ 1, age < 70 ~ 2, TRUE ~ 3)")
	}
	if last > maxNesting {
		return nil, fmt.Errorf("case_when() has more than the limit of %d cases; use fewer", maxNesting)
	}
	rest := call.Args[last].Args[1]
	for _, one := range slices.Backward(call.Args[:last]) {
		rest = &Expr{Kind: Call, Text: "ifelse", Args: []*Expr{one.Args[0], one.Args[1], rest}}
	}
	return call.Rewritten(*rest), nil
}

func writeOutBetween(call *Expr) (*Expr, error) {
	if len(call.Args) != 3 {
		return nil, fmt.Errorf("%s needs a value and both ends, as in between(age, 40, 60)", call)
	}
	// The value is used twice, so nesting would double the work at each level.
	x, nested := call.Args[0], false
	x.Walk(func(e *Expr) { nested = nested || e.Kind == Operator && e.Text == "&" })
	if nested {
		return nil, fmt.Errorf("%s must begin with a number or a date, and not with a condition", call)
	}
	above := &Expr{Kind: Operator, Text: ">=", Args: []*Expr{x, call.Args[1]}}
	below := &Expr{Kind: Operator, Text: "<=", Args: []*Expr{x, call.Args[2]}}
	both := &Expr{Kind: Operator, Text: "&", Args: []*Expr{above, below}}
	return call.Rewritten(Expr{Kind: Call, Text: "I", Args: []*Expr{both}}), nil
}
