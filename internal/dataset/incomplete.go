package dataset

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

const (
	// reportedPatterns bounds the patterns of missing values in a result.
	reportedPatterns = 50
	// Leaving out under this share of a table's rows is only noted.
	trivialLoss = 0.01
)

// gapCensus gathers what the rows that a table keeps lack.
type gapCensus struct {
	gaps []model.Gap
	// rows and first are by the gap's key.
	rows  map[string]float64
	first map[string]frame.Origin
	// incomplete and validated count rows.
	incomplete, validated float64
}

func newGapCensus() *gapCensus {
	return &gapCensus{rows: map[string]float64{}, first: map[string]frame.Origin{}}
}

// add takes patterns that have their origins.
func (c *gapCensus) add(s *model.System, f *frame.Frame) {
	if s.Uniform() {
		return
	}
	for _, g := range s.Groups(f) {
		var rows float64
		for _, i := range g.Patterns {
			rows += f.Counts[i]
		}
		if g.Validated {
			c.validated += rows
		}
		if g.Lacks == nil {
			continue
		}
		key := g.Key()
		if _, seen := c.first[key]; !seen && len(c.gaps) <= likelihood.MaxGaps { // one more is enough to refuse
			c.first[key] = f.Origins[g.Patterns[0]]
			c.gaps = model.AddGap(c.gaps, g.Gap)
		}
		c.rows[key] += rows
		c.incomplete += rows
	}
}

// finish returns the system with its gaps. It refuses any that cannot be summed over.
func (c *gapCensus) finish(s *model.System, t *readTable) (*model.System, error) {
	if c.gaps == nil {
		return s, nil
	}
	for _, name := range t.summed {
		if t.column(name).IsEmpty() {
			return nil, invalid.Place{File: t.Name()}.Errorf("%s is empty in every row that is kept; check the column, or if only another table has it, mark its model `unmeasured: true`", name)
		}
	}
	if err := c.checkObstacles(s, t); err != nil {
		return nil, err
	}
	spec := s.Spec
	spec.Gaps = c.gaps
	s, err := model.Compile(spec)
	if err != nil {
		return nil, err
	}
	if _, err := likelihood.NodeCounts(s); err != nil {
		return nil, invalid.Place{File: t.Name()}.Errorf("%w", err)
	}
	return s, nil
}

// checkObstacles describes the commonest gap that has one.
func (c *gapCensus) checkObstacles(s *model.System, t *readTable) error {
	if likelihood.Obstacle(s, model.Gap{}) != "" {
		return nil // the unmeasured variables alone are too many, which has its own message
	}
	refused := slices.DeleteFunc(slices.Clone(c.gaps), func(g model.Gap) bool { return likelihood.Obstacle(s, g) == "" })
	if len(refused) == 0 {
		return nil
	}
	worst := slices.MaxFunc(refused, func(a, b model.Gap) int { return cmp.Compare(c.rows[a.Key()], c.rows[b.Key()]) })
	var all float64
	for _, g := range refused {
		all += c.rows[g.Key()]
	}
	others := ""
	if more := all - c.rows[worst.Key()]; more > 0 {
		others = fmt.Sprintf(" (nor can %.0f rows with other gaps)", more)
	}
	return t.Place(c.first[worst.Key()]).Errorf("%s like this one %s, and cannot be kept%s: %s. With `incomplete: drop`, every incomplete row is left out",
		countRows(c.rows[worst.Key()]), "without "+strings.Join(worst.Lacks, ", "), others, likelihood.Obstacle(s, worst))
}

// describe adds the rows that were kept. Where rows may end early, an empty cell is
// not always a gap, so the patterns of those that were kept are the models' own.
func (c *gapCensus) describe(report *result.Table, t *readTable) {
	report.Incomplete = int64(c.incomplete)
	if t.endsEarly == nil || report.Missing == nil {
		return
	}
	report.Gaps = slices.DeleteFunc(report.Gaps, func(p result.Pattern) bool { return p.Kept })
	for _, g := range c.gaps {
		rows := int64(c.rows[g.Key()])
		report.Gaps = append(report.Gaps, result.Pattern{Columns: g.Lacks, Rows: rows, Kept: true})
		for _, name := range g.Lacks {
			if slices.Contains(t.endsEarly, name) {
				report.Missing[name] += rows
			}
		}
	}
	report.Gaps = commonest(report.Gaps)
}

func countRows(rows float64) string {
	if rows == 1 {
		return "there is 1 row"
	}
	return fmt.Sprintf("there are %.0f rows", rows)
}

