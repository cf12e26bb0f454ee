package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// isCategorical reports whether the analysis makes a level of each of a variable's values.
func (l *loader) isCategorical(name string) bool {
	traits := l.traitsOf(name)
	return !traits.Binary && (traits.HasLevels || inFactorCall(l.analysis.Models, name))
}

// warnOfCodes looks for numbers that are written as codes, and are given one slope.
func (l *loader) warnOfCodes(t *readTable) {
	// Text with more values than this, and not all whole, is a measurement.
	const mostFractionalCodes = 30
	for i, name := range t.names {
		c := &t.Columns[i]
		isBareName := func(e *formula.Expr) bool { return e.Kind == formula.Name && e.Text == name }
		hasSlope := c.Kind == table.Numbers && !l.traitsOf(name).HasLevels && anyTerm(l.analysis.Models, isBareName)
		if c.Coded == "" || !hasSlope || len(c.Labels) > 0 || l.warnedOfCodes(name) {
			continue
		}
		isFraction := func(x float64) bool { return x != math.Floor(x) }
		measured := slices.ContainsFunc(append([]float64{c.Min, c.Max}, c.Distinct...), isFraction) && (c.Distinct == nil || len(c.Distinct) > mostFractionalCodes)
		if measured || c.Distinct != nil && len(c.Distinct) <= 2 { // one slope fits any two codes
			continue
		}
		l.warnings.Add(codesAsQuantity, "%s was read as a quantity, with one slope, though in %s it %s. If its values are codes, write factor(%[1]s) or list them under `factors`. If they are amounts, write as.numeric(%[1]s).",
			name, t.Name(), c.Coded)
	}
}

const codesAsQuantity = "codes_as_quantity"

func (l *loader) warnedOfCodes(name string) bool {
	return slices.ContainsFunc(l.warnings, func(w result.Warning) bool {
		return w.Code == codesAsQuantity && strings.HasPrefix(w.Message, name+" was read")
	})
}

// tablesWith lists a table, which may be nil, and those of the sources that have been read.
func (l *loader) tablesWith(first *readTable) (tables []*readTable) {
	if first != nil {
		tables = append(tables, first)
	}
	for _, s := range l.sources {
		if s.table != nil {
			tables = append(tables, s.table)
		}
	}
	return tables
}

// findCodings returns the first two files whose labels of a variable pass a test.
func findCodings(name string, tables []*readTable, test func(a, b table.Coding) bool) (a, b table.Coding, found bool) {
	var unlike []table.Coding // the parts of a table are mostly alike
	for _, t := range tables {
		c := t.column(name)
		if c == nil {
			continue
		}
		for _, coding := range c.Codings {
			if at := slices.IndexFunc(unlike, func(earlier table.Coding) bool { return test(earlier, coding) }); at >= 0 {
				return unlike[at], coding, true
			}
			if !slices.ContainsFunc(unlike, coding.Equal) {
				unlike = append(unlike, coding)
			}
		}
	}
	return a, b, false
}

// checkLabels refuses to pool by code the rows of files whose value labels contradict each other.
func checkLabels(name string, tables []*readTable) error {
	a, b, found := findCodings(name, tables, table.Coding.Contradicts)
	if !found {
		return nil
	}
	var levels []string
	for _, t := range tables {
		for _, coding := range cmp.Or(t.column(name), &table.ColumnSummary{}).Codings {
			levels = withLevels(levels, coding.Labels())
		}
	}
	return invalid.Place{File: b.File}.Errorf("the codes of %s mean one thing here (%s) and another in %s (%s); recode one file, or if every table has labels or words there, read it by those with %s",
		name, b, a.File, a, factorsLine(name, levels))
}

func (l *loader) warnOfLabels(t *readTable) {
	for _, name := range t.names {
		if a, b, found := findCodings(name, append(l.tablesWith(nil), t), table.Coding.Differs); found {
			l.warnings.Add("labels_differ", "%s has the value labels %s in %s, and %s in %s, and was pooled by code. If a code means different things in the two, recode one; otherwise give them the same labels.",
				name, a, a.File, b, b.File)
		}
	}
}

func withLevels(levels, more []string) []string {
	for _, level := range more {
		if spelling.FindLevel(levels, level) < 0 {
			levels = append(levels, level)
		}
	}
	return levels
}

// factorsLine is YAML to paste into an analysis.
func factorsLine(name string, levels []string) string {
	const mostShown = 30
	if len(levels) > mostShown {
		return "its labels under `factors`"
	}
	quoted := make([]string, len(levels))
	for k, level := range levels {
		quoted[k] = strconv.Quote(level)
	}
	return fmt.Sprintf("`factors: {%s: [%s]}`", name, strings.Join(quoted, ", "))
}
