package formula

import (
	"fmt"
	"slices"
)

// Trials is the rest of a response written cbind(events, others), whose first
// column counts events. One of its two columns is set.
type Trials struct {
	// Total is n in cbind(events, n - events), and Failures is alive in cbind(dead, alive).
	Total, Failures string
}

func (f *Formula) setResponse(e *Expr) (err error) {
	switch {
	case e.Kind == Name:
		f.Response = e.Text
	case e.IsCall("Surv"):
		f.Surv, err = parseSurv(e)
		if err == nil {
			f.Response = f.Surv.defaultName()
		}
	case e.IsCall("cbind"):
		return f.setTrials(e)
	case marksLevels(e):
		f.Response = e.Args[0].Text
	default:
		return responseError(e)
	}
	return err
}

// marksLevels reports whether e is like factor(y), which the family implies.
func marksLevels(e *Expr) bool {
	isCall := slices.ContainsFunc([]string{"factor", "as.factor", "ordered", "as.ordered"}, e.IsCall)
	return isCall && len(e.Args) == 1 && e.Args[0].Kind == Name
}

func (f *Formula) setTrials(call *Expr) error {
	unclear := fmt.Errorf("%s must count events and then the others, as in cbind(dead, alive) or cbind(dead, n - dead); for several outcomes, give each its own model", call)
	if len(call.Args) != 2 || call.Args[0].Kind != Name {
		return unclear
	}
	f.Response = call.Args[0].Text
	others := call.Args[1]
	for len(others.Args) == 1 && (others.Text == "(" || others.Text == "I") {
		others = others.Args[0]
	}
	isOtherColumn := func(e *Expr) bool { return e.Kind == Name && e.Text != f.Response }
	subtractsEvents := others.Kind == Operator && others.Text == "-" && len(others.Args) == 2 &&
		others.Args[1].Kind == Name && others.Args[1].Text == f.Response
	switch {
	case isOtherColumn(others):
		f.Trials = &Trials{Failures: others.Text}
	case subtractsEvents && isOtherColumn(others.Args[0]):
		f.Trials = &Trials{Total: others.Args[0].Text}
	case subtractsEvents && others.Args[0].Kind == Number && others.Args[0].Number == 1: // one trial a row
	case subtractsEvents:
		return fmt.Errorf("in %s, the number of trials must be one column, such as n in cbind(%s, n - %[2]s); add it to the table", call, Quote(f.Response))
	default:
		return unclear
	}
	return nil
}

func responseError(e *Expr) error {
	const rule = "the response must be one column, a cbind() or a Surv(), not %s: "
	names := e.Names()
	isOperator := func(op string) bool { return e.Kind == Operator && e.Text == op }
	switch {
	case len(names) == 0 || isOperator("~"):
		return fmt.Errorf(rule+"write one ~, with the response's name before it", e)
	case isOperator("+") && len(names) > 1:
		return fmt.Errorf(rule+"give each response its own model", e)
	case isOperator("|") && e.Args[1].IsCall("trials"):
		return fmt.Errorf(rule+"write cbind(%s, %s - %[2]s)", e, e.Args[0], e.Args[1].Args[0])
	case isOperator("/") && len(names) == 2:
		return fmt.Errorf(rule+"for events among people write cbind(%s, %s - %[2]s), and for a rate write %[2]s ~ … + offset(log(%[3]s)) with `family: poisson`", e, e.Args[0], e.Args[1])
	case e.IsCall("factor") || e.IsCall("relevel") || e.IsCall("ordered"):
		return fmt.Errorf(rule+"write %s alone, and list its levels in order under `factors`", e, Quote(names[0]))
	}
	// A later formula that read the old column would be cut off from this model.
	newColumn := fmt.Sprintf("add it to the table as a column, and use that in place of %s in every formula, since %[1]s itself would not follow the model", Quote(names[0]))
	if e.IsCall("log") {
		return fmt.Errorf(rule+"for effects on the mean of %s, write it alone with `family: gamma`, whose link is the log. For effects on its logarithm, %s", e, Quote(names[0]), newColumn)
	}
	return fmt.Errorf(rule+"%s", e, newColumn)
}

// ResponseColumns lists the variables that the left-hand side reads. Trials are counts of rows, and not variables.
func (f *Formula) ResponseColumns() []string {
	if f.Surv != nil {
		return f.Surv.call().Names()
	}
	return []string{f.Response}
}

// Column names the column that is set.
func (t *Trials) Column() string { return t.Total + t.Failures }
