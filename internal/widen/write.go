package widen

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// maxPersonRows bounds the rows that are held at once.
const maxPersonRows = 100_000

// widener writes a table's people, one at a time.
type widener struct {
	*longTable
	schedule schedule
	// These index the table's columns. measured has all that are written for a visit.
	baseline, varying, event, final, origin, measured []int

	// blank is a row with no values.
	blank row

	out    *bufio.Writer
	people int64
	visits []Visit
	found  findings
}

// write makes the table's draft.
func (t *longTable) write(ctx context.Context, s schedule) (Summary, error) {
	w := &widener{
		longTable: t, schedule: s,
		baseline: t.indexes(baselineRole), varying: t.indexes(varyingRole), event: t.indexes(eventRole),
		final: t.indexes(finalRole), origin: t.indexes(originRole),
	}
	w.measured = slices.Concat(w.varying, w.event)
	w.blank.cells = make([]string, len(t.columns))
	for _, name := range s.names {
		w.visits = append(w.visits, Visit{Name: name})
	}
	header, absorbing, err := w.names()
	if err != nil {
		return Summary{}, err
	}
	if err := w.writeDraft(ctx, header); err != nil {
		return Summary{}, err
	}
	if err := w.refusal(); err != nil {
		return Summary{}, err
	}
	return Summary{Table: t.Table, Rows: t.rows, People: w.people, Header: header, Visits: w.visits, Absorbing: absorbing, Warnings: w.warnings()}, nil
}

// names lists the wide columns in order of time, and the event's among them.
func (w *widener) names() (header, absorbing []string, err error) {
	// An analysis matches names regardless of case, so they must differ in more.
	meanings := map[string]string{}
	add := func(name, meaning string) {
		if other, taken := meanings[spelling.Fold(name)]; taken {
			err = invalid.Errorf("%s would name both %s and %s; rename one in %s, or leave it out", name, other, meaning, w.Name)
		}
		meanings[spelling.Fold(name)] = meaning
		header = append(header, name)
	}
	addOnce := func(columns ...int) {
		for _, j := range columns {
			add(w.columns[j].Name, fmt.Sprintf("the %s column %s", w.columns[j].role, w.columns[j].Name))
		}
	}
	addOnce(0)
	addOnce(w.baseline...)
	for k, visit := range w.schedule.names {
		for _, j := range w.measured {
			name := w.schedule.columnName(w.columns[j].Name, k)
			add(name, w.columns[j].Name+" at visit "+visit)
			if w.columns[j].role == eventRole {
				absorbing = append(absorbing, name)
			}
		}
	}
	addOnce(w.final...)
	return header, absorbing, err
}

func (w *widener) writeDraft(ctx context.Context, header []string) error {
	file, err := createTemporary(filepath.Dir(w.Out))
	if err != nil {
		return err
	}
	w.draft = draft(file.Name())
	w.out = bufio.NewWriter(file)
	var fields []string
	for _, name := range header {
		fields = append(fields, field(name, true))
	}
	err = w.writeLine(fields)
	if err == nil {
		err = w.writePeople(ctx)
	}
	if err == nil {
		err = errors.Join(w.out.Flush(), file.Sync())
	}
	return errors.Join(err, file.Close())
}

func (w *widener) writePeople(ctx context.Context) error {
	var rows []row
	err := w.sorter.each(func(record []byte) error {
		r := decodeRow(record, len(w.columns))
		if len(rows) > 0 && rows[0].id() != r.id() {
			if looseID(rows[0].id()) == looseID(r.id()) {
				w.found.likeIDs.add(func() string { return rows[0].id() + " and " + r.id() })
			}
			if err := w.writePerson(rows); err != nil {
				return err
			}
			rows = rows[:0]
		}
		if len(rows) == maxPersonRows {
			return invalid.Errorf("in %s, %s has more than the limit of %d rows; check that --id names the person", w.Name, w.who(r), maxPersonRows)
		}
		rows = append(rows, r)
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	return w.writePerson(rows)
}

func (w *widener) writePerson(rows []row) error {
	fields := w.widen(rows)
	if fields == nil {
		return nil
	}
	w.people++
	return w.writeLine(fields)
}

func (w *widener) writeLine(fields []string) error {
	if _, err := w.out.WriteString(strings.Join(fields, ",") + "\n"); err != nil {
		return fmt.Errorf("cannot write %s: %w; if the disk is full, free some space", w.Out, err)
	}
	return nil
}
