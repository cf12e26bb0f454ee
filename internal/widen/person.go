package widen

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/spelling"
)

// widen makes one person's rows into the fields of one, or gives nil for a person who has none at any visit.
// What is amiss goes to the findings.
func (w *widener) widen(rows []row) []string {
	slices.SortFunc(rows, func(a, b row) int {
		return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(a.file, b.file), cmp.Compare(a.line, b.line))
	})
	if !w.countFromOrigin(rows) {
		return nil
	}
	fields := []string{rows[0].id()}
	for _, j := range w.baseline {
		fields = append(fields, w.baselineValue(rows, j))
	}
	rows = w.followUp(rows)
	byVisit := w.assign(rows)
	if byVisit == nil {
		w.found.unseen.add(func() string { return w.describe(rows[0]) })
		return nil
	}

	reached := w.reached(rows)
	events := w.events(byVisit, reached)
	for k, own := range byVisit {
		chosen := w.choose(own, k, w.varying)
		for _, j := range w.varying {
			fields = append(fields, chosen.cells[j])
		}
		if w.event != nil {
			fields = append(fields, events[k])
		}
	}
	for _, j := range w.final {
		fields = append(fields, w.finalValue(rows, byVisit, j))
	}
	w.countVisits(rows[0], byVisit[:min(reached+1, len(byVisit))], events)
	return fields
}

// countFromOrigin subtracts any origin from the times, and reports whether the person has one.
func (w *widener) countFromOrigin(rows []row) bool {
	if w.origin == nil {
		return true
	}
	first := 0
	if spelling.Fold(w.plan.Origin) != spelling.Fold(w.plan.Time) {
		first = w.firstOfOneValue(rows, w.origin[0])
	}
	if first < 0 {
		w.found.noOrigin.add(func() string { return w.describe(rows[0]) })
		return false
	}
	for i := range rows {
		rows[i].time -= rows[first].origin
	}
	return true
}

// firstOfOneValue finds the first row with a value in a column that must not change, or gives -1.
func (w *widener) firstOfOneValue(rows []row, j int) int {
	first := slices.IndexFunc(rows, func(r row) bool { return r.cells[j] != "" })
	for _, r := range rows {
		if r.cells[j] != "" && !sameValue(r.cells[j], rows[first].cells[j]) {
			w.found.changes.add(func() string {
				return fmt.Sprintf("%s of %s is %s (%s) and %s (%s)", w.columns[j].Name, w.who(r), rows[first].cells[j], w.place(rows[first]), r.cells[j], w.place(r))
			})
			break
		}
	}
	return first
}

// sameValue takes 61 and 61.0 for one number, unless both are quoted as codes.
func sameValue(a, b string) bool {
	if a == b || a != unquoted(a) && b != unquoted(b) {
		return a == b
	}
	x, aIsNumber := spelling.ParseNumber(unquoted(a))
	y, bIsNumber := spelling.ParseNumber(unquoted(b))
	return aIsNumber && bIsNumber && x == y
}

func (w *widener) baselineValue(rows []row, j int) string {
	first := w.firstOfOneValue(rows, j)
	if first < 0 {
		return ""
	}
	if rows[first].time > max(rows[0].time, w.schedule.times[0]+w.schedule.within) {
		w.found.lateBaseline.add(func() string { return w.columns[j].Name + " of " + w.describe(rows[first]) })
	}
	return rows[first].cells[j]
}

func (w *widener) hasEvent(r row) bool { return w.event != nil && r.cells[w.event[0]] == hasEvent }

// followUp cuts the rows after the event, which may only pad the table.
func (w *widener) followUp(rows []row) []row {
	at := slices.IndexFunc(rows, w.hasEvent)
	if at < 0 {
		return rows
	}
	end := at + 1
	for end < len(rows) && rows[end].time == rows[at].time {
		end++
	}
	goesOn := func(r row) bool { return r.hasAny(w.varying) || r.cells[w.event[0]] == noEvent }
	if later := slices.IndexFunc(rows[end:], goesOn); later >= 0 {
		w.found.afterEvent.add(func() string {
			return fmt.Sprintf("%s, after the event (%s)", w.describe(rows[end+later]), w.place(rows[at]))
		})
	}
	return rows[:end]
}

