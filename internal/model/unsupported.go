package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
)

// CheckFunctions refuses a call of any function that is not supported. It needs no table.
func CheckFunctions(e *formula.Expr) (err error) {
	known := append(functionNames(), "c", "as.factor")
	e.Walk(func(call *formula.Expr) {
		if err == nil && call.Kind == formula.Call && !slices.Contains(known, call.Text) {
			err = unsupported(call)
		}
	})
	return err
}

func functionNames() []string {
	names := []string{
		"I", "offset", "factor", "relevel", "cut", "scale", "poly", "ns", "bs", "rcs",
		"as.numeric", "as.integer", "as.Date", "difftime", "year", "month", "between", "case_when",
	}
	for s := range functions {
		if len(s.name) > 1 && s.name[0] != '%' {
			names = append(names, s.name)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

func unsupported(call *formula.Expr) error {
	if advice := inPlaceOf(call); advice != "" {
		return fmt.Errorf("the function %s is not supported; %s", call.Text, advice)
	}
	return fmt.Errorf("the function %s is not supported; use %s. Do not put a column made from an exposure, a mediator or any other "+
		"modelled variable in its place: that would not follow an intervention, and the effect would be wrong", call.Text, strings.Join(functionNames(), ", "))
}

// inPlaceOf says how to do what one of R's other functions does, or is empty.
func inPlaceOf(call *formula.Expr) string {
	x := "x"
	if names := call.Names(); names != nil {
		x = formula.Quote(names[0])
	}
	switch call.Text {
	case "s", "te", "ti", "pspline", "lo", "fp":
		return fmt.Sprintf("for a smooth curve, write ns(%s, df = 4)", x)
	case "lspline", "lsp":
		return fmt.Sprintf("for straight lines that join, write bs(%s, degree = 1, knots = c(…))", x)
	case "max", "min":
		return fmt.Sprintf("write p%s(x, y) to compare two values in each row, or type the number that the whole column gives", call.Text)
	case "mean", "sd", "var", "median", "quantile", "IQR", "sum":
		return fmt.Sprintf("type the number that it gives, which must stay the same in every world; in a formula, scale(%s) centres and scales", x)
	case "ntile", "cut2", "findInterval":
		return fmt.Sprintf("in a formula, type the breaks, as in cut(%s, c(-Inf, 40, 65, Inf))", x)
	case "ordered", "as.ordered", "as.character", "as_factor", "droplevels", "C", "fct_relevel":
		return fmt.Sprintf("write factor(%s), whose contrasts and order change no effect", x)
	case "interaction", "paste", "paste0":
		return "cross the columns with *, and put factor() round any that holds numbers"
	case "strata":
		return fmt.Sprintf("for a few large strata, write factor(%s). Matched sets need conditional logistic regression, which bdf does not fit", x)
	case "cluster", "frailty", "Error":
		return "remove that term, and " + formula.ClusterAdvice(x)
	case "is.na", "complete.cases":
		return "a row with a missing value is left out, or is kept by `incomplete: model`, so remove the test"
	case "lag", "lead", "shift", "diff", "cumsum":
		return "a row cannot read another, so give each person one row, with a column for each visit"
	case "rbinom", "runif", "sample", "rbern":
		return "for a random treatment, write its rule as {probability: 0.5}"
	case "grepl", "startsWith", "substr", "str_detect":
		return fmt.Sprintf(`list the levels, as in %s %%in%% c("I", "II")`, x)
	case "c":
		return "to compare with several values, write x %in% c(1, 2)"
	}
	return ""
}
