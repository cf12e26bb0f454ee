package dataset

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

func (d *Dataset) addTable(t *readTable, census *gapCensus) {
	for _, f := range t.Files {
		if t.role != result.ValidationRows {
			d.Files = append(d.Files, result.File{Name: f.Path, Format: f.Format, SHA256: f.SHA256})
		}
	}
	var columns []result.Column
	for i, name := range t.names {
		if slices.Contains(d.System.Spec.Validation, name) || t.role == result.ValidationRows && d.System.Variable(name) < d.System.Measured {
			continue
		}
		c := &t.Columns[i]
		v := d.System.Variables[d.System.Variable(name)]
		columns = append(columns, result.Column{Name: name, Header: c.Found, As: describe(v, c), Missing: c.MissingRows})
	}
	if t.weights != "" {
		columns = append(columns, result.Column{Name: t.weights, Header: t.weights, As: "counts of identical rows", Missing: t.MissingWeights})
	}
	report := t.report()
	census.describe(&report, t)
	d.Tables = append(d.Tables, report)
	d.Columns = append(d.Columns, append(columns, t.designColumns()...))
	d.Guesses = append(d.Guesses, t.guesses())
}

// guesses names with each guess the files of which it was made.
func (t *readTable) guesses() (guesses []result.Guess) {
	if t.role == result.ValidationRows { // the main table's account covers them
		return nil
	}
	add := func(text, path string) {
		at := slices.IndexFunc(guesses, func(g result.Guess) bool { return g.Text == text })
		if at < 0 {
			at = len(guesses)
			guesses = append(guesses, result.Guess{Text: text})
		}
		if path != "" {
			guesses[at].Files = append(guesses[at].Files, path)
		}
	}
	for _, f := range t.Files {
		for _, text := range f.Guesses {
			add(text, f.Path)
		}
	}
	for i, c := range t.Columns {
		if c.Kind == table.Numbers && c.Coded != "" {
			add(fmt.Sprintf("%s is read as numbers, though it %s", t.names[i], c.Coded), "")
		}
	}
	for i := range guesses {
		if len(guesses[i].Files) == len(t.Files) {
			guesses[i].Files = nil
		}
	}
	return guesses
}

func describe(v model.Variable, c *table.ColumnSummary) string {
	const mostListed = 6
	switch {
	case v.Factor:
		levels := slices.Clone(v.Levels)
		levels[0] += " (reference)"
		return "factor: " + invalid.List(levels)
	case c.IsEmpty():
		return "no values"
	case v.Date:
		return fmt.Sprintf("dates from %s to %s", spelling.FormatDate(c.Min), spelling.FormatDate(c.Max))
	case c.Distinct == nil || len(c.Distinct) > mostListed:
		return fmt.Sprintf("numbers from %s to %s", spelling.FormatNumber(c.Min), spelling.FormatNumber(c.Max))
	case c.Logical():
		return "FALSE and TRUE, as 0 and 1"
	}
	var values []string
	for _, x := range c.Distinct {
		value := spelling.FormatNumber(x)
		if label := c.Labels[x]; label != "" {
			value += " (" + label + ")"
		}
		values = append(values, value)
	}
	return "numbers: " + invalid.List(values)
}
