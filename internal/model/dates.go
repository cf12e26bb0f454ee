package model

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// Programs count days from different origins, so a user cannot be assumed to know the
// number behind a date. An expression may therefore use a date only in ways that another
// origin would merely shift, unless as.numeric() asks for that number.

// IsDate reports whether the expression is a date, or a multiple of one. A difference of dates is not.
func (e *Expr) IsDate() bool { return e.originShift != 0 }

func dateConstant(days float64) *Expr {
	x := Constant(days)
	x.originShift = 1
	return x
}

// constant returns the value of an expression that reads no variable.
func (e *Expr) constant() (float64, bool) {
	if len(e.Reads) > 0 {
		return 0, false
	}
	b := tape.NewBuilder()
	return b.Constant(e.Emit(b, nil))
}

// bindText binds quoted text that is not a level, which must then be a date.
func bindText(e *formula.Expr) (*Expr, error) {
	if days, ok := spelling.ParseDate(e.Text); ok {
		return dateConstant(days), nil
	}
	if _, hasShape := spelling.ScanDate([]byte(e.Text)); hasShape {
		return nil, fmt.Errorf("%s is not a date in the order year-month-day; write one such as 2020-09-01", e)
	}
	return nil, fmt.Errorf("the text %s can only be compared with a factor, unless it is a whole date such as 2020-09-01", e)
}

// dateLevel reads a value of a date variable. One that is used in factor() has only its levels.
func (s *System) dateLevel(variable int, text string) (float64, error) {
	v := s.Variables[variable]
	days, ok := spelling.ParseDate(text)
	switch {
	case !ok:
		return 0, fmt.Errorf("%s is a date, and %q is not; write year-month-day, such as 2020-09-01", v.Name, invalid.Clip(text))
	case v.Levels != nil && !slices.Contains(s.levelValues[variable], days):
		return 0, fmt.Errorf("factor(%s) has no level %s; give a date that the table has", v.Name, text)
	}
	return days, nil
}

// originShiftOf returns the originShift of an operator or a function, given its bound arguments.
func originShiftOf(e *formula.Expr, args []*Expr) (float64, error) {
	if !slices.ContainsFunc(args, (*Expr).IsDate) {
		return 0, nil
	}
	first, last := args[0], args[len(args)-1]
	firstValue, firstIsConstant := first.constant()
	lastValue, lastIsConstant := last.constant()
	called := signature{e.Text, len(args)}
	switch called {
	case signature{"+", 1}:
		return first.originShift, nil
	case signature{"-", 1}:
		return -first.originShift, nil
	case signature{"+", 2}:
		return first.originShift + last.originShift, nil
	case signature{"-", 2}:
		if !first.IsDate() {
			return 0, checkComparable(e.Args, args)
		}
		return first.originShift - last.originShift, nil
	case signature{"*", 2}:
		if firstIsConstant && !first.IsDate() {
			return firstValue * last.originShift, nil
		}
		if lastIsConstant && !last.IsDate() {
			return first.originShift * lastValue, nil
		}
	case signature{"/", 2}:
		if lastIsConstant && !last.IsDate() {
			return first.originShift / lastValue, nil
		}
	case signature{"pmin", 2}, signature{"pmax", 2}:
		return last.originShift, checkComparable(e.Args, args)
	case signature{"ifelse", 3}:
		if !first.IsDate() {
			return last.originShift, checkComparable(e.Args[1:], args[1:])
		}
	}
	date := e.Args[slices.IndexFunc(args, (*Expr).IsDate)]
	return 0, fmt.Errorf("%s is a date, so %s would depend on the day from which dates are counted; subtract a date first, as in (%[1]s - 2020-01-01)", date, e)
}

// checkComparable refuses two expressions of which only one is a date.
func checkComparable(written []*formula.Expr, bound []*Expr) error {
	if bound[0].originShift == bound[1].originShift {
		return nil
	}
	at := slices.IndexFunc(bound, (*Expr).IsDate)
	date, other := written[at], written[1-at]
	switch {
	case bound[at].originShift != 1 || bound[1-at].IsDate():
		return fmt.Errorf("%s and %s are not both dates, nor both numbers; subtract a date from each date first, as in (dx - 2020-01-01)/365.25", written[0], written[1])
	case len(bound[at].Reads) == 0 && len(bound[1-at].Reads) > 0:
		return fmt.Errorf("%s is a date, and %s is a plain number; write a number, or if it counts days, say from when, as in as.Date(%[2]s, origin = \"1960-01-01\") for Stata and SAS", date, other)
	}
	return notADate(date.String(), other, bound[1-at])
}

// notADate is the error for a number that stands where a date must.
func notADate(date string, written *formula.Expr, number *Expr) error {
	x, isConstant := number.constant()
	if !isConstant {
		return fmt.Errorf("%s is a date, and %s is a plain number; subtract a date from the first, or make the second a date", date, written)
	}
	return fmt.Errorf("%s is a date, and %s is a number; write a date as year-month-day with every digit, such as 2020-09-01%s", date, written, dayNumberHint(x))
}

// dayNumberHint translates a number that may have been meant as another program's date.
func dayNumberHint(x float64) string {
	const beyondYears, beyondDays = 2200, 100_000
	if x < beyondYears || x > beyondDays {
		return ""
	}
	return fmt.Sprintf(". Day %v is %s in Stata and SAS, %s in Excel and %s in R", x,
		spelling.FormatDate(x+spelling.DayOf(1960, 1, 1)), spelling.FormatDate(x+spelling.DayOf(1899, 12, 30)), spelling.FormatDate(x))
}

