package dataset

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
)

// A source's table learns its knots and centres from its own rows, just as it does
// for `bdf prior`. The analysis then takes them from the sources' fits, so that
// rows and a prior file are treated alike. The main table supplies what is left.

// learn sets Learned and Breaks in the models that a source's table serves.
func (l *loader) learn(s *source) error {
	for i := range s.models {
		if err := learnEach(&s.models[i], s.values.learn); err != nil {
			return err
		}
		if err := l.setBreaks(&s.models[i]); err != nil {
			return err
		}
	}
	return nil
}

// learnModels returns a copy of the analysis's models, with Learned and Breaks set. The sources must have been fitted.
func (l *loader) learnModels() ([]analysis.Model, error) {
	models := slices.Clone(l.analysis.Models)
	for i := range models {
		if err := learnEach(&models[i], l.inheritOrLearn); err != nil {
			return nil, err
		}
		if err := l.setBreaks(&models[i]); err != nil {
			return nil, err
		}
	}
	return models, nil
}

func (l *loader) inheritOrLearn(m analysis.Model, learner model.Learner) (model.Learned, error) {
	inherited, err := l.inheritLearned(m, learner.Call)
	if err != nil {
		return model.Learned{}, err
	}
	if inherited != nil {
		return *inherited, nil
	}
	values, err := l.valuesFor(m, learner.X)
	if err != nil {
		return model.Learned{}, err
	}
	return values.learn(m, learner)
}

// learnEach sets a model's Learned. learn is shown the model with the entries so far.
func learnEach(m *analysis.Model, learn func(analysis.Model, model.Learner) (model.Learned, error)) error {
	learners, err := model.Learners(m.Formula)
	if err != nil {
		return m.Errorf("%w", err)
	}
	m.Learned = nil
	for _, learner := range learners {
		learned, err := learn(*m, learner)
		if err != nil {
			return err
		}
		m.Learned = append(m.Learned, learned)
	}
	return nil
}

func (t *tableValues) learn(m analysis.Model, learner model.Learner) (model.Learned, error) {
	// A call's values depend also on those of any calls inside it.
	inner := slices.DeleteFunc(slices.Clone(m.Learned), func(l model.Learned) bool { return !strings.Contains(learner.Call, l.Call) })
	key, err := json.Marshal([]any{learner.Call, inner})
	if learned, ok := t.learned[string(key)]; ok || err != nil {
		return learned, err
	}
	x, err := t.sample(m, learner.X)
	if err != nil {
		return model.Learned{}, err
	}
	// The checker will name the row of any value that is left out here.
	x, err = x.Between(-hugeValue, hugeValue)
	if err != nil {
		return model.Learned{}, err
	}
	learned, err := learner.Learn(x, t.external)
	if passFailed(err) {
		return learned, err
	}
	if err != nil {
		return learned, m.Errorf("%s cannot be learned from %s: %w", learner.Call, t.table.Name(), err)
	}
	t.learned[string(key)] = learned
	return learned, nil
}

// passFailed tells a fault in reading a table, which has its own message, from one in a term.
func passFailed(err error) bool {
	return invalid.Is(err) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}

// sourceFit is one source's fit of a model.
type sourceFit struct {
	*prior.Fit
	from string
}

func (l *loader) fitsOf(m analysis.Model) []sourceFit {
	var fits []sourceFit
	for _, s := range l.sources {
		for i := range s.fits {
			if s.fits[i].Name == m.Formula.Response {
				fits = append(fits, sourceFit{Fit: &s.fits[i], from: s.name})
			}
		}
	}
	return fits
}

// inheritLearned returns the values that the borrowed coefficients were fitted with. If none
// depends on the call it returns those of the first source that has any, or else nil.
func (l *loader) inheritLearned(m analysis.Model, call string) (*model.Learned, error) {
	fits := l.fitsOf(m)
	var chosen *model.Learned
	var needer string // the source whose borrowed coefficients need the chosen values
	for _, fit := range fits {
		learned, has := model.FindLearned(fit.Learned, call)
		needs := l.lendsTermWith(fit.Fit, call, len(fits) > 1 && !m.Unmeasured)
		switch {
		case needs && !has:
			return nil, invalid.Place{File: fit.from}.Errorf(`its model of %s has coefficients of %s, but not the knots or centres that they were fitted with; `+
				`have the file made again, or give those under "learned", or type them all in the formula and the terms`, fit.Name, call)
		case needs && needer != "" && !reflect.DeepEqual(learned, *chosen):
			return nil, m.Errorf("%s and %s each give coefficients of %s, with knots or centres of their own; type those in the formula, so that both use the same",
				needer, fit.from, call)
		case needs:
			chosen = &learned
			needer = fit.from
		case has && chosen == nil:
			chosen = &learned
		}
	}
	return chosen, nil
}

// lendsTermWith reports whether a coefficient that is borrowed from a fit depends
// on a call. Sources that share a model lend only their confounders' terms.
func (l *loader) lendsTermWith(fit *prior.Fit, call string, onlyConfounders bool) bool {
	lent, err := formula.Parse(fit.Formula)
	if err != nil { // a typed prior need have none
		return fit.Mentions(call)
	}
	if onlyConfounders {
		lent.Terms = lent.TermsWith(l.analysis.Unmeasured())
	}
	return strings.Contains(lent.String(), call)
}
