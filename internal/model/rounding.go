package model

import (
	"fmt"
	"math"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// stepwise is a function of one value that moves in steps.
func stepwise(name string, f func(float64) float64) function {
	return nonSmooth(unary(func(b *tape.Builder, x tape.Value) tape.Value { return b.Map(name, f, x) }))
}

// stepwisePair is stepwise for two values.
func stepwisePair(name string, f func(x, y float64) float64) function {
	return nonSmooth(pairwise(func(b *tape.Builder, x, y tape.Value) tape.Value { return b.Map2(name, f, x, y) }))
}

// roundTo takes the nearer of the two numbers with that many decimals, and the even one at a tie, as R does.
func roundTo(x, digits float64) float64 {
	const exactDigits = 15
	if !(math.Abs(digits) <= exactDigits) {
		return math.NaN()
	}
	unit := math.Pow10(int(math.Floor(digits + 0.5)))
	scaled := float64(x * unit)
	down, up := math.Floor(scaled)/unit, math.Ceil(scaled)/unit
	if x-down < up-x || x-down == up-x && math.Mod(math.Floor(scaled), 2) == 0 {
		return down
	}
	return up
}

// remainder is R's %%, which has the sign of y.
func remainder(x, y float64) float64 {
	r := math.Mod(x, y)
	if r != 0 && (r < 0) != (y < 0) {
		return r + y
	}
	return r
}

// quotient is R's %/%.
func quotient(x, y float64) float64 { return math.Round((x - remainder(x, y)) / y) }

func sign(x float64) float64 {
	if x == 0 || math.IsNaN(x) {
		return x
	}
	return math.Copysign(1, x)
}

// bindCalendarPart binds year(x) or month(x).
func (s *System) bindCalendarPart(e *formula.Expr) (*Expr, error) {
	x, err := s.Bind(e.Args[0])
	if err != nil {
		return nil, err
	}
	if len(e.Args) != 1 || x.originShift != 1 {
		return nil, fmt.Errorf("%s takes one date, and %s is not one; give it a column of dates", e.Text, e.Args[0])
	}
	wantsYear := e.Text == "year"
	return stepwise(e.Text, func(days float64) float64 {
		year, month := spelling.YearAndMonth(days)
		if wantsYear {
			return year
		}
		return month
	}).apply(x), nil
}

// bindAsInteger drops the fraction of what as.numeric gives.
func (s *System) bindAsInteger(e *formula.Expr) (*Expr, error) {
	x, err := s.bindAsNumeric(e)
	if err != nil {
		return nil, err
	}
	return functions[signature{"trunc", 1}].apply(x), nil
}