// checkNotArithmeticDate refuses 1/9/2020 and 2020-9-1, which would be a quotient and a difference.
func checkNotArithmeticDate(e *formula.Expr) error {
	text := strings.ReplaceAll(e.String(), " ", "")
	date, hasShape := spelling.ScanDate([]byte(text))
	if e.Kind == formula.Operator && hasShape && date.Exists() && !date.ShortYear {
		return fmt.Errorf("%s would be read as arithmetic; write a date as year-month-day with every digit, such as 2020-09-01, or else write the number that is meant", text)
	}
	return nil
}

// checkSides refuses a comparison that mistakes a date for a number, or a number for a date.
func checkSides(written []*formula.Expr, bound []*Expr) error {
	for _, side := range written {
		if err := checkNotArithmeticDate(side); err != nil {
			return err
		}
	}
	return checkComparable(written, bound)
}

// checkValueSuits refuses a date as the value of a number, and a number as that of a date.
func checkValueSuits(v Variable, written *formula.Expr, x *Expr) error {
	switch {
	case v.Date && x.originShift != 1:
		return notADate(v.Name, written, x)
	case !v.Date && x.IsDate():
		return fmt.Errorf("%s is a date, and %s is not; give it a value of its own kind", written, v.Name)
	}
	return nil
}

// bindAsNumeric binds as.numeric(x), which makes a date its days since 1970-01-01, as in R.
func (s *System) bindAsNumeric(e *formula.Expr) (*Expr, error) {
	args, err := e.Arguments("x")
	if err != nil {
		return nil, err
	}
	x, err := s.Bind(args["x"])
	if err != nil {
		return nil, err
	}
	if x.isVariable() && s.Variables[x.Variable].Factor && !x.Logical {
		return nil, fmt.Errorf("in R, %s would be the position of each level and not its value; compare the factor with a level, or remove it from `factors`", e)
	}
	return functions[signature{"+", 1}].apply(x), nil
}

// bindAsDate binds as.Date(x), which drops the time of day, and as.Date(number, origin).
func (s *System) bindAsDate(e *formula.Expr) (*Expr, error) {
	args, err := e.Arguments("x", "origin")
	if err != nil {
		return nil, err
	}
	if args["x"] == nil {
		return nil, fmt.Errorf("%s has nothing to convert; write as.Date(\"2020-09-01\")", e)
	}
	x, err := s.Bind(args["x"])
	switch {
	case err != nil:
		return nil, err
	case x.originShift == 1 && args["origin"] == nil:
		return startOfDay(x), nil
	case x.IsDate():
		return nil, fmt.Errorf("in %s, %s is read as a date already; write it alone", e, args["x"])
	case args["origin"] == nil:
		return nil, fmt.Errorf("in %s, %s is a number; put quotes round a date, or say from when it counts days, as in origin = \"1960-01-01\" for Stata and SAS", e, args["x"])
	}
	origin, err := s.bindDate(args["origin"])
	if err != nil {
		return nil, err
	}
	return startOfDay(functions[signature{"+", 2}].apply(x, origin)), nil
}

func startOfDay(date *Expr) *Expr {
	floor := nonSmooth(unary(func(b *tape.Builder, x tape.Value) tape.Value { return b.Map("floor", math.Floor, x) }))
	day := floor.apply(date)
	day.originShift = 1
	return day
}

// bindDate binds an argument that must be a date.
func (s *System) bindDate(e *formula.Expr) (*Expr, error) {
	x, err := s.Bind(e)
	if err == nil && x.originShift != 1 {
		return nil, fmt.Errorf("%s is not a date; give a column of dates, or a date such as \"2020-09-01\"", e)
	}
	return x, err
}

// timeUnits are those of R's difftime, and secondsIn has the length of each.
var (
	timeUnits = []string{"secs", "mins", "hours", "days", "weeks"}
	secondsIn = map[string]float64{"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}
)

// bindDifftime binds difftime(time1, time2, units). Without units it is in days, whereas R chooses by the data.
func (s *System) bindDifftime(e *formula.Expr) (*Expr, error) {
	args, err := e.Arguments("time1", "time2", "units")
	if err != nil {
		return nil, err
	}
	unit := "days"
	if args["units"] != nil {
		unit = args["units"].Text
	}
	if !slices.Contains(timeUnits, unit) {
		return nil, fmt.Errorf("%s cannot have those units; %s. For years, divide days by 365.25", e, invalid.Choices(unit, timeUnits))
	}
	var dates []*Expr
	for _, name := range []string{"time1", "time2"} {
		if args[name] == nil {
			return nil, fmt.Errorf("%s needs two dates, the later first, as in difftime(last_seen, diagnosed, units = \"days\")", e)
		}
		date, err := s.bindDate(args[name])
		if err != nil {
			return nil, err
		}
		dates = append(dates, date)
	}
	return timeBetween(dates[0], dates[1], unit), nil
}

// timeBetween subtracts two dates. It rounds to the millisecond, as the dates were, since a
// fraction of a day is inexact, and two hours must not come out just short of two.
func timeBetween(later, earlier *Expr, unit string) *Expr {
	const rounder = 3 << 51 // a sum with this has no bits left for a fraction
	difference := pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value {
		milliseconds := b.Scale(spelling.MillisecondsInDay, b.Sub(x, y))
		whole := b.Sub(b.Add(milliseconds, b.Const(rounder)), b.Const(rounder))
		return b.Div(whole, b.Const(1000*secondsIn[unit]))
	})
	return difference.apply(later, earlier)
}
