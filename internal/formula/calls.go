package formula

import (
	"fmt"
	"math"
	"slices"
)

// positional has the parameters of the functions whose arguments are read by
// position. The parser puts any named ones in their places.
var positional = map[string][]string{
	"I": {"x"}, "offset": {"object"}, "ifelse": {"test", "yes", "no"}, "plogis": {"q"},
	"log": {"x", "base"}, "log2": {"x"}, "log10": {"x"}, "log1p": {"x"}, "exp": {"x"}, "sqrt": {"x"}, "abs": {"x"},
	"expm1": {"x"}, "qlogis": {"p"}, "floor": {"x"}, "ceiling": {"x"}, "trunc": {"x"}, "round": {"x", "digits"}, "sign": {"x"},
	"if_else": {"condition", "true", "false"}, "between": {"x", "left", "right"}, "xor": {"x", "y"}, "year": {"x"}, "month": {"x"},
	"as.numeric": {"x"}, "as.integer": {"x"}, "case_when": nil,
	"c": nil, "pmin": nil, "pmax": nil,
}

// withSettings has the parameters of the functions that take a column, x, and then constants.
var withSettings = map[string][]string{
	"ns":        {"x", "df", "knots", "intercept", "Boundary.knots"},
	"bs":        {"x", "df", "knots", "degree", "intercept", "Boundary.knots"},
	"rcs":       {"x", "parms"},
	"poly":      {"x", "degree", "raw"},
	"scale":     {"x", "center", "scale"},
	"cut":       {"x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered_result"},
	"factor":    {"x", "levels", "labels"},
	"as.factor": {"x"},
	"relevel":   {"x", "ref"},
}

// Settings splits a call such as ns(age, df = 4) into its column and its other
// arguments, each as the list of its elements. x is nil if e is no such call.
func (e *Expr) Settings() (x *Expr, settings map[string][]*Expr) {
	parameters, ok := withSettings[e.Text]
	if e.Kind != Call || !ok {
		return nil, nil
	}
	given, _ := e.Arguments(parameters...) // the parser has checked them
	settings = map[string][]*Expr{}
	for name, argument := range given {
		if name != "x" {
			settings[name] = argument.Args
		}
	}
	return given["x"], settings
}

// settleArguments checks the names of a call's arguments, so that none is ever ignored.
func (p *parser) settleArguments(call *Expr) error {
	if parameters, ok := withSettings[call.Text]; ok {
		return p.writeOutSettings(call, parameters)
	}
	parameters, ok := positional[call.Text]
	if !ok || !slices.ContainsFunc(call.Args, func(a *Expr) bool { return a.Label != "" }) {
		return nil
	}
	given, err := call.Arguments(parameters...)
	if err != nil {
		return err
	}
	call.written = call.String()
	for i := range call.Args {
		call.Args[i] = given[parameters[i]]
		if call.Args[i] == nil {
			return fmt.Errorf("%s lacks the argument `%s`; add it", call, parameters[i])
		}
	}
	return nil
}

// writeOutSettings turns each argument but the column into c() of constants.
func (p *parser) writeOutSettings(call *Expr, parameters []string) error {
	if call.Text == "factor" && slices.ContainsFunc(call.Args, func(a *Expr) bool { return a.Label == "ordered" }) {
		return fmt.Errorf("in %s, remove `ordered`, which changes R's coefficients and not the fit", call)
	}
	given, err := call.Arguments(parameters...)
	if err != nil {
		return err
	}
	if given["x"] == nil {
		return fmt.Errorf("%s names no column; give one as its first argument", call)
	}
	for _, name := range parameters[1:] {
		setting := given[name]
		if setting == nil {
			continue
		}
		setting.Walk(readConstantName)
		if names := setting.Names(); names != nil {
			if call.Text == "poly" && setting.Kind == Name && setting.Label == "" {
				return fmt.Errorf("%s must have one column and a number for its degree; for several columns write poly(x, 2) * poly(z, 2)", call)
			}
			return fmt.Errorf("in %s, `%s` cannot depend on %s; type its value out, as numbers or as text in quotes", call, name, Quote(names[0]))
		}
		call.Args[slices.Index(call.Args, setting)], err = p.writeOut(setting)
		if err != nil {
			return err
		}
	}
	return nil
}

// readConstantName gives T, F and Inf their meanings in R. Anywhere but in a
// setting they are left to be columns or levels.
func readConstantName(e *Expr) {
	if e.Kind != Name {
		return
	}
	switch e.Text {
	case "T":
		*e = *e.Rewritten(Expr{Kind: Number, Text: "TRUE", Number: 1})
	case "F":
		*e = *e.Rewritten(Expr{Kind: Number, Text: "FALSE"})
	case "Inf":
		*e = *e.Rewritten(Expr{Kind: Number, Number: math.Inf(1)})
	}
}
