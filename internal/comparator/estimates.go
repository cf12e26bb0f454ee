package comparator

import (
	"math"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

// estimates holds each effect's estimate by each method.
type estimates map[cell]*result.Estimate

type cell struct{ effect, method string }

// reset returns a cell's estimate, with no figures.
func (t estimates) reset(effect, method string) *result.Estimate {
	e := &result.Estimate{Method: method, Estimate: result.Undefined(), Lower: result.Undefined(), Upper: result.Undefined()}
	t[cell{effect, method}] = e
	return e
}

func (t estimates) set(effect, method string, estimate, lower, upper float64) {
	e := t.reset(effect, method)
	if math.IsNaN(estimate + lower + upper) {
		e.Undefined = "it is not a number at these estimates"
		return
	}
	e.Estimate, e.Lower, e.Upper = result.Number(estimate), result.Number(lower), result.Number(upper)
}

func (t estimates) setPosteriors(method string, effects []result.Effect) {
	for _, e := range effects {
		t.set(e.Name, method, e.Mean, e.Lower, e.Upper)
	}
}

func (t estimates) setUndefined(method string, plan *estimand.Plan, reason string) {
	for _, e := range plan.Effects {
		t.reset(e.Name, method).Undefined = reason
	}
}

// setLinear takes what a method returned. Bad input only leaves it undefined, and any other error is passed on.
func (t estimates) setLinear(method string, plan *estimand.Plan, linear []inference.Linear, err error) error {
	if invalid.Is(err) {
		t.setUndefined(method, plan, err.Error())
		return nil
	}
	for i, l := range linear {
		estimate, lower, upper := l.Interval()
		t.set(plan.Effects[i].Name, method, estimate, lower, upper)
	}
	return err
}

// row lists an effect's estimates in the order of Methods.
func (t estimates) row(effect string) (row []result.Estimate) {
	for _, method := range Methods {
		if e := t[cell{effect, method}]; e != nil {
			row = append(row, *e)
		}
	}
	return row
}
