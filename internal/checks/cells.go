package checks

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
)

// cells counts the rows and the responses in each cell of the terms that sort rows into
// cells, such as factors. It finds those that have no events, and those that have few rows.
type cells struct {
	Subject
	terms []*termCells
}

type termCells struct {
	model *model.Model
	name  string
	reads []int
	// program keeps each row's cell, or -1 if it has none, and the class of its response.
	program *tape.Program
	classes int
	cells   []*cell
}

type cell struct {
	// counts is by the class of the response, and least and most by variable that the term reads.
	counts, least, most []float64
}

func (c *cell) rows() float64 { return floats.Sum(c.counts) }

func (s Subject) newCells() *cells {
	c := &cells{Subject: s}
	for _, m := range s.effectModels() {
		byTerm := map[int][]model.Column{}
		for _, column := range m.AllColumns() {
			if len(column.Reads) > 0 && !s.System.AnyUnmeasured(column.Reads) {
				byTerm[column.Term] = append(byTerm[column.Term], column)
			}
		}
		for _, column := range m.AllColumns() {
			if t := s.newTermCells(m, byTerm[column.Term]); t != nil {
				c.terms = append(c.terms, t)
			}
			delete(byTerm, column.Term)
		}
	}
	return c
}

// newTermCells returns nil unless each part of a term's columns is an indicator.
func (s Subject) newTermCells(m *model.Model, columns []model.Column) *termCells {
	if columns == nil {
		return nil
	}
	b := tape.NewBuilder()
	observed := s.System.Observed(b)
	index, size := tape.Zero, 1
	for position := range columns[0].Parts {
		var indicators []tape.Value
		level := tape.Zero
		for _, column := range columns {
			x, ok := s.indicator(b, observed, column.Parts[position])
			if !ok {
				return nil
			}
			if !slices.Contains(indicators, x) {
				indicators = append(indicators, x)
				level = b.Add(level, b.Scale(float64(len(indicators)), x))
			}
		}
		index = b.Add(index, b.Scale(float64(size), level))
		size *= len(indicators) + 1
		if size > maxStrata {
			return nil
		}
	}
	t := &termCells{model: m, name: termName(m, columns[0]), reads: columns[0].Reads, classes: max(2, len(m.Levels())), cells: make([]*cell, size)}
	observation := m.ObserveWith(b, observed, slices.Concat(t.reads, m.Variables()[len(m.Parents):]))
	class := observation.Y()
	if m.Levels() == nil {
		class = b.Less(tape.Zero, class)
	}
	t.program = b.Compile(s.Kernels, b.Choose(observation.Applies, index, b.Const(-1)), class)
	return t
}

// indicator gives a part of a column as 0 or 1, if it has only two values.
func (s Subject) indicator(b *tape.Builder, observed model.Values, part *model.Expr) (_ tape.Value, ok bool) {
	if part.Logical {
		return part.Emit(b, observed), true
	}
	if part.Variable < 0 || len(s.Ranges[part.Variable].Values) != 2 {
		return tape.Zero, false
	}
	return b.Equal(observed[part.Variable], b.Const(s.Ranges[part.Variable].Max)), true
}

func (c *cells) add(shard *frame.Frame) {
	for _, t := range c.terms {
		t.program.Scan(tape.RowsOf(shard), tape.Draw{}, func(start int, kept [][]float64) {
			for i, index := range kept[0] {
				if index >= 0 && int(index) < len(t.cells) {
					t.add(int(index), int(kept[1][i]), shard, start+i)
				}
			}
		})
	}
}

func (t *termCells) add(index, class int, shard *frame.Frame, pattern int) {
	if t.cells[index] == nil {
		t.cells[index] = &cell{
			counts: make([]float64, t.classes),
			least:  slices.Repeat([]float64{math.Inf(1)}, len(t.reads)),
			most:   slices.Repeat([]float64{math.Inf(-1)}, len(t.reads)),
		}
	}
	c := t.cells[index]
	c.counts[class] += shard.Counts[pattern]
	for k, v := range t.reads {
		c.least[k] = min(c.least[k], shard.Columns[v][pattern])
		c.most[k] = max(c.most[k], shard.Columns[v][pattern])
	}
}

