package checks

import (
	"context"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

const (
	// modificationPatterns bounds the cost of the scores' covariance, and modificationLevel the false alarms.
	modificationPatterns = 1 << 16
	modificationLevel    = 0.001
)

// modification asks whether the models let an effect differ between the subgroups that it is asked for in.
//
// Without a product term, subgroups differ only by the curve of the link, and their difference has a narrow
// interval whatever the data say. So each such term is tried in each model, by Neyman's C(α).
type modification struct {
	Subject
	splits []split
	// rows is a sample, which finish fetches.
	rows *frame.Frame
}

func (modification) parts() []tally.Part { return nil }

// productScores has the scores of a model's own parameters, of each subgroup's intercept, and then of the products.
type productScores struct {
	model *model.Model
	split split
	// carrying lists the parameters that are multiplied by each subgroup.
	carrying []int
	terms    []string
	scores   tally.Moments
	// outcome is set once all rows are in, if there were enough events to test with.
	outcome result.Agreement
	tested  bool
}

func (c modification) finish(ctx context.Context, _ *result.Checks, warnings *result.Warnings) (err error) {
	c.rows, err = c.EvenlySpaced(ctx, modificationPatterns)
	if err != nil {
		return err
	}
	var tests []*productScores
	for _, p := range c.splits {
		for _, m := range c.effectModels() {
			if t := c.newProductScores(m, p); t.carrying != nil {
				tests = append(tests, t)
			}
		}
	}
	if err := c.sumScores(tests); err != nil {
		return err
	}
	for _, t := range tests {
		t.outcome, t.tested = c.test(t)
		if t.tested && t.outcome.P < modificationLevel/float64(len(tests)) {
			warnings.AddAs(result.Critical, "fit", "DO NOT REPORT THE SUBGROUPS' EFFECTS: in the main table the effect of %s on %s differs with %s (p = %.2g), in a way that the model of %[2]s does not allow. Add `+ %[5]s * %[3]s` to that model.",
				invalid.List(t.terms), t.model.Name, c.splitTerm(t.split), t.outcome.P, sumOf(t.terms))
		}
	}
	for _, p := range c.splits {
		c.warnOfNoProduct(p, tests, warnings)
	}
	return ctx.Err()
}

func (c modification) newProductScores(m *model.Model, p split) *productScores {
	t := &productScores{model: m, split: p}
	t.scores.Parameters = slices.DeleteFunc(c.tiedTo(m), func(j int) bool { return c.System.Parameters[j].Bias }) // the prior holds those
	for k, column := range m.Columns {
		if len(column.Reads) != 1 || c.System.AnyUnmeasured(column.Reads) || !c.carriesEffect(column.Reads[0]) {
			continue
		}
		t.terms = slices.Compact(append(t.terms, termName(m, column)))
		for e := range m.Equations {
			t.carrying = append(t.carrying, m.First+e*len(m.Columns)+k)
		}
	}
	add := func(g subgroup, parameters ...int) {
		t.scores.Products = append(t.scores.Products, tally.Product{Weights: sumOfScores(parameters...), Within: tally.Subgroup(g.text)})
	}
	for _, g := range p {
		for _, parameters := range intercepts(m) {
			add(g, parameters...)
		}
	}
	for _, g := range p {
		for _, j := range t.carrying {
			add(g, j)
		}
	}
	return t
}

// sumScores does so over the sample.
func (c modification) sumScores(tests []*productScores) error {
	var parts []*tally.Moments
	for _, t := range tests {
		parts = append(parts, &t.scores)
	}
	gatherer, err := tally.NewGatherer(c.System, c.Geometry.Nodes, c.Kernels, c.Geometry.Origin, parts...)
	if err != nil {
		return err
	}
	merge, err := gatherer.Count(c.rows)
	if err != nil {
		return err
	}
	merge()
	gatherer.Finish()
	return nil
}

// test leaves out a product that few events inform, since its scores are then far from normal.
func (c modification) test(t *productScores) (_ result.Agreement, ok bool) {
	products := len(t.split) * len(t.carrying)
	first := len(t.scores.Totals) - products
	var tested []int
	for k, signs := range t.scores.Signs[len(t.scores.Signs)-products:] {
		if slices.Min(signs[:]) >= leastExpected {
			tested = append(tested, first+k)
		}
	}
	return c.differenceOf(&t.scores).waldGiven(first, tested)
}

// warnOfNoProduct warns of a comparison of subgroups that the formulas have answered in advance.
// It is only a note if the data were tested and show no sign of a product.
func (c modification) warnOfNoProduct(p split, tests []*productScores, warnings *result.Warnings) {
	var steps []string
	severity := result.Note
	for _, t := range tests {
		if t.split.isWithin(p) && p.isWithin(t.split) {
			steps = append(steps, "`+ "+sumOf(t.terms)+" * "+c.splitTerm(p)+"` to the model of "+t.model.Name)
			if !t.tested || t.outcome.P < falseAlarms {
				severity = result.Caution
			}
		}
	}
	if len(p) == 1 || steps == nil || slices.ContainsFunc(c.dividers(p), c.modifies) {
		return
	}
	warnings.AddAs(severity, "no_interaction", "No term lets the effect differ with %s, so any difference between those subgroups comes from the form of the models, and its interval is no test of effect modification. For one, add %s.",
		c.splitTerm(p), strings.Join(steps, ", and "))
}

// modifies reports whether some term multiplies what carries an effect by a variable, or by one that it is a grouping of.
func (c modification) modifies(divider int) bool {
	for _, m := range c.System.Models {
		for _, column := range m.AllColumns() {
			if !slices.ContainsFunc(column.Reads, c.carriesEffect) || m.Survival == nil && c.isSetEverywhere(m.Response) {
				continue
			}
			for _, v := range column.Reads {
				if v == divider || v < c.System.Measured && !c.carriesEffect(v) && c.isGrouping(divider, v) {
					return true
				}
			}
		}
	}
	return false
}

func (c modification) isGrouping(v, w int) bool {
	forward, backward := c.newProductTest(c.rows, v, w), c.newProductTest(c.rows, w, v)
	return forward.plain.isFunctionOf(forward.x) || backward.plain.isFunctionOf(backward.x)
}
