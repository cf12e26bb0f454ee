// Package dataset joins an analysis to its files. It reads the tables and prior
// files, gives each variable one type and one list of levels, builds the prior,
// and cuts the main table into shards.
package dataset

import (
	"context"
	"errors"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/footprint"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
	"github.com/bdfusion/bdf/internal/vec"
)

// Dataset is all that sampling needs, but for the shards themselves.
type Dataset struct {
	System *model.System
	Prior  *prior.Prior
	// Ranges describes each of the main table's columns.
	Ranges []model.Range
	// Spans describes the external tables' numeric columns.
	Spans []prior.Span
	// Cohort is set if there is just one source, and it has every variable of every model.
	Cohort *Cohort

	// Files, Tables and Columns each begin with the main table's. Columns has a list for each table.
	Files    []result.File
	Columns  [][]result.Column
	Guesses  [][]result.Guess
	Tables   []result.Table
	Sources  []result.Prior
	Warnings result.Warnings
}

// Cohort is an external table. It has a column for each of the analysis's variables, and then its design's.
type Cohort struct {
	*frame.Frame
	Design *frame.Design
}

// Options says where to find and put things.
type Options struct {
	Files   Files
	Kernels *vec.Kernels
	// Budget bounds the memory that loading takes. It may be nil.
	Budget *budget.Budget
	// Shard receives the main table's shards, several at once, each for the length of the
	// call. Their boundaries depend on the data alone. Begin is called before the
	// first, and again if they must all be made afresh.
	Begin func() error
	Shard func(index int, rows *frame.Frame) error
	// Progress, if set, hears how many of the main table's bytes each pass has read. total is 0 for a pipe.
	Progress func(done, total int64)

	attempts
}

type loader struct {
	Options
	analysis *analysis.Analysis
	sources  []*source
	// declared holds the levels that the analysis or a prior file lists.
	declared map[string]model.Variable
	// mainValues is nil if no main table is read.
	mainValues *tableValues
	// validated maps each column that marks the validated rows to its confounder.
	validated map[string]string
	warnings  result.Warnings
}

func load(ctx context.Context, a *analysis.Analysis, options Options) (*Dataset, error) {
	if a.Data.Paths == nil {
		return nil, a.Place().Errorf("`data` is missing; name the main table, as in data: registry.csv")
	}
	l := &loader{Options: options, analysis: a}
	if err := l.take(loadingBytes, loading); err != nil {
		return nil, err
	}
	d, err := l.load(ctx)
	if again := l.withCentredPowers(err); again != nil {
		return again.load(ctx)
	}
	return d, err
}

func (l *loader) load(ctx context.Context) (*Dataset, error) {
	l.noteTrials()
	if err := l.readSources(ctx); err != nil {
		return nil, err
	}
	if err := l.checkConfoundersAreMeasured(); err != nil {
		return nil, err
	}
	names, err := l.mainColumns()
	if err != nil {
		return nil, err
	}

	// Shards need the variables' levels, which only the whole table shows. Those
	// of the first window nearly always stand, and then one pass is enough, unless
	// a term must learn from a table that is longer than that window.
	warnings := slices.Clone(l.warnings)
	main, s, err := l.readOnce(ctx, names)
	if err == nil && s == nil {
		l.warnings = warnings
		s, err = l.readAgain(ctx, main)
	}
	if err != nil {
		return nil, err
	}
	if err := l.checkEndings(ctx, main); err != nil {
		return nil, err
	}
	l.warnOfFractionalTreatments(main)
	return s.finish(main)
}

// readOnce cuts the shards with the variables that the first window gives. If
// those do not hold, it reads on to the end and returns no sharder.
func (l *loader) readOnce(ctx context.Context, names []string) (main *readTable, s *sharder, err error) {
	what := l.newReading(result.MainTable, l.analysis.Data, names, l.analysis.CountColumn(), l.analysis.Models)
	main, err = l.read(ctx, what, func(w table.Window) (err error) {
		if w.First {
			s, err = l.firstSharder(ctx, w, what)
			laterRowsMayMend := invalid.Is(err) && !w.Last
			if err != nil && !laterRowsMayMend {
				return err
			}
		}
		if s == nil || !s.variablesHold(w) {
			s = nil
			return nil
		}
		return s.add(w)
	})
	return main, s, err
}

func (l *loader) firstSharder(ctx context.Context, w table.Window, what reading) (*sharder, error) {
	seen := &readTable{Summary: w.Summary, reading: what}
	settled, err := l.settle(seen, scanOfFirst(w))
	if err != nil {
		return nil, err
	}
	return l.newSharder(ctx, settled, seen)
}