func (c *cells) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	var named []*termCells
	for _, t := range c.terms {
		t.cells = slices.DeleteFunc(t.cells, func(one *cell) bool { return one == nil })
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

func rowsIn(cells []*cell) (rows float64) {
	for _, c := range cells {
		rows += c.rows()
	}
	return rows
}

// warnOfFewRows is about incidental parameters. With m rows a level, a log odds ratio is about m/(m-1)
// times too large however many levels there are, and a sandwich is about (m-1)/m times too small.
func (c *cells) warnOfFewRows(t *termCells, warnings *result.Warnings) bool {
	const leastLevels, fewRows, veryFewRows = 15, 10, 5
	m := t.model
	each := rowsIn(t.cells) / float64(len(t.cells))
	biased := m.Traits.HasLevels || m.Survival != nil
	if len(t.cells) < leastLevels || each >= fewRows || !biased && !c.Robust {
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
		m.Name, t.name, len(t.cells), each, consequence, cluster)
	return true
}

// lacks says what a cell has none of, if that leaves its coefficient no finite estimate.
func (t *termCells) lacks(c *cell) string {
	m := t.model
	switch {
	case m.Survival != nil && c.counts[1] == 0:
		return "no events"
	case m.Traits.CutPoints:
		for _, end := range []int{0, t.classes - 1} {
			if c.counts[end] == c.rows() {
				return "only " + m.Name + " = " + m.Levels()[end]
			}
		}
	case m.Levels() != nil:
		if k := slices.Index(c.counts, 0); k >= 0 {
			return "no " + m.Name + " = " + m.Levels()[k]
		}
	case !m.Traits.LocationScale && c.counts[1] == 0:
		return "only " + m.Name + " = 0"
	}
	return ""
}

func (c *cells) warnOfNoEvents(t *termCells, warnings *result.Warnings) bool {
	m := t.model
	// A covariate's state may well be certain, as when a diagnosis lasts.
	isOutcome := m.Name == c.Plan.Contrast.Outcome || m.Survival != nil || m.Absorbing
	empty := slices.DeleteFunc(slices.Clone(t.cells), func(one *cell) bool { return t.lacks(one) == "" })
	if len(empty) == 0 || !isOutcome && !slices.Contains(c.Plan.Contrast.Mediators, m.Name) {
		return false
	}
	slices.SortStableFunc(empty, func(a, b *cell) int { return cmp.Compare(b.rows(), a.rows()) })
	var phrases []string
	for _, one := range empty {
		phrases = append(phrases, fmt.Sprintf("%s in the %.0f rows with %s", t.lacks(one), one.rows(), c.describeCell(t, one)))
	}
	severity, consequence := c.weighEmptyCells(t, empty)
	warnings.AddAs(severity, "no_events", "In the model of %s, the data cannot estimate %d of the %d cells of %s, so the prior decides there. The main table has %s. %s",
		m.Name, len(empty), len(t.cells), t.name, firstFew(phrases), consequence)
	return true
}

func (c *cells) weighEmptyCells(t *termCells, empty []*cell) (severity, consequence string) {
	// Cells with under this share of the rows move no average.
	const slightShare = 0.02
	onlyTreatments := !slices.ContainsFunc(t.reads, func(v int) bool { return !slices.Contains(c.treatments(), v) })
	switch {
	case onlyTreatments && c.reportsRatio() && c.setsAny(t, empty):
		return result.Critical, "DO NOT REPORT A RATIO with such a level: its size and its interval come from the prior. The data do bound the difference, so use `scale: difference`."
	case onlyTreatments:
		return result.Caution, "A difference is still bounded by the data, but that coefficient is not."
	case rowsIn(empty) < slightShare*rowsIn(t.cells):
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
func (c *cells) setsAny(t *termCells, some []*cell) bool {
	for _, mean := range c.Plan.Query.Means {
		for _, one := range some {
			inside := t.model.Name == mean.Outcome
			for k, v := range t.reads {
				x, fixed := c.setTo(mean.World, v, nil)
				inside = inside && c.sets(mean.World, v) && (!fixed || one.least[k] <= x && x <= one.most[k])
			}
			if inside {
				return true
			}
		}
	}
	return false
}

func (c *cells) describeCell(t *termCells, one *cell) string {
	var parts []string
	for k, v := range t.reads {
		name := c.System.Variables[v].Name
		if one.least[k] == one.most[k] {
			parts = append(parts, name+" = "+c.System.Spell(v, one.least[k]))
		} else {
			parts = append(parts, fmt.Sprintf("%s from %s to %s", name, c.System.Spell(v, one.least[k]), c.System.Spell(v, one.most[k])))
		}
	}
	return strings.Join(parts, " and ")
}
