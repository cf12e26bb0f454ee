package prior

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/vec"
)

// FitTable fits each of a system's models to a source's table, which has all of
// its variables. name is for messages.
func FitTable(s *model.System, data *frame.Frame, name string, source analysis.Source, kernels *vec.Kernels) ([]Fit, error) {
	var fits []Fit
	for _, m := range s.Models {
		fit, err := fitModel(s, m, data, source.Firth, kernels)
		if err != nil && source.FirthIfSeparated {
			fit, err = fitModel(s, m, data, true, kernels)
		}
		if err != nil {
			return nil, invalid.Place{File: name}.Errorf("%w", err)
		}
		fits = append(fits, fit)
	}
	return fits, nil
}

func fitModel(s *model.System, m *model.Model, data *frame.Frame, firth bool, kernels *vec.Kernels) (Fit, error) {
	estimate, err := mle.Fit(s, m, data, firth, kernels)
	if err != nil {
		return Fit{}, fmt.Errorf("the model of %s cannot be fitted: %w", m.Name, explain(err, s, m, data, firth))
	}
	fit := Fit{
		Name:    m.Name,
		Formula: m.Formula,
		Family:  m.Family,
		Link:    m.Link,
		Rows:    int64(data.Total()),
		Firth:   firth && mle.SupportsFirth(m),
	}
	for i, p := range m.Parameters() {
		fit.Coefficients = append(fit.Coefficients, Coefficient{Term: p.Term, Level: Label(p.Level), Estimate: &estimate.Mean[i]})
		fit.Covariance = append(fit.Covariance, mat.Row(nil, i, estimate.Covariance))
	}
	if _, ok := choleskyOf(fit.Covariance); !ok {
		return Fit{}, fmt.Errorf("the terms of the model of %s are too nearly collinear; remove some, or centre the variables", m.Name)
	}
	return fit, nil
}

func explain(err error, s *model.System, m *model.Model, data *frame.Frame, firth bool) error {
	if errors.Is(err, mle.ErrTooFewRows) {
		return fmt.Errorf("it has %d parameters and the table has %.0f complete rows; use a smaller model or a larger table", m.Size(), data.Total())
	}
	unbounded := new(mle.UnboundedError)
	if !errors.As(err, &unbounded) {
		return err
	}
	for k, level := range m.Levels() {
		if !slices.Contains(data.Columns[m.Response], s.LevelValues(m.Response)[k]) {
			return fmt.Errorf("no complete row has %s = %s; merge that level with another, or use a table that has it", m.Name, level)
		}
	}
	var terms []string
	for _, p := range unbounded.Parameters {
		if !slices.Contains(terms, p.Term) {
			terms = append(terms, p.Term)
		}
	}
	if len(terms) > 1 {
		terms = slices.DeleteFunc(terms, func(t string) bool { return t == model.Intercept })
	}
	if m.Traits.ExplainUnbounded != nil {
		if reason := m.Traits.ExplainUnbounded(m.Name, terms); reason != nil {
			return reason
		}
	}
	remedy := "remove the term or merge rare levels"
	if mle.SupportsFirth(m) && !firth {
		remedy += ", or add `firth: true` to this prior for Firth's penalised fit"
	}
	return fmt.Errorf("there is separation in %s, which predicts %s perfectly in some rows, so the estimate is infinite; %s", invalid.List(terms), m.Name, remedy)
}
