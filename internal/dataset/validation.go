package dataset

import (
	"maps"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// Under internal validation the main table is read twice. Its rows that record the
// confounders are a source. Then all of it is read with a column for each confounder
// that says only whether it is recorded, so that the likelihood can leave those rows
// out, which have had their say, and the g-formula can keep them.

// markValidated notes the confounders that a source of validated rows has.
func (l *loader) markValidated(s *source) error {
	for _, file := range s.table.Files {
		if file.SHA256 == "" { // only a pipe has none
			return invalid.Place{File: file.Path}.Errorf("a pipe can be read only once, and `validation: true` reads the main table twice; save it as a file")
		}
	}
	l.validated = map[string]string{}
	for _, name := range l.analysis.Unmeasured() {
		if s.table.column(name) != nil {
			l.validated[name+" is recorded"] = name
		}
	}
	return nil
}

func (l *loader) validationColumns() []string { return slices.Sorted(maps.Keys(l.validated)) }

// checkRowsAreLeft refuses a main table that has nothing to add to its validated rows.
func (s *sharder) checkRowsAreLeft(main *readTable) error {
	if source := s.loader.analysis.Validation(); source != nil && s.census.validated == float64(main.Rows) {
		return source.Errorf("every row of %s records %s, so nothing is unmeasured; remove this prior and `unmeasured: true`", main.Name(), invalid.List(s.loader.analysis.Unmeasured()))
	}
	return nil
}

func (l *loader) warnOfIgnoredConfounders(main *readTable) {
	for _, name := range l.analysis.Unmeasured() {
		if table.Has(main.Header, l.column(l.analysis.Data, name)) && !slices.Contains(slices.Collect(maps.Values(l.validated)), name) {
			l.warnings.AddAs(result.Note, "unmeasured_column_ignored", "%s has a column %s, which was ignored because the analysis marks it unmeasured. If some rows record it, `priors: [{validation: true}]` uses them.", main.Name(), name)
		}
	}
}
