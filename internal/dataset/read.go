package dataset

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// readTable is a table that has been read, with the names of its columns.
type readTable struct {
	*table.Summary
	reading
}

// reading is what to read of a table.
type reading struct {
	spec    analysis.Table
	names   []string
	weights string
	// summed lists the columns that a row may lack because they have models, and
	// endsEarly those that it may lack because it has ended.
	summed, endsEarly []string
	// role is result.MainTable or the like.
	role string
}

// newReading takes the models that the table is for.
func (l *loader) newReading(role string, spec analysis.Table, names []string, weights string, models []analysis.Model) reading {
	r := reading{spec: spec, names: names, weights: weights, role: role}
	for _, name := range names {
		switch {
		case role == result.ValidationRows && slices.Contains(l.analysis.Unmeasured(), name):
		case l.analysis.MayBeEmpty(name):
			r.endsEarly = append(r.endsEarly, name)
		case l.analysis.KeepsIncomplete() && analysis.CanSumOut(models, name):
			r.summed = append(r.summed, name)
		}
	}
	return r
}

// isOptional reports whether a missing value in a column leaves no row out.
func (r reading) isOptional(name string) bool {
	return slices.Contains(r.summed, name) || slices.Contains(r.endsEarly, name)
}

func (t *readTable) column(name string) *table.ColumnSummary {
	if i := slices.Index(t.names, name); i >= 0 {
		return &t.Columns[i]
	}
	return nil
}

func (t *readTable) report() result.Table {
	r := result.Table{Role: t.role, Name: t.Name(), Rows: t.Rows}
	r.Design = describeDesign(t.Design)
	if t.role == result.ValidationRows { // the main table's account covers them
		return r
	}
	r.Dropped, r.Missing, r.Gaps = t.Dropped, map[string]int64{}, t.patterns()
	for i, c := range t.Columns {
		if c.MissingRows > 0 && !slices.Contains(t.endsEarly, t.names[i]) {
			r.Missing[t.names[i]] = c.MissingRows
		}
	}
	for i, c := range t.DesignColumns {
		if c.MissingRows > 0 {
			r.Missing[t.Design.Names()[i]] = c.MissingRows
		}
	}
	if t.MissingWeights > 0 {
		r.Missing[t.weights] = t.MissingWeights
	}
	return r
}

func (l *loader) column(t analysis.Table, name string) table.Column {
	confounder, marksValidated := l.validated[name]
	if marksValidated {
		name = confounder
	}
	c := table.Column{Name: name, Header: t.Columns[name].Value, Levels: l.declared[name].Levels, Missing: t.Missing[name].Levels, Presence: marksValidated}
	c.Categorical = c.Levels == nil && l.isCategorical(name)
	c.Verbatim = c.Categorical && slices.Contains(l.verbatim, name)
	return c
}

func (l *loader) request(t analysis.Table, names []string) (table.Request, error) {
	files, err := l.match(t.Paths)
	r := table.Request{Files: files, Open: l.Files.Open, Pipes: l.pipes, Decimal: t.Decimal, Dates: t.Dates, Sheet: t.Sheet, Design: l.designRequest(t), Budget: l.Budget}
	for _, name := range names {
		r.Columns = append(r.Columns, l.column(t, name))
	}
	return r, err
}

func (l *loader) header(t analysis.Table, names []string) ([]string, error) {
	r, err := l.request(t, names)
	if err != nil {
		return nil, err
	}
	return table.Header(r)
}

// read leaves out rows with missing values, and says so.
func (l *loader) read(ctx context.Context, what reading, sink func(table.Window) error) (*readTable, error) {
	read, err := l.pass(ctx, what, sink)
	if err == nil {
		err = l.take(read.Bytes(), tableWords)
	}
	switch {
	case err != nil:
		return nil, err
	case read.Rows == 0 && read.Dropped == 0:
		return nil, invalid.Place{File: read.Name()}.Errorf("it has a header but no rows; check the export")
	case read.Rows == 0 && what.role == result.ValidationRows:
		return nil, invalid.Place{File: read.Name()}.Errorf("no complete row records %s, so there is nothing to validate with; check the column", invalid.List(l.analysis.Unmeasured()))
	case read.Rows == 0:
		return nil, invalid.Place{File: read.Name()}.Errorf("every row has a missing value (%s); fill in or leave out those columns", read.gaps())
	case what.role == result.ValidationRows:
		return read, nil
	}
	l.warnOfReading(read)
	return read, nil
}

