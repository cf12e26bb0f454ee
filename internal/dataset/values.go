package dataset

import (
	"context"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/table"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// scan shows visit a table's complete rows as they were read, a window at a time. visit must not change them.
type scan func(visit func(*frame.Frame)) error

func scanOf(inMemory *frame.Frame) scan {
	return func(visit func(*frame.Frame)) error {
		visit(inMemory)
		return nil
	}
}

// errNotYetRead ends an attempt to settle the models from the main table's first window.
var errNotYetRead = invalid.Errorf("the main table has not been read to its end")

// scanOfFirst serves a table that is all in its first window, and fails for any other.
func scanOfFirst(w table.Window) scan {
	if w.Last {
		return scanOf(w.Frame)
	}
	return func(func(*frame.Frame)) error { return errNotYetRead }
}

// scanOfFiles reads the main table again each time.
func (l *loader) scanOfFiles(ctx context.Context, whole *readTable) scan {
	return func(visit func(*frame.Frame)) error {
		return l.reread(ctx, whole, func(w table.Window) error {
			visit(w.Frame)
			return nil
		})
	}
}

// tableValues answers questions about the values in one table.
type tableValues struct {
	table *readTable
	scan  scan
	// external is set for a source, which may publish what is learned from it.
	external bool
	// system has the table's variables, and no models.
	system  *model.System
	kernels *vec.Kernels
	// learned saves passes where models share a call.
	learned map[string]model.Learned
}

func (l *loader) newTableValues(t *readTable, scan scan, variables []model.Variable) (*tableValues, error) {
	system, err := model.Compile(model.Spec{Variables: variablesOf(t, variables)})
	return &tableValues{table: t, scan: scan, system: system, kernels: l.Kernels, learned: map[string]model.Learned{}}, err
}

// prepareSourceValues lets each source's table be asked about its values.
func (l *loader) prepareSourceValues(variables []model.Variable) (err error) {
	for _, s := range l.sources {
		if s.table == nil {
			continue
		}
		s.values, err = l.newTableValues(s.table, scanOf(s.rows), variables)
		if err != nil {
			return err
		}
		s.values.external = true
	}
	return nil
}

// valuesFor returns the table from which a model learns about e: that of the
// first source that serves the model and has e's columns, or else the main table.
func (l *loader) valuesFor(m analysis.Model, e *formula.Expr) (*tableValues, error) {
	for _, s := range l.sources {
		if s.values != nil && s.serves(m) && s.values.has(e) {
			return s.values, nil
		}
	}
	if l.mainValues == nil || !l.mainValues.has(e) {
		return nil, m.Errorf("the model of %s must learn from the values of %s, which neither the main table nor a source of that model supplies; make the formula agree with its prior's, or add a source under `priors`",
			m.Formula.Response, e)
	}
	return l.mainValues, nil
}

// variablesOf picks out a table's variables, in the order of its columns.
func variablesOf(t *readTable, variables []model.Variable) []model.Variable {
	var own []model.Variable
	for _, name := range t.names {
		v := variables[slices.IndexFunc(variables, func(v model.Variable) bool { return v.Name == name })]
		v.Unmeasured = false
		own = append(own, v)
	}
	return own
}

// has reports whether the table has every column that an expression reads.
func (t *tableValues) has(e *formula.Expr) bool {
	return !slices.ContainsFunc(e.Names(), func(name string) bool { return t.table.column(name) == nil })
}

// sample returns the values of e, as it is read in m's formula.
func (t *tableValues) sample(m analysis.Model, e *formula.Expr) (*empirical.Sample, error) {
	x, err := t.system.BindLearned(e, m.Learned)
	if err != nil {
		return nil, m.Errorf("%w", err)
	}
	return t.sampleOf(x.Emit)
}

// sampleOf leaves out any NaN. Counts are honoured, and sampling weights are not.
func (t *tableValues) sampleOf(emit func(*tape.Builder, model.Values) tape.Value) (*empirical.Sample, error) {
	b := tape.NewBuilder()
	program := b.Compile(t.kernels, emit(b, t.system.Observed(b)))
	return empirical.New(func(visit func(values, counts []float64)) error {
		return t.scan(func(window *frame.Frame) {
			program.Scan(t.stored(window), tape.Draw{}, func(start int, kept [][]float64) {
				visit(kept[0], window.Counts[start:start+len(kept[0])])
			})
		})
	})
}

// stored presents a window with stored values in place of its words' provisional codes.
func (t *tableValues) stored(window *frame.Frame) tape.Rows {
	columns := slices.Clone(window.Columns)
	for v := range t.system.Variables {
		recode := recoding(t.system, v, &t.table.Columns[v])
		if recode == nil {
			continue
		}
		columns[v] = slices.Clone(window.Columns[v])
		for i, code := range window.Columns[v] {
			// A new word means that the file has changed, which the end of the pass reports.
			if !math.IsNaN(code) {
				columns[v][i] = recode[min(int(code), len(recode)-1)]
			}
		}
	}
	return tape.Rows{Columns: columns, Weights: window.Counts}
}