// patterns lists the commonest sets of columns that rows lack. Rows that only ended early lack nothing.
func (t *readTable) patterns() (patterns []result.Pattern) {
	for _, gap := range t.Gaps {
		p := result.Pattern{Rows: gap.Rows, Kept: gap.Kept}
		for _, i := range gap.Columns {
			if !slices.Contains(t.endsEarly, t.names[i]) {
				p.Columns = append(p.Columns, t.names[i])
			}
		}
		same := func(other result.Pattern) bool { return other.Kept == p.Kept && slices.Equal(other.Columns, p.Columns) }
		if at := slices.IndexFunc(patterns, same); at >= 0 {
			patterns[at].Rows += p.Rows
		} else if p.Columns != nil {
			patterns = append(patterns, p)
		}
	}
	return commonest(patterns)
}

func commonest(patterns []result.Pattern) []result.Pattern {
	if len(patterns) == 0 {
		return nil
	}
	slices.SortFunc(patterns, func(a, b result.Pattern) int {
		return cmp.Or(cmp.Compare(b.Rows, a.Rows), slices.Compare(a.Columns, b.Columns))
	})
	return patterns[:min(len(patterns), reportedPatterns)]
}

// gaps says how many values are missing in each column that leaves rows out.
func (t *readTable) gaps() string {
	var gaps []string
	missing := t.report().Missing
	for _, name := range slices.Sorted(maps.Keys(missing)) {
		if !t.isOptional(name) {
			gaps = append(gaps, fmt.Sprintf("%d in %s", missing[name], name))
		}
	}
	return strings.Join(gaps, ", ")
}

func (l *loader) warnOfDroppedRows(t *readTable) {
	severity := result.Caution
	if float64(t.Dropped) < trivialLoss*float64(t.Rows+t.Dropped) {
		severity = result.Note
	}
	if t.Dropped > 0 {
		l.warnings.AddAs(severity, "rows_dropped", "%d of %d rows of %s were left out of all models for missing values: %s.%s",
			t.Dropped, t.Dropped+t.Rows, t.Name(), t.gaps(), l.howToKeep(t))
	}
}

// howToKeep says what would keep the rows that were left out, in a sentence that begins with a space. It is empty if nothing would.
func (l *loader) howToKeep(t *readTable) string {
	a := l.analysis
	var modelled, unmodelled []string
	for i, name := range t.names {
		c := &t.Columns[i]
		switch {
		case c.MissingRows == 0 || t.isOptional(name):
		case analysis.CanSumOut(a.Models, name):
			modelled = append(modelled, name)
		case a.IsCovariate(name) && c.Kind != table.Dates:
			unmodelled = append(unmodelled, name)
		}
	}
	var steps []string
	if !a.KeepsIncomplete() && (modelled != nil || unmodelled != nil) {
		steps = append(steps, "add `incomplete: model`")
	} else if modelled != nil { // a source that serves only some models
		steps = append(steps, fmt.Sprintf("list %s under this source's `models`", invalid.List(modelled)))
	}
	if unmodelled != nil {
		lines := a.DraftModels(unmodelled, func(name string) string { return l.likelyFamily(t, name) })
		steps = append(steps, fmt.Sprintf("begin `models` with `%s`", strings.Join(lines, "` and `")))
		if exposure := a.Exposure.Name.Value; a.Model(exposure) >= 0 {
			steps = append(steps, fmt.Sprintf("see that the model of %s reads %s", exposure, invalid.List(unmodelled)))
		}
	}
	if steps == nil {
		return ""
	}
	return " That biases the effects if those rows differ from the rest. To keep them, " + strings.Join(steps, ", and ") + "."
}

// likelyFamily suits what a column holds, and how the formulas use it.
func (l *loader) likelyFamily(t *readTable, name string) string {
	c := t.column(name)
	_, declared := l.declared[name]
	switch {
	case c == nil:
		return family.Binomial
	case c.Logical() || c.Kind == table.Numbers && slices.Equal(c.Distinct, []float64{0, 1}) || declared && len(l.declared[name].Levels) == 2:
		return family.Binomial
	case declared || c.Kind == table.Words || inFactorCall(l.analysis.Models, name):
		return family.Categorical
	}
	return family.Gaussian
}

// scarceParameters leaves out the bias parameters, which are known to be so.
func (d *Dataset) scarceParameters(rows int64) (scarce []int) {
	for v, r := range d.Ranges {
		if d.System.HasGaps(v) && r.Scarce(rows) {
			scarce = append(scarce, d.System.ParametersOf(v)...)
		}
	}
	scarce = slices.Compact(slices.Sorted(slices.Values(scarce)))
	return slices.DeleteFunc(scarce, func(i int) bool { return d.System.Parameters[i].Bias })
}
