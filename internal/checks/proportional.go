package checks

import (
	"context"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// leastDrift is the standard deviation of a log hazard ratio, over the events' times, that is worth a warning.
const leastDrift = 0.05

// proportionality is a score test for a trend over time in the exposure's log hazard ratio: in
// the interval's rank under a stepped hazard, and in log t under a power of time.
//
// Such a term's score is the exposure's column times the score of the same trend in the
// baseline, which the model has already. With S the posterior's scores and V their variance,
// the statistic is SᵀV⁻¹S with the trend less that without it. That is Neyman's C(α), which
// allows for estimating the other parameters, and holds whether or not θ is a maximum.
// U is summed out, so the drift that it alone would cause is not taken for the exposure's.
type proportionality struct {
	Subject
	theta []float64
	tests []*trendTest
}

type trendTest struct {
	model *model.Model
	// scores has those of the parameters that are correlated with the trends, and then the trends'.
	scores tally.Moments
	events tally.Events
}

func (s Subject) newProportionality(theta []float64) *proportionality {
	p := &proportionality{Subject: s, theta: theta}
	for _, m := range s.causes() {
		if columns := s.constantColumns(m); columns != nil {
			p.tests = append(p.tests, s.newTrendTest(m, columns))
		}
	}
	return p
}

// constantColumns lists the exposure's own columns, whose coefficients are taken to be constant, if time could show otherwise.
func (s Subject) constantColumns(m *model.Model) (columns []model.Column) {
	treatments := s.treatments()
	if len(treatments) == 0 || len(m.Intervals()) == 1 || s.System.HasGaps(treatments[0]) {
		return nil
	}
	for _, c := range m.Columns {
		if slices.Equal(c.Reads, treatments[:1]) {
			columns = append(columns, c)
		}
	}
	return columns
}

func (s Subject) newTrendTest(m *model.Model, columns []model.Column) *trendTest {
	t := &trendTest{model: m, scores: tally.Moments{Parameters: s.tiedTo(m)}, events: tally.Events{Spells: spellsOf(m, s.groupsFor(m))}}
	baselineTrend := map[int]float64{}
	for k := range m.Extras {
		baselineTrend[m.First+m.Extra(k)] = float64(k + 1)
	}
	for k, c := range m.Columns {
		if slices.Equal(c.Reads, columns[0].Reads) {
			t.scores.Products = append(t.scores.Products, tally.Product{Weights: baselineTrend, Column: &tally.Column{Model: m.Index, Index: k}})
		}
	}
	return t
}

func (p *proportionality) parts() (parts []tally.Part) {
	for _, t := range p.tests {
		parts = append(parts, &t.scores, &t.events)
	}
	return parts
}

func (p *proportionality) finish(_ context.Context, checks *result.Checks, warnings *result.Warnings) error {
	for _, t := range p.tests {
		test, ok, err := p.test(t)
		if err != nil {
			return err
		}
		if !ok {
			continue
		}
		checks.ProportionalHazards = append(checks.ProportionalHazards, test)
		if test.P < falseAlarms/float64(len(p.tests)) && t.drift(test.Statistic) > leastDrift {
			p.warn(t.model, test.P, warnings)
		}
	}
	return nil
}

// test returns false if the scores' variance is singular.
func (p *proportionality) test(t *trendTest) (_ result.Agreement, ok bool, _ error) {
	d := p.differenceOf(&t.scores)
	if err := p.addPrior(d, t.scores.Parameters); err != nil {
		return result.Agreement{}, false, err
	}
	test, ok := d.waldBeyond(len(t.scores.Parameters))
	test.Model = t.model.Name
	return test, ok, nil
}

// addPrior adds the prior's gradient to some parameters' scores, and its precision to their variance.
func (p *proportionality) addPrior(d *difference, parameters []int) error {
	whiten, _, err := p.Prior.Roots()
	if err != nil {
		return err
	}
	means, _ := p.Prior.Marginals()
	var precision mat.SymDense
	precision.SymOuterK(1, mat.NewDense(len(means), len(means), whiten).T())
	for a, i := range parameters {
		for b, j := range parameters {
			d.estimates[a] -= precision.At(i, j) * (p.theta[j] - means[j])
			d.covariance.Set(a, b, d.covariance.At(a, b)+precision.At(i, j))
		}
	}
	return nil
}

// drift estimates leastDrift's quantity, since a constant log hazard ratio has about the variance Σ 1/events over the groups.
func (t *trendTest) drift(statistic float64) float64 {
	var variance float64
	for _, events := range t.events.Weights {
		variance += 1 / max(1, events)
	}
	return math.Sqrt(statistic * variance)
}

func (p *proportionality) warn(m *model.Model, pValue float64, warnings *result.Warnings) {
	terms := yamlItems(m.TermsOf(p.constantColumns(m)))
	remedy := "Add `varying: [" + terms + "]` to that model."
	if !m.Traits.Intervals {
		remedy = "Give that model `family: piecewise` and `varying: [" + terms + "]`."
	}
	warnings.Add("proportional_hazards", "The hazard ratio of %s for %s changes with time (p = %.2g), and the model takes it to be constant. Risks at any one time may then be biased. %s",
		p.System.Variables[p.treatments()[0]].Name, m.Name, pValue, remedy)
}

// yamlItems writes the inside of a YAML list, with quotes round an item that needs them.
func yamlItems(items []string) string {
	for k, item := range items {
		if strings.ContainsAny(item, ",`\"") {
			items[k] = "'" + item + "'"
		}
	}
	return strings.Join(items, ", ")
}