// isPadding reports whether a row records nothing of a visit.
func (w *widener) isPadding(r row) bool { return !r.hasAny(w.measured) && !r.hasAny(w.final) }

// assign lists the rows of each visit, or gives nil if there are none.
func (w *widener) assign(rows []row) (byVisit [][]row) {
	for _, r := range rows {
		k, within := w.schedule.nearest(r.time)
		describe := func() string { return w.describe(r) }
		switch {
		case w.isPadding(r):
		case within:
			if byVisit == nil {
				byVisit = make([][]row, len(w.visits))
			}
			byVisit[k] = append(byVisit[k], r)
		case r.time > w.schedule.times[w.schedule.last()]:
			w.found.beyond.add(describe)
		case w.hasEvent(r):
			w.found.strayEvents.add(describe)
		default:
			w.found.between.add(describe)
		}
	}
	return byVisit
}

// reached returns the last visit that a person is known to have lived to, or one more if they outlived the schedule.
func (w *widener) reached(rows []row) int {
	last := len(rows) - 1
	for w.isPadding(rows[last]) {
		last--
	}
	time := rows[last].time
	visit, within := w.schedule.nearest(time)
	switch {
	case within:
		return visit
	case time < w.schedule.times[visit]:
		return visit - 1
	case visit == w.schedule.last():
		return visit + 1
	}
	return visit
}

// events gives the event's cell at each visit: 1 from the event on, 0 while the person is known to be free of it,
// and otherwise no value.
func (w *widener) events(byVisit [][]row, reached int) []string {
	cells := make([]string, len(byVisit))
	if w.event == nil {
		return cells
	}
	for k, own := range byVisit {
		switch {
		case k > 0 && cells[k-1] == hasEvent, slices.ContainsFunc(own, w.hasEvent):
			cells[k] = hasEvent
		case k < reached, slices.ContainsFunc(own, func(r row) bool { return r.hasAny(w.event) }):
			cells[k] = noEvent
		}
	}
	return cells
}

// choose returns the row that gives some columns their values at a visit, or an empty one.
func (w *widener) choose(rows []row, visit int, columns []int) row {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !r.hasAny(columns) })
	if len(rows) == 0 {
		return w.blank
	}
	distance := func(r row) float64 { return math.Abs(r.time - w.schedule.times[visit]) }
	chosen := rows[0]
	switch w.plan.Repeats {
	case lastRepeat:
		chosen = rows[len(rows)-1]
	case nearestRepeat:
		chosen = slices.MinFunc(rows, func(a, b row) int { return cmp.Compare(distance(a), distance(b)) })
	}
	for _, r := range rows {
		both := func() string {
			return fmt.Sprintf("%s at visit %s (%s and %s)", w.who(r), w.schedule.names[visit], w.place(chosen), w.place(r))
		}
		differs := func(j int) bool { return !sameValue(r.cells[j], chosen.cells[j]) }
		switch {
		case r.file == chosen.file && r.line == chosen.line:
		case r.time != chosen.time:
			w.found.repeats.add(both)
		case slices.ContainsFunc(columns, differs) || slices.ContainsFunc(w.event, differs):
			w.found.conflicts.add(both)
		default:
			w.found.copies.add(both)
		}
	}
	return chosen
}

// finalValue is a column's value at the last visit. One from another time would be another outcome.
func (w *widener) finalValue(rows []row, byVisit [][]row, j int) string {
	last := w.schedule.last()
	value := w.choose(byVisit[last], last, []int{j}).cells[j]
	if other := slices.IndexFunc(rows, func(r row) bool { return r.cells[j] != "" }); value == "" && other >= 0 {
		w.found.strayFinals.add(func() string { return w.columns[j].Name + " of " + w.describe(rows[other]) })
	}
	return value
}

// countVisits takes the visits that a person reached.
func (w *widener) countVisits(person row, byVisit [][]row, events []string) {
	for k, own := range byVisit {
		if own != nil {
			w.visits[k].Seen++
			continue
		}
		w.visits[k].Missed++
		w.found.gaps.add(func() string { return w.who(person) + " at visit " + w.schedule.names[k] })
	}
	last := len(byVisit) - 1
	switch {
	case events[last] == hasEvent:
		w.visits[last].Events++
	case last < w.schedule.last():
		w.visits[last].Lost++
	}
}
