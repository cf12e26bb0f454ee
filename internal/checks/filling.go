package checks

import (
	"context"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// leastCorrelation is the partial correlation with an omitted variable that is worth a warning.
const leastCorrelation = 0.05

// filling tests the models that fill in the missing values. Both of its tests are of the
// likelihood's own scores, so both hold when values are missing at random.
//
// A variable is filled in as if it had nothing to do with those that no formula joins it
// to. If one of them is the exposure, the filled-in values do not confound it, and the effect
// stays confounded. So each such variable is tried in the model, by Neyman's C(α).
//
// Where most rows lack a variable, they can outvote the rest and use it to mend a wrong
// model. The rows that record it then have a total score that is far from zero.
type filling struct {
	Subject
	omissions []*omission
	outvoted  []*outvoting
}

// omission is a variable that a model lacks.
type omission struct {
	model    *model.Model
	variable int
	// scores has the model's own, and then those that the variable's terms would have.
	scores tally.Moments
}

// outvoting is the parameters that tie a variable to others, in the rows that record it.
type outvoting struct {
	model  *model.Model
	scores tally.Moments
}

func (s Subject) newFilling() *filling {
	f := &filling{Subject: s}
	for _, m := range s.System.Models {
		if !f.isFilledIn(m) {
			continue
		}
		for v := range s.System.Measured {
			f.tryOmitted(m, v)
		}
		if s.Ranges[m.Response].Scarce(s.Rows) && !m.MayEndEarly() && s.System.ParametersOf(m.Response) != nil {
			scores := tally.Moments{Parameters: s.System.ParametersOf(m.Response), Recorded: &m.Response}
			f.outvoted = append(f.outvoted, &outvoting{model: m, scores: scores})
		}
	}
	return f
}

func (f *filling) isFilledIn(m *model.Model) bool {
	return m.HasGaps() && slices.ContainsFunc(f.System.Spec.Gaps, func(g model.Gap) bool { return f.System.Summation(g).Hides(m) })
}

// tryOmitted adds a test if the models take a variable that no row lacks, unless it has ended, to be independent of m's response, given its parents.
func (f *filling) tryOmitted(m *model.Model, v int) {
	s := f.System
	joined := v == m.Response || slices.Contains(m.Parents, v) || s.Causes(m.Response, v)
	if joined || s.HasGaps(v) || !gformula.InModels(s, v) || len(intercepts(m)) == 0 {
		return
	}
	if own := s.ModelOf(v); own != nil && !f.isCovariate(v) && v != s.Variable(f.Plan.Contrast.Exposure) {
		return
	}
	terms := f.termsOf(v)
	if f.Ranges[v].Min >= f.Ranges[v].Max || len(terms) > fewValues {
		return
	}
	o := &omission{model: m, variable: v, scores: tally.Moments{Recorded: &v}}
	for i := range m.Size() {
		o.scores.Parameters = append(o.scores.Parameters, m.First+i)
	}
	for _, parameters := range intercepts(m) {
		for _, term := range terms {
			term.Weights = sumOfScores(parameters...)
			o.scores.Products = append(o.scores.Products, term)
		}
	}
	f.omissions = append(f.omissions, o)
}

// termsOf gives the columns that a variable would have in a model: itself, or each of its levels but the first.
func (f *filling) termsOf(v int) (terms []tally.Product) {
	r := f.Ranges[v]
	if !f.System.Variables[v].Factor || len(r.Values) == 0 {
		return []tally.Product{{Distance: &tally.Distance{Variable: v, Origin: r.Min}}}
	}
	for _, level := range r.Values[1:] {
		terms = append(terms, tally.Product{Group: &tally.Group{Variable: v, Value: level}})
	}
	return terms
}

// intercepts lists, for each linear predictor, the parameters whose scores add up to that of a constant in it.
func intercepts(m *model.Model) (parameters [][]int) {
	if m.Traits.ExtrasAreIntercepts() {
		var cuts []int
		for k := range m.Extras {
			cuts = append(cuts, m.First+m.Extra(k))
		}
		return [][]int{cuts}
	}
	for i, p := range m.Parameters() {
		if p.Term == model.Intercept {
			parameters = append(parameters, []int{m.First + i})
		}
	}
	return parameters
}

func (f *filling) parts() (parts []tally.Part) {
	for _, o := range f.omissions {
		parts = append(parts, &o.scores)
	}
	for _, o := range f.outvoted {
		parts = append(parts, &o.scores)
	}
	return parts
}

func (f *filling) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	for _, o := range f.omissions {
		test, ok := f.differenceOf(&o.scores).waldBeyond(o.model.Size())
		recorded := float64(f.Rows - f.Ranges[o.model.Response].Gaps)
		if ok && test.P < falseAlarms/float64(len(f.omissions)) && test.Statistic > leastCorrelation*leastCorrelation*recorded {
			f.warnOfOmission(o, test.P, warnings)
		}
	}
	for _, o := range f.outvoted {
		if test, ok := f.differenceOf(&o.scores).waldBeyond(0); ok && test.P < falseAlarms/float64(len(f.outvoted)) {
			warnings.Add("recorded_rows_disagree", "Most rows lack %s, and those that record it disagree with the fit about it (p = %.2g). That is as it should be if they were chosen by their outcome, or by another variable that %[1]s causes. If they were not, the other rows are using %[1]s to mend a wrong model, and the effects are biased: mark it `unmeasured: true`, and add `priors: [{validation: true}]` and `inference: robust`.",
				o.model.Name, test.P)
		}
	}
	return nil
}

func (f *filling) warnOfOmission(o *omission, p float64, warnings *result.Warnings) {
	s := f.System
	filled, other := o.model.Name, s.Variables[o.variable].Name
	own := s.ModelOf(o.variable)
	remedy := "Add `+ " + formula.Quote(other) + "` to the model of " + filled + "."
	switch {
	case own != nil && own.Index > o.model.Index:
		remedy = "Add `+ " + formula.Quote(filled) + "` to the model of " + other + "."
	case own == nil && slices.Contains(f.treatments(), o.variable):
		remedy = "If " + filled + " comes before " + other + ", give " + other + " a model that reads " + filled + " and the other covariates, after that of " + filled + ". Otherwise, add `+ " + formula.Quote(other) + "` to the model of " + filled + "."
	}
	warnings.Add("filled_in_apart", "%s is associated with %s (p = %.2g), but no formula joins them, so its missing values are filled in without regard to %[2]s. That biases the effects. %[4]s",
		filled, other, p, remedy)
}
