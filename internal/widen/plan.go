package widen

import (
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// role is a column's part in the wide table, and is spelt as its flag.
type role string

const (
	idRole       role = "--id"
	timeRole     role = "--time"
	originRole   role = "--origin"
	eventRole    role = "--event"
	baselineRole role = "--baseline"
	varyingRole  role = "--varying"
	finalRole    role = "--final"
)

// The rules for choosing among a person's rows at one visit.
const (
	refuseRepeats = "refuse"
	firstRepeat   = "first"
	lastRepeat    = "last"
	nearestRepeat = "nearest"
)

type column struct {
	table.Column
	role role
}

// plan is a request that has been checked.
type plan struct {
	Request
	// columns begins with the id and the time.
	columns []column
	// eventValue is empty for an event of 0 and 1.
	eventValue string
	// listed has no visits unless the request lists them.
	listed  schedule
	decimal byte
}

func newPlan(request Request) (*plan, error) {
	p := &plan{Request: request}
	p.Event, p.eventValue, _ = strings.Cut(request.Event, "=")
	for _, step := range []func() error{p.checkFlags, p.listVisits, p.assignRoles, p.describeCells} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *plan) checkFlags() error {
	rules := []string{refuseRepeats, firstRepeat, lastRepeat, nearestRepeat}
	switch {
	case strings.TrimSpace(p.ID) == "" || strings.TrimSpace(p.Time) == "":
		return invalid.Errorf("name the person's column with --id, and the visit's with --time")
	case len(p.Varying) == 0:
		return invalid.Errorf("list the columns that are measured at each visit under --varying")
	case !slices.Contains(rules, p.Repeats):
		return invalid.Errorf("--repeats cannot be %q; %s", p.Repeats, invalid.Choices(p.Repeats, rules))
	case !(p.Within >= 0):
		return invalid.Errorf("--within cannot be %v; give a distance in the units of the time", p.Within)
	case len(p.Visits) == 0 && (p.Within > 0 || p.Origin != ""):
		return invalid.Errorf("--within and --origin need the planned times, as in --visits 0,180,365")
	case p.Decimal != "" && p.Decimal != "." && p.Decimal != ",":
		return invalid.Errorf(`--decimal cannot be %q; write "." or ","`, p.Decimal)
	}
	if p.Decimal != "" {
		p.decimal = p.Decimal[0]
	}
	return nil
}

func (p *plan) assignRoles() error {
	add := func(r role, names ...string) {
		for _, name := range names {
			if name = strings.TrimSpace(name); name != "" {
				p.columns = append(p.columns, column{Column: table.Column{Name: name}, role: r})
			}
		}
	}
	add(idRole, p.ID)
	add(timeRole, p.Time)
	add(originRole, p.Origin)
	add(baselineRole, p.Baseline...)
	add(varyingRole, p.Varying...)
	add(eventRole, p.Event)
	add(finalRole, p.Final...)

	// The time and its origin are not written, so either may have another role too.
	roles := map[string]role{}
	for _, c := range p.columns {
		if c.role == timeRole || c.role == originRole {
			continue
		}
		if other, taken := roles[spelling.Fold(c.Name)]; taken {
			return invalid.Errorf("%s is under both %s and %s; list it once", c.Name, other, c.role)
		}
		roles[spelling.Fold(c.Name)] = c.role
	}
	return nil
}

// describeCells tells the reader which columns are words, and which codes mean no value.
func (p *plan) describeCells() error {
	for _, name := range p.Factors {
		err := p.each("--factors", name, func(c *column) { c.Verbatim = true })
		if err != nil {
			return err
		}
	}
	for _, entry := range p.Missing {
		name, code, found := strings.Cut(entry, "=")
		if !found {
			return invalid.Errorf("--missing cannot be %q; give a column and one code, as in --missing age=999", entry)
		}
		err := p.each("--missing", name, func(c *column) { c.Missing = append(c.Missing, code) })
		if err != nil {
			return err
		}
	}
	_, eventIsNumber := spelling.ParseNumber(p.eventValue)
	for i := range p.columns {
		c := &p.columns[i]
		switch c.role {
		case idRole:
			c.Verbatim = true
		case timeRole:
			c.Verbatim = p.listed.inWords
		case originRole:
			c.Verbatim = false
		case eventRole:
			c.Verbatim = p.eventValue != "" && !eventIsNumber
		}
	}
	return nil
}

// each changes the columns that a flag names.
func (p *plan) each(flag, name string, change func(*column)) error {
	found := false
	for i := range p.columns {
		if spelling.Fold(p.columns[i].Name) == spelling.Fold(name) {
			change(&p.columns[i])
			found = true
		}
	}
	if !found {
		return invalid.Errorf("%s names %q, which is not among the columns to keep; list it under --baseline, --varying or --final too", flag, name)
	}
	return nil
}

// locate finds the columns in each table. A table may lack one that another has, as the main one lacks the confounder.
func (p *plan) locate(pipes *table.Pipes) ([]*longTable, error) {
	var tables []*longTable
	var headers []string
	for _, given := range p.Tables {
		t := &longTable{Table: given, plan: p, times: map[float64]bool{}}
		t.request = table.Request{Files: given.Files, Pipes: pipes, Decimal: p.decimal, Dates: p.Dates, Sheet: p.Sheet}
		if err := t.chooseColumns(); err != nil {
			return nil, err
		}
		tables = append(tables, t)
		headers = append(headers, t.header...)
	}
	for _, c := range p.columns {
		hasIt := func(t *longTable) bool { return !slices.Contains(t.lacking, c.Name) }
		if !slices.ContainsFunc(tables, hasIt) {
			return nil, invalid.Errorf("%s names %q, and no table has that column; %s", c.role, c.Name, invalid.Choices(c.Name, headers))
		}
	}
	return tables, nil
}