// reread passes over the main table again, and fails unless it is as it was.
func (l *loader) reread(ctx context.Context, whole *readTable, sink func(table.Window) error) error {
	for _, file := range whole.Files {
		if file.SHA256 == "" { // only a pipe has none
			return invalid.Place{File: file.Path}.Errorf("a pipe can be read only once, and a table this long must be read again when terms learn knots or centres from it, or when levels first appear late in it; " +
				"save it as a file, or else type the knots and centres in the formulas and the levels under `factors`")
		}
	}
	again, err := l.pass(ctx, whole.reading, sink)
	if err == nil && !reflect.DeepEqual(again.Summary, whole.Summary) {
		return invalid.Place{File: whole.Name()}.Errorf("it changed while it was being read; try again")
	}
	return err
}

func (l *loader) pass(ctx context.Context, what reading, sink func(table.Window) error) (*readTable, error) {
	r, err := l.request(what.spec, what.names)
	if err != nil {
		return nil, err
	}
	for i, name := range what.names {
		r.Columns[i].Optional = what.isOptional(name)
	}
	if what.role == result.MainTable {
		r.Progress = l.Progress
	}
	if what.weights != "" {
		r.Weights = new(l.column(what.spec, what.weights))
	}
	summary, err := l.readPeople(ctx, r, what, sink)
	return &readTable{Summary: summary, reading: what}, err
}

func (l *loader) warnOfReading(t *readTable) {
	l.warnOfDroppedRows(t)
	l.warnOfMissingFollowUp(t)
	for _, note := range t.Notes {
		l.warnings.AddAs(note.Severity, note.Code, "%s", note.Message)
	}
	l.warnOfCodes(t)
	l.warnOfLabels(t)
}

// mainColumns lists what is read from the main table.
func (l *loader) mainColumns() ([]string, error) {
	a := l.analysis
	names := slices.DeleteFunc(analysis.Variables(a.Models), func(name string) bool { return slices.Contains(a.Unmeasured(), name) })
	if len(names) == 0 {
		return nil, a.Place().Errorf("every variable is unmeasured; add a model of the outcome")
	}
	// A name in an effect may be a further column, or a level, or a mistake that is reported later.
	if candidates := l.effectNames(); candidates != nil {
		header, err := l.header(a.Data, names)
		if err != nil {
			return nil, err
		}
		for _, name := range candidates {
			if table.Has(header, l.column(a.Data, name)) && spelling.FindColumn(names, name) < 0 {
				names = append(names, name)
			}
		}
	}
	return append(names, l.validationColumns()...), nil
}

// effectNames lists the names in the effects' expressions that are neither
// variables of a model nor declared levels.
func (l *loader) effectNames() []string {
	known := analysis.Variables(l.analysis.Models)
	for _, v := range l.declared {
		known = append(known, v.Levels...)
	}
	var names []string
	for _, e := range l.analysis.Effects {
		texts := []analysis.Text{e.Where, e.By}
		for _, r := range e.Rules() {
			texts = append(texts, r.Value)
			for _, c := range r.Chances {
				texts = append(texts, c.Probability)
			}
		}
		for _, t := range texts {
			if expr, err := formula.ParseExpr(t.Value); err == nil {
				names = append(names, slices.DeleteFunc(expr.Names(), func(n string) bool { return slices.Contains(known, n) })...)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// checkUnusedNames refuses a misspelt name under factors or missing, which would
// leave its column read as plain numbers. A column that no model uses is harmless.
func (l *loader) checkUnusedNames(used, header []string) error {
	a := l.analysis
	used = slices.Concat(used, []string{a.CountColumn()}, designNames(a))
	aliased := map[string]string{}
	for name, column := range a.Data.Columns {
		aliased[column.Value] = name
	}
	lists := []map[string]analysis.Factor{a.Factors, a.Data.Missing}
	for _, s := range a.Priors {
		lists = append(lists, s.External.Missing)
	}
	for _, list := range lists {
		for _, name := range slices.Sorted(maps.Keys(list)) {
			_, hasAlias := a.Data.Columns[name]
			harmless := (hasAlias || spelling.FindColumn(header, name) >= 0) && spelling.FindColumn(used, name) < 0 && aliased[name] == ""
			if !slices.Contains(used, name) && !harmless {
				known := slices.DeleteFunc(used, func(n string) bool { return n == "" })
				return list[name].Errorf("no formula or effect uses %q; %s", name, invalid.Choices(name, known))
			}
		}
	}
	return nil
}
