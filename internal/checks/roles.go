package checks

import (
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
)

// sets reports whether a world has a rule for a variable.
func (s Subject) sets(w gformula.World, v int) bool {
	return slices.ContainsFunc(w.Rules, func(r gformula.Rule) bool { return r.Variable == s.System.Variables[v].Name })
}

// isSetEverywhere reports whether no mean lets a variable follow its model.
func (s Subject) isSetEverywhere(v int) bool {
	return !slices.ContainsFunc(s.Plan.Query.Means, func(mean gformula.Mean) bool { return !s.sets(mean.World, v) })
}

// moves reports whether a variable may leave its observed value in a mean, by a rule or by following its model.
func (s Subject) moves(mean gformula.Mean, v int) bool {
	stays := slices.Contains(mean.Baseline, s.System.Variables[v].Name) && s.System.FullyRecorded(v)
	return s.sets(mean.World, v) || s.System.ModelOf(v) != nil && !stays
}

// carriesEffect reports whether a variable is a treatment, or is caused by one.
func (s Subject) carriesEffect(v int) bool {
	return slices.ContainsFunc(s.treatments(), func(t int) bool { return t == v || s.System.Causes(t, v) })
}

// effectModels lists the measured models through which a treatment acts on the outcome.
func (s Subject) effectModels() (models []*model.Model) {
	last := s.causes()
	if last == nil {
		last = []*model.Model{s.System.Model(s.Plan.Contrast.Outcome)}
	}
	var parents []int
	for _, m := range last {
		parents = append(parents, m.Parents...)
	}
	ancestors := append(s.System.Ancestors(parents...), parents...)
	for _, m := range s.System.Models {
		onTheWay := slices.Contains(ancestors, m.Response) && !s.isSetEverywhere(m.Response)
		endsRows := m.Absorbing && m.Index < last[0].Index
		if !m.Unmeasured() && (slices.Contains(last, m) || (onTheWay || endsRows) && slices.ContainsFunc(m.Parents, s.carriesEffect)) {
			models = append(models, m)
		}
	}
	return models
}

// tiedTo lists the parameters whose scores are correlated with those of a model.
func (s Subject) tiedTo(m *model.Model) (parameters []int) {
	for _, other := range s.System.Models {
		if other == m || other.Mixed() && m.Mixed() || s.System.Spec.Gaps != nil {
			for i := range other.Size() {
				parameters = append(parameters, other.First+i)
			}
		}
	}
	return parameters
}

// termName writes the term that gave a column, as the formula has it.
func termName(m *model.Model, c model.Column) string {
	f, err := formula.Parse(m.Formula)
	if err != nil { // it was parsed to make the model
		return c.Name
	}
	return f.TermNames()[c.Term]
}
