package dataset

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// longestProbed is the most rows that are worth a second reading.
	longestProbed = 5_000_000
	// endingByChance is the greatest probability of an ending, if the gaps had nothing to do with the event.
	endingByChance = 1e-8
)

// ending says that every row that lacks a column had an event, as happens to the later
// visits of people who died. Leaving those rows out, or summing the column out, is then wrong.
type ending struct {
	column, event string
	rows          float64
	// always is set if no row with the event has the column.
	always bool
}

// checkEndings refuses, or warns of, rows that ended at an event that is not marked as absorbing.
func (l *loader) checkEndings(ctx context.Context, main *readTable) error {
	found, err := l.findEnding(ctx, main)
	switch {
	case err != nil:
		return err
	case found == nil:
		l.mentionEndings(main)
		return nil
	case found.always && !main.isOptional(found.column):
		return l.endingError(main, found)
	case found.always || l.isLaterTreatment(found.column):
		l.rewordDroppedRows(main, "") // summing the column out is no remedy
	case main.isOptional(found.column): // it may be missing at random, given the event
		return nil
	}
	l.warnings.AddAs(result.Critical, "rows_ended", "THE EFFECTS ARE PROBABLY BIASED: in %s, %s. If those people died, or had the event, before %s was due, %s.",
		main.Name(), found, found.column, l.absorbingAdvice(found.column))
	return nil
}

func (e *ending) String() string {
	if e.always {
		return fmt.Sprintf("all %.0f rows with the event %s lack %s", e.rows, e.event, e.column)
	}
	return fmt.Sprintf("all %.0f rows that lack %s have the event %s", e.rows, e.column, e.event)
}

func (l *loader) endingError(main *readTable, found *ending) error {
	outcome := l.analysis.Outcome.Value
	remedy := fmt.Sprintf("If it ends a row, as a death does, add `absorbing: true` to the models of %s and %s, and list that of %[1]s before any that use %[3]s", found.event, outcome, found.column)
	if found.event == outcome {
		remedy = fmt.Sprintf("If %s is recorded only after the event could happen, it is no cause of it, so remove it from the formulas", found.column)
	}
	return invalid.Place{File: main.Name()}.Errorf("%s, so everybody who had the event would be left out. %s", found, remedy)
}

func (l *loader) absorbingAdvice(column string) string {
	return fmt.Sprintf("add a binomial model of the event by that time, before any model that uses %s, and give it and that of %s `absorbing: true`", column, l.analysis.Outcome.Value)
}

// mentionEndings is for gaps in a later treatment, when the table does not show why they are there.
func (l *loader) mentionEndings(main *readTable) {
	for v, name := range main.names {
		if main.Columns[v].MissingRows > 0 && !main.isOptional(name) && l.isLaterTreatment(name) {
			l.rewordDroppedRows(main, fmt.Sprintf("%s But if %s is empty for people who had died by then, %s.", l.howToKeep(main), name, l.absorbingAdvice(name)))
			return
		}
	}
}

// rewordDroppedRows replaces the advice in the warning of rows that were left out.
func (l *loader) rewordDroppedRows(main *readTable, advice string) {
	for i, w := range l.warnings {
		if w.Code == "rows_dropped" && strings.Contains(w.Message, " of "+main.Name()+" ") {
			l.warnings[i].Message = strings.TrimSuffix(w.Message, l.howToKeep(main)) + advice
		}
	}
}

// isLaterTreatment reports whether some regime sets a column after another.
func (l *loader) isLaterTreatment(column string) bool {
	sets := func(r analysis.Rule) bool { return r.Variable.Value == column }
	return slices.ContainsFunc(l.analysis.Effects, func(e analysis.Effect) bool { return slices.IndexFunc(e.Regime, sets) > 0 })
}

// findEnding reads again the columns that have gaps and the events, since the rows that were left out are gone.
func (l *loader) findEnding(ctx context.Context, main *readTable) (*ending, error) {
	probe := reading{spec: main.spec, weights: main.weights, role: main.role}
	var events, gappy []string
	for v, name := range main.names {
		if l.mayEndRows(name) {
			events = append(events, name)
		}
		if main.Columns[v].MissingRows > 0 && !slices.Contains(main.endsEarly, name) {
			gappy = append(gappy, name)
		}
	}
	if events == nil || gappy == nil || main.isPiped() || main.Rows+main.Dropped > longestProbed {
		return nil, nil
	}
	probe.names = slices.Compact(slices.Sorted(slices.Values(slices.Concat(events, gappy))))
	probe.summed = probe.names
	var tables []*gapTable
	for _, event := range events {
		for _, column := range gappy {
			tables = append(tables, &gapTable{ending: ending{column: column, event: event}})
		}
	}
	_, err := l.pass(ctx, probe, func(w table.Window) error {
		for _, t := range tables {
			t.add(w, probe.names, l.declared[t.event].Levels)
		}
		return nil
	})
	if invalid.Is(err) && !budget.Refused(err) { // a fault in a row that was left out
		return nil, nil
	}
	if at := slices.IndexFunc(tables, (*gapTable).isEnding); at >= 0 && err == nil {
		tables[at].always = tables[at].eventsWith == 0
		return &tables[at].ending, nil
	}
	return nil, err
}

// mayEndRows reports whether a column is an event that could have been marked as absorbing, and is not.
func (l *loader) mayEndRows(name string) bool {
	a := l.analysis
	isTreatment := func(e analysis.Effect) bool {
		return slices.ContainsFunc(e.Regime, func(r analysis.Rule) bool { return r.Variable.Value == name })
	}
	if name == a.Exposure.Name.Value || slices.ContainsFunc(a.Effects, isTreatment) {
		return false
	}
	return l.traitsOf(name).Binary && !a.Models[a.ModelOf(name)].Absorbing
}

// gapTable counts the rows that record an event, by whether they have a column.
type gapTable struct {
	ending
	eventsWith, othersWith, othersWithout float64
}

// add takes the event's levels, if they are declared.
func (t *gapTable) add(w table.Window, names, levels []string) {
	at := slices.Index(names, t.event)
	column, events := w.Columns[slices.Index(names, t.column)], w.Columns[at]
	event := eventCode(&w.Summary.Columns[at], levels)
	for i, count := range w.Counts {
		lacks := math.IsNaN(column[i])
		switch {
		case math.IsNaN(events[i]):
		case lacks && events[i] == event:
			t.rows += count
		case lacks:
			t.othersWithout += count
		case events[i] == event:
			t.eventsWith += count
		default:
			t.othersWith += count
		}
	}
}

// eventCode is how a window holds the second level of a binomial response.
func eventCode(c *table.ColumnSummary, levels []string) float64 {
	switch {
	case len(levels) == 2:
		return spelling.LevelValues(levels)[1]
	case c.Kind == table.Words:
		return float64(spelling.FindLevel(c.Words, "TRUE"))
	}
	return 1
}

// isEnding holds if the gaps are all among the events, or the events all among the gaps, beyond chance.
func (t *gapTable) isEnding() bool {
	all := t.rows + t.othersWithout + t.eventsWith + t.othersWith
	share := (t.rows + t.othersWithout + t.eventsWith) / all // of the wider of the two
	nested := t.othersWithout == 0 || t.eventsWith == 0
	return t.rows > 0 && nested && t.rows*vec.Log(share) < vec.Log(endingByChance)
}
