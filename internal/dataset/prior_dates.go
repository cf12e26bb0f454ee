package dataset

import (
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
)

// adoptDates deals with the dates that a prior file does not mark as dates, as none of
// version 1 does. It may count them from any origin, so it serves only if nothing depends on that.
func (s *source) adoptDates(variables []model.Variable, unmeasured []string) error {
	var unmarked []string
	for _, v := range variables {
		if v.Date && !s.marksAsDate(v.Name) {
			unmarked = append(unmarked, v.Name)
		}
	}
	for _, m := range s.models {
		for _, e := range s.scalesOf(m.Formula, unmeasured) {
			if name := s.dateOfUnknownOrigin(e, unmarked); name != "" {
				return s.unknownOrigin(name, m.Formula.Response)
			}
		}
	}
	for i, v := range s.file.Variables {
		s.file.Variables[i].Date = v.Date || slices.Contains(unmarked, v.Name)
	}
	// Their spans cannot be compared with the main table's dates.
	s.file.Spans = slices.DeleteFunc(s.file.Spans, func(span prior.Span) bool { return slices.Contains(unmarked, span.Variable) })
	return nil
}

func (s *source) unknownOrigin(name, response string) error {
	return invalid.Place{File: s.name}.Errorf("%s is a date in the analysis, and this file's model of %s takes it as a plain number, which may count from another day. "+
		"Have the file made again with `bdf prior`, or save the main table's column as plain numbers like those that the file was made from. "+
		`If those were days since 1970-01-01, list it under "variables" as {"name": %[1]q, "date": true}`, name, response)
}

// scalesOf lists the expressions on whose values the file's coefficients for a model depend.
func (s *source) scalesOf(f *formula.Formula, unmeasured []string) []*formula.Expr {
	if slices.Contains(unmeasured, f.Response) || !s.givesOnlyConfounders(f, unmeasured) {
		return append(f.Exprs(), &formula.Expr{Kind: formula.Name, Text: f.Response})
	}
	confounded := formula.Formula{Variables: f.Variables, Terms: f.TermsWith(unmeasured)}
	return confounded.Exprs()
}

// givesOnlyConfounders reports whether the file's model is typed in, with no coefficient of a measured term.
func (s *source) givesOnlyConfounders(f *formula.Formula, unmeasured []string) bool {
	measured := []string{model.Intercept}
	for _, e := range f.Without(unmeasured).Exprs() {
		measured = append(measured, e.String())
	}
	isMeasured := func(c prior.Coefficient) bool { return allPartsBeginWith(c.Term, measured) }
	return !slices.ContainsFunc(s.file.Models, func(fit prior.Fit) bool {
		return fit.Name == f.Response && (fit.Formula != "" || slices.ContainsFunc(fit.Coefficients, isMeasured))
	})
}

// allPartsBeginWith reports whether a coefficient's name could be made of the given
// variables and their levels. Case and spaces do not count, as when coefficients are matched.
func allPartsBeginWith(term string, variables []string) bool {
	fold := func(text string) string { return strings.ToLower(strings.ReplaceAll(text, " ", "")) }
	for part := range strings.SplitSeq(fold(term), ":") {
		if !slices.ContainsFunc(variables, func(name string) bool { return strings.HasPrefix(part, fold(name)) }) {
			return false
		}
	}
	return true
}

// dateOfUnknownOrigin names one of the dates that e reads other than in a difference of days, or none.
func (s *source) dateOfUnknownOrigin(e *formula.Expr, dates []string) string {
	isDate := func(e *formula.Expr) bool { return e.Kind == formula.Name && slices.Contains(dates, e.Text) }
	isInDays := func(e *formula.Expr) bool { return isDate(e) && s.countsDays(e.Text) }
	isDifference := e.Kind == formula.Operator && e.Text == "-" && len(e.Args) == 2
	switch {
	case isDate(e):
		return e.Text
	case isDifference && isInDays(e.Args[0]) && isInDays(e.Args[1]):
		return ""
	}
	for _, arg := range e.Args {
		if name := s.dateOfUnknownOrigin(arg, dates); name != "" {
			return name
		}
	}
	return ""
}

// countsDays reports whether a date's span in the file shows its unit to be days.
// Counts of weeks or months are smaller, and those of seconds far larger.
func (s *source) countsDays(name string) bool {
	const beyondWeeks, beyondDays = 5000, 100_000
	return slices.ContainsFunc(s.file.Spans, func(span prior.Span) bool {
		extent := max(math.Abs(span.From), math.Abs(span.To))
		return span.Variable == name && beyondWeeks < extent && extent < beyondDays
	})
}
