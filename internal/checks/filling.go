package checks

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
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
	scores    *likelihood.Scores
	omissions []*omission
	outvoted  []*outvoting
}

// omission is a variable that a model lacks.
type omission struct {
	model    *model.Model
	variable int
	// levels has the stored value of each level but the first, or is nil for a number.
	levels []float64
	scoreSums
}

// outvoting is the parameters that tie a variable to others, in the rows that record it.
type outvoting struct {
	model      *model.Model
	parameters []int
	scoreSums
}

func (s Subject) newFilling() (_ *filling, err error) {
	f := &filling{Subject: s}
	for _, m := range s.System.Models {
		if !f.isFilledIn(m) {
			continue
		}
		for v := range s.System.Measured {
			f.tryOmitted(m, v)
		}
		if s.Ranges[m.Response].Scarce(s.Rows) && !m.MayEndEarly() {
			parameters := s.System.ParametersOf(m.Response)
			f.outvoted = append(f.outvoted, &outvoting{model: m, parameters: parameters, scoreSums: s.newScoreSums(len(parameters))})
		}
	}
	f.scores, err = likelihood.CompileScores(s.System, s.Geometry.Nodes, s.Kernels)
	return f, err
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
	o := &omission{model: m, variable: v}
	if s.Variables[v].Factor && len(f.Ranges[v].Values) > 0 {
		o.levels = f.Ranges[v].Values[1:]
	}
	if f.Ranges[v].Min < f.Ranges[v].Max && len(o.levels) <= fewValues {
		o.scoreSums = f.newScoreSums(m.Size() + len(intercepts(m))*max(1, len(o.levels)))
		f.omissions = append(f.omissions, o)
	}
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

func (f *filling) add(shard *frame.Frame) {
	const block = 1024
	for from := 0; from < shard.Len() && len(f.omissions)+len(f.outvoted) > 0; from += block {
		rows := shard.Slice(from, min(from+block, shard.Len()))
		scores, weights := f.scores.Columns(rows, f.Geometry.Origin), f.System.LikelihoodWeights(rows)
		for _, o := range f.omissions {
			o.addScores(rows, o.columns(rows.Columns[o.variable], f.Ranges[o.variable].Min, scores), weights)
		}
		for _, o := range f.outvoted {
			o.addScores(rows, o.columns(rows.Columns[o.model.Response], scores), weights)
		}
	}
}

// columns gives the model's own scores, and then those that the omitted variable's terms would have.
func (o *omission) columns(values []float64, origin float64, scores [][]float64) [][]float64 {
	columns := slices.Clone(scores[o.model.First:][:o.model.Size()])
	for _, parameters := range intercepts(o.model) {
		for k := range max(1, len(o.levels)) {
			column := make([]float64, len(values))
			for _, j := range parameters {
				floats.Add(column, scores[j])
			}
			for i, x := range values {
				if o.levels == nil {
					column[i] *= x - origin
				} else if x != o.levels[k] {
					column[i] = 0
				}
			}
			columns = append(columns, column)
		}
	}
	return whereRecorded(values, columns)
}

// whereRecorded returns copies of some columns that are zero where a variable is missing.
func whereRecorded(values []float64, columns [][]float64) (masked [][]float64) {
	for _, column := range columns {
		column = slices.Clone(column)
		for i, x := range values {
			if math.IsNaN(x) {
				column[i] = 0
			}
		}
		masked = append(masked, column)
	}
	return masked
}

func (o *outvoting) columns(values []float64, scores [][]float64) (columns [][]float64) {
	for _, j := range o.parameters {
		columns = append(columns, scores[j])
	}
	return whereRecorded(values, columns)
}

func (f *filling) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	for _, o := range f.omissions {
		test, ok := o.difference().waldBeyond(o.model.Size())
		recorded := float64(f.Rows - f.Ranges[o.model.Response].Gaps)
		if ok && test.P < falseAlarms/float64(len(f.omissions)) && test.Statistic > leastCorrelation*leastCorrelation*recorded {
			f.warnOfOmission(o, test.P, warnings)
		}
	}
	for _, o := range f.outvoted {
		if test, ok := o.difference().waldBeyond(0); ok && test.P < falseAlarms/float64(len(f.outvoted)) {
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