// readAgain cuts the shards with the variables that the whole table gave.
func (l *loader) readAgain(ctx context.Context, whole *readTable) (s *sharder, err error) {
	settled, err := l.settle(whole, l.scanOfFiles(ctx, whole))
	if err != nil {
		return nil, err
	}
	err = l.reread(ctx, whole, func(w table.Window) (err error) {
		if w.First {
			if s, err = l.newSharder(ctx, settled, &readTable{Summary: w.Summary, reading: whole.reading}); err != nil {
				return err
			}
		}
		return s.add(w)
	})
	l.warnOfReading(whole)
	return s, err
}

// settled is all that the tables decide about the analysis's variables and models.
type settled struct {
	variables []model.Variable
	models    []analysis.Model
}

// settle types the variables by what is known of the main table, fits the sources, and completes the models.
func (l *loader) settle(known *readTable, scanMain scan) (*settled, error) {
	if err := l.checkUnusedNames(slices.Concat(known.names, l.analysis.Unmeasured()), known.Header); err != nil {
		return nil, err
	}
	variables, err := l.resolveAll(known)
	if err != nil {
		return nil, err
	}
	l.mainValues, err = l.newTableValues(known, scanMain, variables)
	if err != nil {
		return nil, err
	}
	if err := l.fitSources(variables); err != nil {
		return nil, err
	}
	models, err := l.learnModels()
	return &settled{variables: variables, models: models}, err
}

func (l *loader) resolveAll(main *readTable) ([]model.Variable, error) {
	return l.resolve(slices.Concat(main.names, l.analysis.Unmeasured()), main)
}

func (l *loader) plan(ctx context.Context, d *Dataset, variables []model.Variable) (*prior.Plan, error) {
	var offers []prior.Offer
	for _, s := range l.sources {
		l.warnOfFewSourceClusters(s)
		masked, err := l.maskedFit(ctx, s)
		if err != nil {
			return nil, err
		}
		l.warnOfUnmodelledExposure(s)
		for _, fit := range s.fits {
			offers = append(offers, prior.Offer{Fit: fit, Source: s.Source, From: s.name, Masked: masked})
		}
		d.Spans = append(d.Spans, s.spans(variables)...)
		if len(l.sources) == 1 {
			d.Cohort = s.cohort(variables, len(analysis.Variables(l.analysis.Models)))
		}
	}
	var places []invalid.Place
	for _, m := range l.analysis.Models {
		places = append(places, m.Place)
	}
	return prior.NewPlan(d.System, offers, places)
}

func fitPriors(ctx context.Context, a *analysis.Analysis, options Options) (*prior.File, result.Warnings, error) {
	if len(a.Priors) == 0 {
		return nil, nil, a.Place().Errorf("`priors` is missing; name the external table, as in priors: [{external: cohort.csv}]")
	}
	l := &loader{Options: options, analysis: a}
	if err := l.readSources(ctx); err != nil {
		return nil, nil, err
	}
	var names, headers []string
	for _, s := range l.sources {
		names = append(names, analysis.Variables(s.models)...)
		if s.table != nil {
			headers = append(headers, s.table.Header...)
		}
	}
	names = slices.DeleteFunc(analysis.Variables(a.Models), func(name string) bool { return !slices.Contains(names, name) })
	if err := l.checkUnusedNames(append(analysis.Variables(a.Models), l.effectNames()...), headers); err != nil {
		return nil, nil, err
	}
	variables, err := l.resolve(names, nil)
	if err != nil {
		return nil, nil, err
	}
	if err := l.fitSources(variables); err != nil {
		return nil, nil, err
	}

	file := &prior.File{Version: prior.FileVersion}
	for _, v := range variables {
		v.Unmeasured = false
		file.Variables = append(file.Variables, v)
	}
	for _, s := range l.sources {
		l.warnOfFewSourceClusters(s)
		masked, err := l.maskedFit(ctx, s)
		if err != nil {
			return nil, nil, err
		}
		if masked != nil {
			file.Masked = append(file.Masked, masked)
		}
		file.Models = append(file.Models, s.fits...)
		file.Spans = append(file.Spans, s.spans(variables)...)
	}
	for _, name := range a.Unmeasured() {
		if !slices.Contains(names, name) {
			l.warnings.Add("confounder_absent", "No source has %s, so its terms were left out. The analysis will need another source for it.", name)
		}
	}
	return file, l.warnings, nil
}

// compile locates any fault at the line of its model.
func (l *loader) compile(variables []model.Variable, models []analysis.Model, t *readTable) (*model.System, error) {
	if err := l.take(footprint.Names(variables), tableWords); err != nil {
		return nil, err
	}
	spec := model.Spec{Variables: variables, Design: t.Design, Incomplete: l.analysis.KeepsIncomplete()}
	if t.role == result.MainTable {
		spec.Validation = l.validationColumns()
	}
	for _, m := range models {
		spec.Models = append(spec.Models, m.Regression())
	}
	s, err := model.Compile(spec)
	if inModel := new(model.RegressionError); errors.As(err, &inModel) {
		return nil, models[inModel.Index].Errorf("%w", inModel.Err)
	}
	return s, err
}
