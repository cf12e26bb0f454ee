// Package widen turns long tables, with a row for each person and visit, into the wide form
// that an analysis reads, with a row for each person.
//
// A table's rows are sorted by person, on disk if they are many, and each person's are then
// made into one. No value is carried to another visit, and every row that is left out is counted.
package widen

import (
	"context"
	"errors"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// Table is a long table, and the path of its wide form.
type Table struct {
	// Name is what the user called the Files.
	Name  string
	Files []string
	Out   string
}

// Request has the flags of `bdf widen`, which docs/long.md describes and errors name.
type Request struct {
	Tables    []Table
	Overwrite bool

	ID, Time                 string
	Baseline, Varying, Final []string
	// Event is a column, or column=value.
	Event string

	Visits  []string
	Within  float64
	Origin  string
	Repeats string

	Factors []string
	// Missing has entries such as age=999.
	Missing               []string
	Decimal, Dates, Sheet string

	// sortBytes, if set, replaces defaultSortBytes.
	sortBytes int
}

// Summary describes a wide table that was written.
type Summary struct {
	Table
	Rows, People int64
	Header       []string
	Visits       []Visit
	// Absorbing lists the event's columns.
	Absorbing []string
	Warnings  result.Warnings
}

// Visit counts what became of the people at one visit.
type Visit struct {
	Name string
	// Those Missed have no row here, and one at a later visit. Events and Lost count the
	// people whose follow-up ends here: by the event, or with none before the last visit.
	Seen, Missed, Events, Lost int64
}

// Run writes every wide table, or none if any long one is at fault.
func Run(ctx context.Context, request Request) (_ []Summary, err error) {
	p, err := newPlan(request)
	if err != nil {
		return nil, err
	}
	if err := checkOutputs(request); err != nil {
		return nil, err
	}
	pipes := table.NewPipes(ctx)
	defer pipes.Close()
	tables, err := p.locate(pipes)
	if err != nil {
		return nil, err
	}
	defer func() {
		for _, t := range tables {
			err = errors.Join(err, t.sorter.close(), t.draft.discard())
		}
	}()
	for _, t := range tables {
		if err := t.read(ctx); err != nil {
			return nil, err
		}
	}
	if err := compareCodes(tables); err != nil {
		return nil, err
	}
	visits, err := p.scheduleOf(tables)
	if err != nil {
		return nil, err
	}
	var summaries []Summary
	for _, t := range tables {
		summary, err := t.write(ctx, visits)
		if err != nil {
			return nil, err
		}
		summaries = append(summaries, summary)
	}
	for _, t := range tables {
		if err := t.draft.publish(t.Out, request.Overwrite); err != nil {
			return nil, err
		}
	}
	return summaries, nil
}
