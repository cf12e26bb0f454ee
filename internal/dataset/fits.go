package dataset

import (
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/table"
)

// fits returns a source's fit of each model that it serves.
func (l *loader) fits(s *source, variables []model.Variable) ([]prior.Fit, error) {
	find := func(name string) model.Variable {
		return variables[slices.IndexFunc(variables, func(v model.Variable) bool { return v.Name == name })]
	}
	if s.file != nil {
		for _, theirs := range s.file.Variables {
			if err := l.checkAgreement(theirs, find(theirs.Name)); err != nil {
				return nil, invalid.Place{File: s.name}.Errorf("%w", err)
			}
		}
		return slices.DeleteFunc(slices.Clone(s.file.Models), func(f prior.Fit) bool { return s.Models != nil && !s.lists(f.Name) }), nil
	}

	var own []model.Variable
	for _, name := range s.table.names {
		own = append(own, find(name))
		own[len(own)-1].Unmeasured = false
	}
	system, err := compile(own, s.models)
	if err != nil {
		return nil, err
	}
	rows := frame.New(len(own), 0) // a copy, since the levels may yet change
	rows.Append(s.rows)
	if err := newChecker(system, s.table, l.Kernels).prepare(rows); err != nil {
		return nil, err
	}
	if err := s.checkLevelsOccur(system, rows); err != nil {
		return nil, err
	}
	s.fitted = rows.Sorted()
	return prior.FitTable(system, s.fitted, s.name, s.Source, l.Kernels)
}

// checkLevelsOccur refuses a covariate with a coefficient for a level that no row has.
func (s *source) checkLevelsOccur(system *model.System, rows *frame.Frame) error {
	for v, variable := range system.Variables {
		for k, level := range variable.Levels {
			if system.ModelOf(v) == nil && !slices.Contains(rows.Columns[v], system.LevelValues(v)[k]) && expands(s.models, variable) {
				return invalid.Place{File: s.name}.Errorf("no complete row has %s = %s, so that level can have no prior; merge it with another level, or remove it from `factors` and the main table", variable.Name, level)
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
		if c := s.table.column(v.Name); c != nil && v.Levels == nil && c.Kind == table.Numbers && c.Min < c.Max {
			spans = append(spans, prior.NewSpan(v.Name, c.Min, c.Max, s.table.Rows))
		}
	}
	return spans
}

// cohort returns the rows with their columns in the order of variables, or nil
// if the source does not have as many as are needed.
func (s *source) cohort(variables []model.Variable, needed int) *frame.Frame {
	if s.table == nil || len(s.table.names) < needed {
		return nil
	}
	cohort := frame.New(len(variables), s.fitted.Len())
	cohort.Counts = s.fitted.Counts
	for v, variable := range variables {
		if at := slices.Index(s.table.names, variable.Name); at >= 0 {
			cohort.Columns[v] = s.fitted.Columns[at]
		}
	}
	return cohort
}
