package checks

import (
	"context"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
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
	*sample
	splits []split
}

func (s Subject) newModification(splits []split) modification {
	return modification{Subject: s, sample: s.newSample(modificationPatterns), splits: splits}
}

// productScores has the scores of a model's own parameters, of each subgroup's intercept, and then of the products.
type productScores struct {
	model *model.Model
	split split
	// own lists the parameters that are allowed for, and carrying those that are multiplied by each subgroup.
	own, carrying []int
	terms         []string
	members       [][]float64
	signs         []signCounts
	scoreSums
	// outcome is set once all rows are in, if there were enough events to test with.
	outcome result.Agreement
	tested  bool
}

// signCounts has the rows with a positive score and a negative one, outside a subgroup and inside it.
type signCounts [2][2]float64

func (c modification) finish(ctx context.Context, _ *result.Checks, warnings *result.Warnings) error {
	scores, err := likelihood.CompileScores(c.System, c.Geometry.Nodes, c.Kernels)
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
	const block = 1024
	for from := 0; from < c.rows.Len() && ctx.Err() == nil; from += block {
		rows := c.rows.Slice(from, min(from+block, c.rows.Len()))
		columns := scores.Columns(rows, c.Geometry.Origin)
		for _, t := range tests {
			t.addScores(rows, t.columns(rows, from, columns), c.System.LikelihoodWeights(rows))
		}
	}
	for _, t := range tests {
		t.outcome, t.tested = t.test()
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
	t := &productScores{model: m, split: p, own: c.tiedTo(m)}
	t.own = slices.DeleteFunc(t.own, func(j int) bool { return c.System.Parameters[j].Bias }) // the prior holds those
	for k, column := range m.Columns {
		if len(column.Reads) != 1 || c.System.AnyUnmeasured(column.Reads) || !c.carriesEffect(column.Reads[0]) {
			continue
		}
		t.terms = slices.Compact(append(t.terms, termName(m, column)))
		for e := range m.Equations {
			t.carrying = append(t.carrying, m.First+e*len(m.Columns)+k)
		}
	}
	b := tape.NewBuilder()
	var members []tape.Value
	for _, g := range p {
		members = append(members, g.member(b, c.System.Observed(b), tape.Zero))
	}
	t.members = b.Compile(c.Kernels, members...).Columns(tape.RowsOf(c.rows), tape.Draw{})
	t.signs = make([]signCounts, len(p)*len(t.carrying))
	t.scoreSums = c.newScoreSums(len(t.own) + len(p)*len(intercepts(m)) + len(t.signs))
	return t
}

func (t *productScores) columns(rows *frame.Frame, from int, scores [][]float64) (columns [][]float64) {
	for _, j := range t.own {
		columns = append(columns, scores[j])
	}
	for _, member := range t.members {
		for _, parameters := range intercepts(t.model) {
			column := make([]float64, rows.Len())
			for _, j := range parameters {
				floats.Add(column, scores[j])
			}
			floats.Mul(column, member[from:from+rows.Len()])
			columns = append(columns, column)
		}
	}
	for g, member := range t.members {
		member = member[from : from+rows.Len()]
		for k, j := range t.carrying {
			columns = append(columns, floats.MulTo(make([]float64, rows.Len()), scores[j], member))
			t.signs[g*len(t.carrying)+k].add(scores[j], member, rows.Counts)
		}
	}
	return columns
}

func (s *signCounts) add(scores, member, counts []float64) {
	for i, score := range scores {
		switch {
		case score > 0:
			s[int(member[i])][0] += counts[i]
		case score < 0:
			s[int(member[i])][1] += counts[i]
		}
	}
}

// test leaves out a product that few events inform, since its scores are then far from normal.
func (t *productScores) test() (_ result.Agreement, ok bool) {
	d := t.difference()
	first := len(d.estimates) - len(t.signs)
	var tested []int
	for k, s := range t.signs {
		if min(s[0][0], s[0][1], s[1][0], s[1][1]) >= leastExpected {
			tested = append(tested, first+k)
		}
	}
	return d.waldGiven(first, tested)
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
