package dataset

import (
	"slices"
	"strings"
	"unicode"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// lines is the start of a table as its file has it, before like rows are counted together.
type lines struct {
	*table.Head
	table *readTable
	// responses has the columns that make up the response of the table's last model, and others the rest of those read.
	responses, others [][]string
}

// warnOfDependentLines looks for signs that a table's lines are not the independent people, or counts of them, that they are taken for.
func (l *loader) warnOfDependentLines(t *readTable, models []analysis.Model) {
	unread := len(t.Header) > len(t.names)
	if len(models) == 0 || t.role == result.ValidationRows || t.Design.Clustered() && t.weights == "" || !unread || t.isPiped() {
		return
	}
	request, err := l.request(t.spec, t.names)
	if err != nil {
		return
	}
	head, err := table.ReadHead(request)
	if budget.Refused(err) {
		l.warnings.AddAs(result.Note, "lines_not_checked", "The columns that nothing reads were not searched for identifiers or sampling weights. %v.", err)
	}
	if err != nil { // a fault in a column that nothing reads is no reason to refuse the table
		return
	}
	start := lines{Head: head, table: t}
	outcome := models[len(models)-1]
	if at := slices.IndexFunc(models, func(m analysis.Model) bool { return m.Formula.Response == l.analysis.Outcome.Value }); at >= 0 {
		outcome = models[at]
	}
	for _, name := range t.names {
		column := head.Column(l.column(t.spec, name))
		switch {
		case column == nil:
		case slices.Contains(outcome.Formula.ResponseColumns(), name):
			start.responses = append(start.responses, column)
		default:
			start.others = append(start.others, column)
		}
	}
	switch {
	case start.responses == nil:
	case t.weights != "":
		l.warnOfSamplingWeights(start)
	default:
		l.warnOfRepeatedIdentifier(start)
	}
}

// keys joins some columns' cells, line by line.
func (s lines) keys(columns [][]string) []string {
	keys := make([]string, len(s.responses[0]))
	cells := make([]string, len(columns))
	for i := range keys {
		for j, column := range columns {
			cells[j] = column[i]
		}
		keys[i] = strings.Join(cells, "\x00")
	}
	return keys
}

// designAdvice says where a table's design goes, given what it should have.
func designAdvice(t *readTable, entry string) string {
	switch {
	case t.Design != nil:
		return "add `" + entry + "` to its `design`"
	case t.role == result.MainTable:
		return "add `design: {" + entry + "}` and `inference: robust`"
	}
	return "add `design: {" + entry + "}` to its entry under `priors`"
}

// wordsOf splits a header at punctuation, digits and a change to upper case, and gives the parts in lower case.
func wordsOf(header string) []string {
	var spaced strings.Builder
	last := ' '
	for _, r := range header {
		if unicode.IsUpper(r) && unicode.IsLower(last) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(r))
		last = r
	}
	return strings.FieldsFunc(spaced.String(), func(r rune) bool { return !unicode.IsLetter(r) })
}
