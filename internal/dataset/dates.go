package dataset

import (
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/table"
)

// isDate reports whether an undeclared variable is a date, on which all the
// tables must agree. Prior files decide only for a variable that no table has.
func (l *loader) isDate(name string, tables []*readTable) (bool, error) {
	var withDates, without *readTable
	for _, t := range tables {
		c := t.column(name)
		switch {
		case c == nil || c.Kind == table.Empty:
		case c.Kind == table.Dates:
			withDates = t
		default:
			without = t
		}
	}
	switch {
	case withDates == nil && without == nil:
		return slices.ContainsFunc(l.sources, func(s *source) bool { return s.marksAsDate(name) }), nil
	case withDates != nil && without != nil:
		return false, invalid.Place{File: without.Name()}.Errorf("%s holds plain numbers or words here, and dates in %s; write it here as year-month-day, or give it a format of dates",
			name, withDates.Name())
	}
	return withDates != nil, nil
}

func (s *source) marksAsDate(name string) bool {
	return s.file != nil && slices.ContainsFunc(s.file.Variables, func(v model.Variable) bool { return v.Name == name && v.Date })
}

// checkDateResponse refuses a model whose fit would depend on the day from which dates are counted.
func (l *loader) checkDateResponse(name string) error {
	at := l.analysis.ModelOf(name)
	if at < 0 || l.traitsOf(name).LocationScale {
		return nil
	}
	m := l.analysis.Models[at]
	return m.Errorf("%s holds dates, which %s model cannot have as its response; list them under `factors` if they are categories, or model it as gaussian",
		name, m.Traits().WithArticle())
}
