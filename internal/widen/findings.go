package widen

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// finding counts the cases of something amiss, and names the first few.
type finding struct {
	count    int64
	examples []string
}

// add words a case only if it will be shown.
func (f *finding) add(example func() string) {
	const shown = 3
	f.count++
	if len(f.examples) < shown {
		f.examples = append(f.examples, example())
	}
}

func (f finding) String() string {
	text := strings.Join(f.examples, "; ")
	if more := f.count - int64(len(f.examples)); more > 0 {
		text += fmt.Sprintf("; and %d more", more)
	}
	return text
}

// findings are worded by refusal, which takes the first line, and by warnings.
type findings struct {
	changes, noOrigin, afterEvent, strayEvents, conflicts, repeats            finding
	gaps, copies, between, beyond, unseen, likeIDs, lateBaseline, strayFinals finding
}

func (w *widener) who(r row) string { return w.plan.ID + " " + invalid.Clip(unquoted(r.id())) }

func (w *widener) place(r row) string {
	place := w.files[r.file]
	place.Line = r.line
	return place.String()
}

func (w *widener) describe(r row) string {
	return fmt.Sprintf("%s at %s %s (%s)", w.who(r), w.plan.Time, unquoted(r.cells[1]), w.place(r))
}

// refusal tells of everything that leaves the wide table in doubt.
func (w *widener) refusal() error {
	var faults []error
	refuse := func(f finding, fault, remedy string) {
		if f.count > 0 {
			faults = append(faults, invalid.Errorf("in %s, %s: %s. %s", w.Name, fault, f, remedy))
		}
	}
	refuse(w.found.changes, "a column that should have one value for each person has several",
		"Correct the rows, or if it does change list it under --varying")
	refuse(w.found.noOrigin, "some people have no "+w.plan.Origin+" to count from",
		"Fill it in, or remove their rows")
	refuse(w.found.afterEvent, "some people's rows go on after their event",
		"Remove those rows. If "+w.plan.Event+" is the person's last status, repeated on every row, list it under --baseline with the time to it, and use Surv()")
	refuse(w.found.strayEvents, "some events are at no visit, and would be lost",
		"Raise --within until they belong to one, or list more --visits")
	refuse(w.found.conflicts, "some rows repeat a person and a time, with other values",
		"Correct or remove one of each pair")
	if w.plan.Repeats == refuseRepeats {
		refuse(w.found.repeats, "some people have several rows near one visit",
			"Choose among them with --repeats first, last or nearest, or lower --within")
	}
	if faults == nil && w.people == 0 {
		return invalid.Errorf("no row of %s has a value at any of the visits (%s); check --visits, which are in the units of %s", w.Name, invalid.List(w.schedule.names), w.plan.Time)
	}
	return errors.Join(faults...)
}

func (w *widener) warnings() result.Warnings {
	list := slices.Clone(w.summary.Notes)
	tell := func(severity, code string, f finding, fact, advice string) {
		if f.count > 0 {
			list.AddAs(severity, code, "%s (%d): %s. %s", fact, f.count, f, advice)
		}
	}
	tell(result.Caution, "gaps", w.found.gaps, "Gaps, where a person has no values at a visit and is seen later",
		"Their cells are empty, and nothing was carried forward. An analysis censors or leaves out those people, unless it has `incomplete: model`.")
	tell(result.Caution, "repeats", w.found.repeats, "Rows left out for another at the same visit",
		"The "+w.plan.Repeats+" was kept.")
	tell(result.Note, "copies", w.found.copies, "Rows that repeat a person and a time, with the same values",
		"Each was read once.")
	tell(result.Caution, "between_visits", w.found.between, "Rows left out for being near no visit",
		"To keep them, raise --within.")
	tell(result.Note, "beyond_visits", w.found.beyond, "Rows left out for coming after the last visit",
		"Follow-up ends at that visit.")
	tell(result.Caution, "no_visits", w.found.unseen, "People left out for having no value at any visit",
		"They are not in the wide table.")
	tell(result.Caution, "like_ids", w.found.likeIDs, "Ids that differ only in case or in zeros",
		"Each was taken for another person. If they are one, spell them alike.")
	tell(result.Caution, "late_baseline", w.found.lateBaseline, "Baseline values that are given only on a later row",
		"They were kept. Do not adjust for one that an earlier treatment could have changed.")
	tell(result.Caution, "final_elsewhere", w.found.strayFinals, "Final values that are not at the last visit",
		"They were left empty. If that is the outcome whenever follow-up ended, list it under --baseline, which takes a person's one value from any row.")

	for _, v := range w.visits {
		if v.Seen == 0 {
			list.Add("empty_visit", "Nobody has a value at visit %s; check --visits.", v.Name)
		}
	}
	if w.plan.eventValue != "" && w.nonEvents != nil {
		list.AddAs(result.Note, "no_event", "These values of %s were read as no event: %s.", w.plan.Event, invalid.List(slices.Sorted(slices.Values(w.nonEvents))))
	}
	if w.lacking != nil {
		list.AddAs(result.Note, "columns_lacking", "This table lacks %s, which another has.", invalid.List(w.lacking))
	}
	if unused := w.unusedColumns(); unused != nil {
		list.AddAs(result.Note, "columns_unused", "Columns that no flag names were left out: %s.", invalid.List(unused))
	}
	return list
}

func (t *longTable) unusedColumns() (unused []string) {
	for j, name := range t.header {
		isIt := func(c column) bool { return spelling.FindColumn(t.header, c.Name) == j }
		if name != "" && !slices.ContainsFunc(t.columns, isIt) {
			unused = append(unused, name)
		}
	}
	return unused
}
