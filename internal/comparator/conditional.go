package comparator

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// setting fixes some variables.
type setting map[int]float64

// law gives, for each level or for the mean, a value for each of the main table's patterns.
type law func(at setting) [][]float64

// regression is a model fitted to the external table.
type regression struct {
	*corrector
	system *model.System
	theta  []float64
}

// regress falls back on Firth's penalty if the external table is separated and orFirth is set.
func (c *corrector) regress(r model.Regression, orFirth bool) (*regression, error) {
	system, err := model.Compile(model.Spec{Variables: c.allMeasured(), Models: []model.Regression{r}})
	if err != nil {
		return nil, err
	}
	fit, err := mle.Fit(system, system.Models[0], c.Cohort.Frame, false, c.Kernels)
	if errors.As(err, new(*mle.UnboundedError)) && orFirth {
		c.notes = append(c.notes, fmt.Sprintf("%s is separated in the external table, so it has Firth's penalty.", r.Formula))
		fit, err = mle.Fit(system, system.Models[0], c.Cohort.Frame, true, c.Kernels)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be fitted to the external table: %w", r.Formula, err)
	}
	return &regression{corrector: c, system: system, theta: fit.Mean}, nil
}

// between is the law at the mean of the predictors under each setting.
func (r *regression) between(settings ...setting) [][]float64 {
	b, m := tape.NewBuilder(), r.system.Models[0]
	predictors := make([]tape.Value, m.Equations+len(m.Extras))
	for _, at := range settings {
		values := r.system.Observed(b)
		for _, v := range slices.Sorted(maps.Keys(at)) {
			values[v] = b.Const(at[v])
		}
		for j, p := range m.Design(b, values).Predictors {
			predictors[j] = b.Add(predictors[j], b.Scale(1/float64(len(settings)), p))
		}
	}
	var keep []tape.Value
	if finite, ok := m.Law.(family.Finite); ok {
		keep = finite.Probabilities(b, predictors)
	} else {
		keep = []tape.Value{m.Law.(family.Numeric).Mean(b, predictors)}
	}
	if m.Response == r.y && r.event != nil {
		event := tape.Zero
		for _, level := range r.event {
			event = b.Add(event, keep[slices.Index(m.Levels(), level)])
		}
		keep = []tape.Value{event}
	}
	return b.Compile(r.Kernels, keep...).Columns(tape.RowsOf(r.main), tape.Draw{Theta: r.theta})
}

func (r *regression) at(at setting) [][]float64 { return r.between(at) }

// conditional estimates the law of a response given the covariates and some
// other variables: by its cells if none is empty, and otherwise by the logistic
// model with the most interactions that can be fitted.
func (c *corrector) conditional(response int, given ...int) (law, error) {
	if saturated := c.cells(response, given); saturated != nil {
		return saturated, nil
	}
	const mostTerms = 6 // with more, pairs alone would be too many
	r := model.Regression{Family: family.Categorical, Link: "logit"}
	if terms := len(c.mainEffects) + len(given); terms > 2 && terms <= mostTerms {
		r.Formula = fmt.Sprintf("%s ~ (%s)^2", c.name(response), c.sum(given...))
		if fit, err := c.regress(r, false); err == nil {
			c.noteUnsaturated(response, given, "interactions in pairs")
			return fit.at, nil
		}
	}
	r.Formula = c.name(response) + " ~ " + c.sum(given...)
	fit, err := c.regress(r, true)
	if err != nil {
		return nil, err
	}
	c.noteUnsaturated(response, given, "main effects alone")
	return fit.at, nil
}

func (c *corrector) noteUnsaturated(response int, given []int, used string) {
	c.notes = append(c.notes, fmt.Sprintf("The external table has too few rows for a saturated model of %s given %s, so it has %s.", c.name(response), c.sum(given...), used))
}

// cells returns the external table's own proportions, or nil if it lacks a cell that is needed.
func (c *corrector) cells(response int, given []int) law {
	levels := c.System.LevelValues(response)
	key := func(rows *frame.Frame, i int, at setting) string {
		var values []float64
		for _, v := range slices.Concat(c.covariates, given) {
			if x, isSet := at[v]; isSet {
				values = append(values, x)
			} else {
				values = append(values, rows.Columns[v][i])
			}
		}
		return string(frame.AppendFloats(nil, values))
	}
	counts := map[string][]float64{}
	for i, count := range c.Cohort.Counts {
		k := key(c.Cohort.Frame, i, nil)
		if counts[k] == nil {
			counts[k] = make([]float64, len(levels))
		}
		counts[k][slices.Index(levels, c.Cohort.Columns[response][i])] += count
	}

	lookUp := func(at setting) [][]float64 {
		p := frame.New(len(levels), c.main.Len()).Columns
		for i := range c.main.Len() {
			cell := counts[key(c.main, i, at)]
			if cell == nil {
				return nil
			}
			for k, count := range cell {
				p[k][i] = count / floats.Sum(cell)
			}
		}
		return p
	}
	if slices.ContainsFunc(c.neededSettings(response, given), func(at setting) bool { return lookUp(at) == nil }) {
		return nil
	}
	return lookUp
}

// neededSettings lists the joint values of the given variables at which the bias formula reads a response's law.
func (c *corrector) neededSettings(response int, given []int) []setting {
	settings := []setting{{}}
	for _, v := range given {
		values := c.System.LevelValues(v)
		if v == c.a {
			values = []float64{c.control, c.treated}
		}
		if v == c.a && response == c.m { // the formula needs the mediator only under control
			values = values[:1]
		}
		var longer []setting
		for _, at := range settings {
			for _, x := range values {
				longer = append(longer, maps.Clone(at))
				longer[len(longer)-1][v] = x
			}
		}
		settings = longer
	}
	return settings
}
