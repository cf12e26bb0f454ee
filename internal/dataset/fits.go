package dataset

import (
	"context"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/masking"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/table"
)

// fitSources gives each source its fit of each model that it serves.
func (l *loader) fitSources(variables []model.Variable) (err error) {
	if err := l.prepareSourceValues(variables); err != nil {
		return err
	}
	for _, s := range l.sources {
		if s.file != nil {
			s.fits, err = l.fitsInFile(s, variables)
		} else {
			s.fits, err = l.fitTable(s, variables)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// maskedFit returns a source's fit with the analysis's unmeasured variables hidden. It
// is nil if the source lacks any of them, or any of their models.
func (l *loader) maskedFit(ctx context.Context, s *source) (*prior.MaskedFit, error) {
	hidden := slices.Sorted(slices.Values(l.analysis.Unmeasured()))
	lacks := func(name string) bool {
		return !slices.ContainsFunc(s.fits, func(f prior.Fit) bool { return f.Name == name })
	}
	if s.file != nil {
		for _, masked := range s.file.Masked {
			partial := slices.ContainsFunc(masked.Coefficients, func(c prior.MaskedCoefficient) bool { return lacks(c.Model) })
			if slices.Equal(masked.Unmeasured, hidden) && !partial {
				return masked, nil
			}
		}
		return nil, nil
	}
	if len(hidden) == 0 || slices.ContainsFunc(hidden, lacks) {
		return nil, nil
	}
	if err := l.takeMaskedFit(s.fitted.System, hidden); err != nil {
		return nil, err
	}
	return masking.Fit(ctx, s.fitted, s.fits, s.nodes, hidden)
}

func (l *loader) fitsInFile(s *source, variables []model.Variable) ([]prior.Fit, error) {
	for _, theirs := range s.file.Variables {
		ours := variables[slices.IndexFunc(variables, func(v model.Variable) bool { return v.Name == theirs.Name })]
		if err := l.checkAgreement(theirs, ours); err != nil {
			return nil, invalid.Place{File: s.name}.Errorf("%w", err)
		}
	}
	return slices.DeleteFunc(slices.Clone(s.file.Models), func(f prior.Fit) bool { return s.Models != nil && !s.lists(f.Name) }), nil
}

func (l *loader) fitTable(s *source, variables []model.Variable) ([]prior.Fit, error) {
	if err := l.learn(s); err != nil {
		return nil, err
	}
	system, err := l.compile(variablesOf(s.table, variables), s.models, s.table)
	if err != nil {
		return nil, err
	}
	checker, err := l.newChecker(system, s.models, s.table)
	if err != nil {
		return nil, err
	}
	rows := frame.New(system.Columns(), 0) // a copy, since the levels may yet change
	rows.Append(s.rows)
	if err := checker.prepare(rows); err != nil {
		return nil, err
	}
	if err := s.checkLevelsOccur(system, rows); err != nil {
		return nil, err
	}
	s.census = newGapCensus()
	s.census.add(system, rows)
	if _, err := s.census.finish(system, s.table); err != nil {
		return nil, err
	}
	s.fitted, err = likelihood.NewTable(system, rows.Sorted(), l.Kernels)
	if err != nil {
		return nil, err
	}
	if err := l.takeFit(s.fitted.System, 1); err != nil {
		return nil, err
	}
	fits, nodes, err := prior.FitTable(s.fitted, s.name, s.Source)
	s.nodes = nodes
	return fits, err
}

// checkLevelsOccur refuses a covariate with a coefficient for a level that no row has.
func (s *source) checkLevelsOccur(system *model.System, rows *frame.Frame) error {
	for v, variable := range system.Variables {
		for k, level := range variable.Levels {
			if system.ModelOf(v) == nil && !slices.Contains(rows.Columns[v], system.LevelValues(v)[k]) && expands(s.models, variable) {
				return invalid.Place{File: s.name}.Errorf("no complete row has %s = %s, so that level can have no prior; merge it with another level in both tables, or use a source that has it, or if nobody in the main table has it either, remove it from `factors`", variable.Name, level)
			}
		}
	}
	return nil
}

func (s *source) spans(variables []model.Variable) []prior.Span {
	if s.file != nil {
		return s.file.Spans
	}
	var spans []prior.Span
	for _, v := range variables {
		if c := s.table.column(v.Name); c != nil && v.Levels == nil && (c.Kind == table.Numbers || c.Kind == table.Dates) && c.Min < c.Max {
			spans = append(spans, prior.NewSpan(v.Name, c.Min, c.Max, s.table.Rows))
		}
	}
	return spans
}

// cohort returns the rows with their columns in the order of variables, or nil
// if the source does not have as many as are needed.
func (s *source) cohort(variables []model.Variable, needed int) *Cohort {
	if s.table == nil || len(s.table.names) < needed {
		return nil
	}
	rows := s.fitted.Frame
	cohort := frame.New(len(variables), rows.Len())
	cohort.Counts = rows.Counts
	for v, variable := range variables {
		if at := slices.Index(s.table.names, variable.Name); at >= 0 {
			cohort.Columns[v] = rows.Columns[at]
		}
	}
	cohort.Columns = append(cohort.Columns, rows.Columns[s.fitted.System.Measured:]...)
	return &Cohort{Frame: cohort, Design: s.table.Design}
}
