package model

import (
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// datedRow has dx on 2020-09-01, seen 30 days later, and two hours from came to left.
var datedRow = []struct {
	Variable
	value float64
}{
	{Variable{Name: "dx", Date: true}, 18506},
	{Variable{Name: "seen", Date: true}, 18536},
	{Variable{Name: "came", Date: true}, (18506*24 + 8) / 24.0},
	{Variable{Name: "left", Date: true}, (18506*24 + 10) / 24.0},
	{Variable{Name: "stata"}, 22159},
	{Variable{Name: "wave", Levels: []string{"2019-01-01", "2020-09-01"}, Factor: true, Ordered: true}, 1},
	{Variable{Name: "dose", Levels: []string{"5", "10"}, Factor: true, Ordered: true}, 10},
}

// evaluateDated gives an expression's value in datedRow. With a target, it is bound as that variable's value.
func evaluateDated(t *testing.T, text, target string) (float64, error) {
	t.Helper()
	var spec Spec
	rows := tape.Rows{Weights: []float64{1}}
	for _, cell := range datedRow {
		spec.Variables = append(spec.Variables, cell.Variable)
		rows.Columns = append(rows.Columns, []float64{cell.value})
	}
	s, err := Compile(spec)
	if err != nil {
		t.Fatal(err)
	}
	e, err := formula.ParseExpr(text)
	if err != nil {
		t.Fatal(err)
	}
	x, err := s.Bind(e)
	if target != "" {
		x, err = s.BindValue(e, s.Variable(target))
	}
	if err != nil {
		return 0, err
	}
	b := tape.NewBuilder()
	return b.Compile(vec.Available()[0], x.Emit(b, s.Observed(b))).Columns(rows, tape.Draw{})[0][0], nil
}

func TestExpressionsOfDates(t *testing.T) {
	for text, want := range map[string]float64{
		`dx >= 2020-09-01`: 1, `dx > "2020-09-01"`: 0, `"2020/9/2" > dx`: 1, `dx == as.Date("2020-09-01")`: 1,
		`dx %in% c(2020-01-01, "2020-09-01")`: 1, `dx + 30 == seen`: 1, `(dx + seen)/2 == 2020-09-16`: 1,
		`seen - dx`: 30, `as.numeric(seen - dx)`: 30, `(seen - 2020-09-11)^2`: 400, `pmin(seen, 2020-09-11) - dx`: 10,
		`ifelse(stata > 0, seen, dx) - dx`: 30, `log(seen/2 - dx/2 - 14)`: 0, `as.numeric(dx)`: 18506, `as.numeric(dx > 2020-01-01)`: 1,
		`difftime(seen, dx, units = "days")`: 30, `difftime(seen, dx)`: 30, `difftime(seen, "2020-09-17", units = "weeks")`: 2,
		`difftime(left, came, units = "hours")`: 2, `(left - came) * 24`: 2, `difftime(came, left, units = "secs")`: -7200,
		`came == "2020-09-01 08:00"`: 1, `came == dx`: 0, `as.Date(came) == dx`: 1, `as.Date(stata, origin = "1960-01-01") == dx`: 1,
		`wave == 2020-09-01`: 1, `wave > "2019-01-01"`: 1,
	} {
		if got, err := evaluateDated(t, text, ""); err != nil || got != want {
			t.Errorf("%s is %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestADateIsNeverMistakenForANumber(t *testing.T) {
	for text, want := range map[string]string{
		`dx >= 1/9/2020`:                      "would be read as arithmetic",
		`dx >= 2020-9-1`:                      "would be read as arithmetic",
		`stata >= 1/9/2020`:                   "would be read as arithmetic",
		`dx > 2020`:                           "dx is a date, and 2020 is a number",
		`dx >= 22159`:                         "2020-09-01 in Stata and SAS",
		`44075 <= dx`:                         "2020-09-01 in Excel",
		`dx - 22159 > 0`:                      "is a date",
		`dx - 2020-9-1 > 0`:                   "is a date",
		`dx/365.25 > 60`:                      "not both dates",
		`pmax(dx - 22159, 0)`:                 "is a date",
		`ifelse(stata > 0, dx, 0)`:            "is a date",
		`dx %in% c(22159)`:                    "is a date",
		`dx > stata`:                          "stata is a plain number",
		`stata >= 2020-09-01`:                 "stata is a plain number",
		`stata >= "2020-09-01"`:               "stata is a plain number",
		`stata - 2020-09-01`:                  "stata is a plain number",
		`stata - dx`:                          "stata is a plain number",
		`seen - dx > 2020-09-01`:              "is a plain number",
		`log(dx)`:                             "subtract a date first",
		`dx^2`:                                "subtract a date first",
		`dx * stata`:                          "subtract a date first",
		`dx & TRUE`:                           "subtract a date first",
		`dx >= "01/09/2020"`:                  "year-month-day",
		`dx >= "2021-02-30"`:                  "year-month-day",
		`dx >= "2020-09"`:                     "whole date",
		`as.Date(22159)`:                      "origin",
		`as.Date(dx, origin = "1960-01-01")`:  "a date already",
		`as.numeric(dose)`:                    "position of each level",
		`difftime(seen, stata)`:               "stata is not a date",
		`difftime(seen)`:                      "needs two dates",
		`difftime(seen, dx, units = "years")`: "divide days by 365.25",
		`wave == 2020-01-01`:                  "not a level",
	} {
		if got, err := evaluateDated(t, text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestADateIsSetOnlyToADate(t *testing.T) {
	if got, err := evaluateDated(t, `ifelse(stata > 0, dx + 7, "2020-01-01")`, "seen"); err != nil || got != 18513 {
		t.Errorf("got %v, %v", got, err)
	}
	for text, target := range map[string]string{
		"18506": "seen", "2020-9-1": "seen", "ifelse(stata > 0, dx, 0)": "seen", "ifelse(dx, dx, dx)": "seen", "2020-09-01": "stata",
	} {
		if got, err := evaluateDated(t, text, target); err == nil || !strings.Contains(err.Error(), "is a date") {
			t.Errorf("%s = %s gives %v, %v", target, text, got, err)
		}
	}
}
