package prior

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/vec"
)

// FitTable fits each of a system's models to a source's table, which has all of
// its variables. name is for messages. nodes is the quadrature rule that any gaps took.
func FitTable(t *likelihood.Table, name string, source analysis.Source) (fits []Fit, nodes int, _ error) {
	s, data, place := t.System, t.Frame, invalid.Place{File: name}
	estimates, errs := make([]*mle.Estimate, len(s.Models)), make([]error, len(s.Models))
	penalised := slices.Repeat([]bool{source.Firth}, len(s.Models))
	var fitting sync.WaitGroup
	for k, m := range s.Models {
		fitting.Go(func() {
			estimates[k], errs[k] = fitModel(s, m, data, penalised[k], t.Kernels)
			if errs[k] != nil && source.FirthIfSeparated {
				penalised[k] = true
				estimates[k], errs[k] = fitModel(s, m, data, true, t.Kernels)
			}
		})
		if !worthFittingTogether(m, data) {
			fitting.Wait()
		}
	}
	fitting.Wait()
	for k, m := range s.Models {
		if errs[k] != nil {
			return nil, 0, place.Errorf("the model of %s cannot be fitted: %w", m.Name, explain(errs[k], s, m, data, penalised[k]))
		}
	}
	joint, err := mle.FitJointly(t, estimates)
	if err != nil {
		return nil, 0, place.Errorf("the models cannot be fitted: %w", err)
	}
	meat, err := t.Meat(joint.Nodes, joint.Theta)
	if err != nil {
		return nil, 0, err
	}

	for k, m := range s.Models {
		estimate, from, to := estimates[k], m.First, m.First+m.Size()
		robust := sandwich.Covariance(estimate.Bread, meat.SliceSym(from, to))
		if joint.Tied[k] { // it keeps its marginal covariance, since models are independent in a prior
			bread := joint.Bread.Slice(from, to, 0, len(joint.Theta))
			marginal := mat.DenseCopyOf(joint.Bread.Slice(from, to, from, to))
			estimate = &mle.Estimate{Mean: joint.Theta[from:to], Covariance: mat.NewSymDense(m.Size(), marginal.RawMatrix().Data)}
			robust = sandwich.Covariance(bread, meat)
		}
		fit := newFit(m, estimate, int64(data.Total()), penalised[k])
		fit.addSandwich(robust, estimate.Covariance, s.Design)
		if _, ok := choleskyOf(fit.Covariance); !ok {
			return nil, 0, place.Errorf("the terms of the model of %s are too nearly collinear; remove some, or centre the variables", m.Name)
		}
		fits = append(fits, fit.reported(m))
	}
	return fits, joint.Nodes, nil
}

// worthFittingTogether is false of a design so large that to hold several would add much to the memory.
func worthFittingTogether(m *model.Model, data *frame.Frame) bool {
	const mostCells = 1 << 21
	return m.Size()*data.Len() <= mostCells
}

func fitModel(s *model.System, m *model.Model, data *frame.Frame, firth bool, kernels *vec.Kernels) (*mle.Estimate, error) {
	if m.Survival != nil {
		if err := checkEvents(m, mle.Events(s, m, data, kernels)); err != nil {
			return nil, err
		}
	}
	return mle.Fit(s, m, data, firth, kernels)
}

func newFit(m *model.Model, estimate *mle.Estimate, rows int64, firth bool) Fit {
	fit := Fit{
		Name: m.Name, Formula: m.Formula, Family: m.Family, Link: m.Link, Learned: m.Learned, Breaks: m.Breaks,
		Rows: rows, Firth: firth && mle.SupportsFirth(m), Covariance: rowsOf(estimate.Covariance),
	}
	for i, p := range m.Parameters() {
		fit.Coefficients = append(fit.Coefficients, Coefficient{Term: p.Term, Level: Label(p.Level), Estimate: &estimate.Mean[i]})
	}
	return fit
}

func rowsOf(m *mat.SymDense) [][]float64 {
	rows := make([][]float64, m.SymmetricDim())
	for i := range rows {
		rows[i] = mat.Row(nil, i, m)
	}
	return rows
}

// Firth's penalty leaves a separated cell's residuals tiny, though its estimate is as vague
// as can be. So its sandwich gets the model's variance wherever it has under this share of it.
const separatedShare = 0.5

// addSandwich gives the fit its sandwich covariance. Under a design, that is its only one.
func (f *Fit) addSandwich(robust, modelBased mat.Symmetric, design *frame.Design) {
	share := sandwich.Vanished
	if f.Firth {
		share = separatedShare
	}
	covariance := rowsOf(sandwich.Raise(robust, modelBased, share))
	if design != nil {
		f.Covariance = covariance
		f.Freedom = design.Freedom()
	} else if _, ok := choleskyOf(covariance); ok {
		f.Sandwich = covariance
	}
}

func explain(err error, s *model.System, m *model.Model, data *frame.Frame, firth bool) error {
	if errors.Is(err, mle.ErrTooFewRows) {
		return fmt.Errorf("it has %d parameters and the table has %.0f complete rows; use a smaller model or a larger table", m.Size(), data.Complete(m.Variables()).Total())
	}
	unbounded := new(mle.UnboundedError)
	if !errors.As(err, &unbounded) {
		return err
	}
	for k := range m.Levels() {
		if !slices.Contains(data.Columns[m.Response], s.LevelValues(m.Response)[k]) {
			return absentLevel(m, k, "merge that level with another, or use a table that has it")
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
	remedy := "merge rare levels, or remove the term if it is no confounder"
	if m.ByInterval != nil {
		remedy = "use fewer `breaks`, or " + remedy
	}
	if mle.SupportsFirth(m) && !firth {
		remedy = "add `firth: true` to this prior for Firth's penalised fit, or " + remedy
	}
	if m.Survival != nil {
		return fmt.Errorf("some rows have no events, so the estimate of %s is infinite; %s", invalid.List(terms), remedy)
	}
	return fmt.Errorf("there is separation in %s, which predicts %s perfectly in some rows, so the estimate is infinite; %s", invalid.List(terms), m.Name, remedy)
}
