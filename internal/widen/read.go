package widen

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// longTable is one table on its way to the wide form.
type longTable struct {
	Table
	plan    *plan
	request table.Request
	header  []string
	// columns are those of the plan that the table has, and lacking names the others.
	columns []column
	lacking []string

	// These are known once the table has been read.
	summary *table.Summary
	rows    int64
	sorter  sorter
	// files has the place of each file that gave a row, without a line.
	files []invalid.Place
	// times is empty if the visits are listed.
	times map[float64]bool
	// sawEvent is set by the first event, and nonEvents has some of the event column's other values.
	sawEvent  bool
	nonEvents []string

	draft draft
}

func (t *longTable) chooseColumns() (err error) {
	probe := t.request
	for _, c := range t.plan.columns {
		probe.Columns = append(probe.Columns, c.Column)
	}
	t.header, err = table.Header(probe)
	if err != nil {
		return err
	}
	for _, c := range t.plan.columns {
		mayLack := c.role == baselineRole || c.role == varyingRole || c.role == finalRole
		if mayLack && !table.Has(t.header, c.Column) {
			t.lacking = append(t.lacking, c.Name)
			continue
		}
		t.columns = append(t.columns, c)
		t.request.Columns = append(t.request.Columns, c.Column)
	}
	return nil
}

// indexes finds the table's columns that have a role.
func (t *longTable) indexes(r role) (found []int) {
	for j, c := range t.columns {
		if c.role == r {
			found = append(found, j)
		}
	}
	return found
}

// analysisKeys matches the reader's advice, which is worded for an analysis file.
var analysisKeys = regexp.MustCompile("`(missing|factors|decimal|dates|sheet)")

// read gives each row to the sorter.
func (t *longTable) read(ctx context.Context) (err error) {
	t.sorter = sorter{folder: filepath.Dir(t.Out), limit: t.plan.sortBytes}
	t.summary, err = table.Scan(ctx, t.request, func(values []table.Value, place invalid.Place) error {
		r, err := t.rowOf(values, place)
		if err != nil {
			return place.Errorf("%w", err)
		}
		t.rows++
		return t.sorter.add(r.encode())
	})
	switch {
	case err != nil && analysisKeys.MatchString(err.Error()):
		return fmt.Errorf("%w\nFor bdf widen those keys are flags, as in --missing age=999, --factors stage and --dates dmy", err)
	case err != nil:
		return err
	case t.rows == 0:
		return invalid.Errorf("%s has no rows; check the file", t.Name)
	case t.plan.eventValue != "" && !t.sawEvent:
		return invalid.Errorf("no row of %s has the event %s=%s; give --event one of its values (%s)", t.Name, t.plan.Event, t.plan.eventValue, invalid.List(t.nonEvents))
	}
	return nil
}

func (t *longTable) rowOf(values []table.Value, place invalid.Place) (r row, err error) {
	r = row{line: place.Line, origin: math.NaN(), cells: make([]string, len(values))}
	place.Line = 0
	if len(t.files) == 0 || t.files[len(t.files)-1] != place {
		t.files = append(t.files, place)
	}
	r.file = len(t.files) - 1

	id, time := values[0], values[1]
	if id.Kind == table.Empty {
		return r, fmt.Errorf("the row has no %s, so it is nobody's; fill that in on every row, or remove the row", t.plan.ID)
	}
	r.time, err = t.timeOf(time)
	if err != nil {
		return r, err
	}
	for j, v := range values {
		switch t.columns[j].role {
		case originRole:
			r.origin, err = t.originOf(v, time)
			r.cells[j] = v.Text
		case eventRole:
			r.cells[j], err = t.eventOf(v)
		default:
			r.cells[j] = field(v.Text, v.Quoted)
		}
		if err != nil {
			return r, err
		}
	}
	return r, nil
}

func (t *longTable) timeOf(v table.Value) (float64, error) {
	p := t.plan
	switch {
	case v.Kind == table.Empty:
		return 0, fmt.Errorf("the row has no %s, so it belongs to no visit; fill that in, or remove the row", p.Time)
	case p.listed.inWords:
		visit := spelling.FindLevel(p.listed.names, v.Text)
		if visit < 0 {
			return 0, fmt.Errorf("%s is %q, which --visits does not list; list every visit, from the earliest", p.Time, invalid.Clip(v.Text))
		}
		return float64(visit), nil
	case v.Kind == table.Words:
		return 0, fmt.Errorf("%s has words such as %q, whose order is unknown; list them all under --visits, from the earliest", p.Time, invalid.Clip(v.Text))
	case v.Kind == table.Dates && p.Origin == "":
		return 0, fmt.Errorf("%s has dates; say from when to count with --origin, which is a column of dates or %[1]s itself for each person's first row, and list the planned days, as in --visits 0,180,365 --within 30", p.Time)
	case p.listed.names == nil:
		t.times[v.Number+0] = true // adding 0 turns -0 into 0
	}
	if len(t.times) > maxVisits {
		return 0, fmt.Errorf("%s has more than the limit of %d different values, so the visits seem irregular; list the planned times, and how far from one a row may be, as in --visits 0,180,365 --within 30", p.Time, maxVisits)
	}
	return v.Number, nil
}

func (t *longTable) originOf(v, time table.Value) (float64, error) {
	if v.Kind == table.Empty {
		return math.NaN(), nil
	}
	if v.Kind != time.Kind {
		return 0, fmt.Errorf("the origin %s is %q and the time %s is %q; make both dates, or both numbers", t.plan.Origin, invalid.Clip(v.Text), t.plan.Time, time.Text)
	}
	return v.Number, nil
}

// The cells of an event's column.
const (
	noEvent  = "0"
	hasEvent = "1"
)

func (t *longTable) eventOf(v table.Value) (string, error) {
	is := func(levels ...string) bool { return spelling.FindLevel(levels, v.Text) >= 0 }
	value := t.plan.eventValue
	switch {
	case v.Kind == table.Empty:
		return "", nil
	case value != "" && is(value), value == "" && is("1", "TRUE"):
		t.sawEvent = true
		return hasEvent, nil
	case value == "" && !is("0", "FALSE"):
		return "", fmt.Errorf("the event %s is %q, and not 0 or 1; say which value is the event, as in --event %[1]s=%[2]s", t.plan.Event, invalid.Clip(v.Text))
	}
	const enoughToShow = 20
	if len(t.nonEvents) < enoughToShow && !slices.Contains(t.nonEvents, v.Text) {
		t.nonEvents = append(t.nonEvents, v.Text)
	}
	return noEvent, nil
}

// field spells a cell for a CSV file. Package csv would not quote the word NA, or a code.
func field(text string, quoted bool) string {
	if !quoted {
		return text
	}
	return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
}

// compareCodes refuses files whose codes disagree, since the wide tables have no labels to show it.
func compareCodes(tables []*longTable) error {
	earlier := map[string][]table.Coding{}
	for _, t := range tables {
		for j, c := range t.columns {
			for _, coding := range t.summary.Columns[j].Codings {
				for _, other := range earlier[c.Name] {
					if coding.Contradicts(other) {
						return invalid.Errorf("%s is coded as %s in %s, and as %s in %s; add --factors %[1]s to write its labels", c.Name, other, other.File, coding, coding.File)
					}
				}
				earlier[c.Name] = append(earlier[c.Name], coding)
			}
		}
	}
	return nil
}
