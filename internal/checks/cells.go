package checks

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// cells counts the rows and the responses in each cell of the terms that sort rows into
// cells, such as factors. It finds those that have no events, and those that have few rows.
type cells struct {
	Subject
	terms []*termCells
}

type termCells struct {
	model   *model.Model
	name    string
	reads   []int
	counted *tally.Cells
}

func (s Subject) newCells() *cells {
	c := &cells{Subject: s}
	for _, m := range s.effectModels() {
		seen := map[int]bool{}
		for _, column := range m.AllColumns() {
			if seen[column.Term] || len(column.Reads) == 0 || s.System.AnyUnmeasured(column.Reads) {
				continue
			}
			seen[column.Term] = true
			if counted := tally.NewCells(s.System, m, column, s.Ranges); counted != nil {
				c.terms = append(c.terms, &termCells{model: m, name: termName(m, column), reads: column.Reads, counted: counted})
			}
		}
	}
	return c
}

func (c *cells) parts() (parts []tally.Part) {
	for _, t := range c.terms {
		parts = append(parts, t.counted)
	}
	return parts
}

func (c *cells) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	var named []*termCells
	for _, t := range c.terms {
		// An interaction would only repeat what one of its parts has shown.
		repeats := func(part *termCells) bool {
			return part.model == t.model && !slices.ContainsFunc(part.reads, func(v int) bool { return !slices.Contains(t.reads, v) })
		}
		if !slices.ContainsFunc(named, repeats) && (c.warnOfFewRows(t, warnings) || c.warnOfNoEvents(t, warnings)) {
			named = append(named, t)
		}
	}
	return nil
}

func rowsIn(cells []*tally.Cell) (rows float64) {
	for _, c := range cells {
		rows += c.Rows()
	}
	return rows
}

// warnOfFewRows is about incidental parameters. With m rows a level, a log odds ratio is about m/(m-1)
// times too large however many levels there are, and a sandwich is about (m-1)/m times too small.
func (c *cells) warnOfFewRows(t *termCells, warnings *result.Warnings) bool {
	const leastLevels, fewRows, veryFewRows = 15, 10, 5
	m := t.model
	each := rowsIn(t.counted.Cells) / float64(len(t.counted.Cells))
	biased := m.Traits.HasLevels || m.Survival != nil
	if len(t.counted.Cells) < leastLevels || each >= fewRows || !biased && !c.Robust {
		return false
	}
	severity, consequence := result.Caution, "biases the other coefficients away from zero"
	switch {
	case !biased:
		consequence = "makes robust intervals too narrow"
	case each < veryFewRows:
		severity, consequence = result.Critical, "BIASES THE EFFECTS: in pairs it squares an odds ratio"
	}
	cluster := c.System.Variables[t.reads[0]].Name
	warnings.AddAs(severity, "few_rows_a_level", "In the model of %s, %s has %d levels with about %.2g rows each. A coefficient for so few rows %s. If they are matched sets or people in a cohort, replace that term by the covariates that a level's rows share, and add `design: {cluster: %s}` and `inference: robust`. Sets that were matched on the outcome give no risks, and need conditional logistic regression, such as R's clogit. Otherwise merge levels.",
		m.Name, t.name, len(t.counted.Cells), each, consequence, cluster)
	return true
}

// lacks says what a cell has none of, if that leaves its coefficient no finite estimate.
func (t *termCells) lacks(c *tally.Cell) string {
	m := t.model
	switch {
	case m.Survival != nil && c.Counts[1] == 0:
		return "no events"
	case m.Traits.CutPoints:
		for _, end := range []int{0, len(c.Counts) - 1} {
			if c.Counts[end] == c.Rows() {
				return "only " + m.Name + " = " + m.Levels()[end]
			}
		}
	case m.Levels() != nil:
		if k := slices.Index(c.Counts, 0); k >= 0 {
			return "no " + m.Name + " = " + m.Levels()[k]
		}
	case !m.Traits.LocationScale && c.Counts[1] == 0:
		return "only " + m.Name + " = 0"
	}
	return ""
}

func (c *cells) warnOfNoEvents(t *termCells, warnings *result.Warnings) bool {
	m := t.model
	// A covariate's state may well be certain, as when a diagnosis lasts.
	isOutcome := m.Name == c.Plan.Contrast.Outcome || m.Survival != nil || m.Absorbing
	empty := slices.DeleteFunc(slices.Clone(t.counted.Cells), func(one *tally.Cell) bool { return t.lacks(one) == "" })
	if len(empty) == 0 || !isOutcome && !slices.Contains(c.Plan.Contrast.Mediators, m.Name) {
		return false
	}
	slices.SortStableFunc(empty, func(a, b *tally.Cell) int { return cmp.Compare(b.Rows(), a.Rows()) })
	var phrases []string
	for _, one := range empty {
		phrases = append(phrases, fmt.Sprintf("%s in the %.0f rows with %s", t.lacks(one), one.Rows(), c.describeCell(t, one)))
	}
	severity, consequence := c.weighEmptyCells(t, empty)
	warnings.AddAs(severity, "no_events", "In the model of %s, the data cannot estimate %d of the %d cells of %s, so the prior decides there. The main table has %s. %s",
		m.Name, len(empty), len(t.counted.Cells), t.name, firstFew(phrases), consequence)
	return true
}

func (c *cells) weighEmptyCells(t *termCells, empty []*tally.Cell) (severity, consequence string) {
	// Cells with under this share of the rows move no average.
	const slightShare = 0.02
	onlyTreatments := !slices.ContainsFunc(t.reads, func(v int) bool { return !slices.Contains(c.treatments(), v) })
	switch {
	case onlyTreatments && c.reportsRatio() && c.setsAny(t, empty):
		return result.Critical, "DO NOT REPORT A RATIO with such a level: its size and its interval come from the prior. The data do bound the difference, so use `scale: difference`."
	case onlyTreatments:
		return result.Caution, "A difference is still bounded by the data, but that coefficient is not."
	case rowsIn(empty) < slightShare*rowsIn(t.counted.Cells):
		return result.Note, "They are too few to move an average over all rows."
	}
	return result.Caution, "An average over all rows is moved far less than those coefficients, or a ratio within those cells. Merge levels by what they have in common, and never by their events."
}

func (c *cells) reportsRatio() bool {
	for _, e := range c.Plan.Effects {
		if e.Scale != result.Difference {
			return true
		}
	}
	return false
}

// setsAny reports whether some world may put everybody in one of some cells of the outcome's model.
func (c *cells) setsAny(t *termCells, some []*tally.Cell) bool {
	for _, mean := range c.Plan.Query.Means {
		for _, one := range some {
			inside := t.model.Name == mean.Outcome
			for k, v := range t.reads {
				x, fixed := c.setTo(mean.World, v, nil)
				inside = inside && c.sets(mean.World, v) && (!fixed || one.Spans[k].Least <= x && x <= one.Spans[k].Most)
			}
			if inside {
				return true
			}
		}
	}
	return false
}

func (c *cells) describeCell(t *termCells, one *tally.Cell) string {
	var parts []string
	for k, v := range t.reads {
		name := c.System.Variables[v].Name
		if one.Spans[k].Least == one.Spans[k].Most {
			parts = append(parts, name+" = "+c.System.Spell(v, one.Spans[k].Least))
		} else {
			parts = append(parts, fmt.Sprintf("%s from %s to %s", name, c.System.Spell(v, one.Spans[k].Least), c.System.Spell(v, one.Spans[k].Most)))
		}
	}
	return strings.Join(parts, " and ")
}
