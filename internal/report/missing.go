package report

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// shownPatterns bounds a table of the patterns of missing values.
const shownPatterns = 12

// missingTable is what one table lacks.
type missingTable struct {
	Account           string
	Columns, Patterns [][]string
}

func missingTables(tables []result.Table) (missing []missingTable) {
	for _, t := range tables {
		if len(t.Missing) == 0 {
			continue
		}
		columns := [][]string{{"Column", "Missing", "Share"}}
		for _, name := range slices.Sorted(maps.Keys(t.Missing)) {
			columns = append(columns, []string{name, Count(t.Missing[name]), share(t, t.Missing[name])})
		}
		missing = append(missing, missingTable{Account: rowAccount(t), Columns: columns, Patterns: patternRows(t)})
	}
	return missing
}

func share(t result.Table, rows int64) string {
	return fixed(100*float64(rows)/float64(t.Rows+t.Dropped), 1) + "%"
}

// rowAccount says what became of a table's rows.
func rowAccount(t result.Table) string {
	kept := ""
	if t.Incomplete > 0 {
		kept = fmt.Sprintf(", and %s incomplete ones that are kept", Count(t.Incomplete))
	}
	if t.Role == result.ValidationRows {
		return fmt.Sprintf("Of the main table's rows, %s record the confounder and give the prior.", Count(t.Rows))
	}
	return fmt.Sprintf("The %s table has %s complete rows%s; %s were left out for a missing value.", t.Role, Count(t.Rows-t.Incomplete), kept, Count(t.Dropped))
}

// patternRows is nil if no row lacks anything.
func patternRows(t result.Table) [][]string {
	if t.Gaps == nil {
		return nil
	}
	rows := [][]string{{"Rows that lack", "Rows", "Share", "Are"}}
	for _, p := range t.Gaps[:min(len(t.Gaps), shownPatterns)] {
		fate := "left out"
		if p.Kept {
			fate = "kept"
		}
		rows = append(rows, []string{strings.Join(p.Columns, ", "), Count(p.Rows), share(t, p.Rows), fate})
	}
	if len(t.Gaps) > shownPatterns {
		rows = append(rows, []string{"rarer patterns", "", "", ""})
	}
	return rows
}

func keepsIncomplete(tables []result.Table) bool {
	return slices.ContainsFunc(tables, func(t result.Table) bool { return t.Incomplete > 0 })
}

func hasValidation(tables []result.Table) bool {
	return slices.ContainsFunc(tables, func(t result.Table) bool { return t.Role == result.ValidationRows })
}

// missingAssumptions lists what keeping or leaving out rows rests on.
func missingAssumptions(tables []result.Table) (list []string) {
	if keepsIncomplete(tables) {
		list = append(list, "Values are missing at random: whether a value is recorded may depend on what else its row records, the outcome included, but not on the value itself or on anything unmeasured. The data cannot test that.")
	}
	if hasValidation(tables) {
		list = append(list, "The rows that record the confounder are a random sample, given the variables that have no model.")
	}
	if slices.ContainsFunc(tables, func(t result.Table) bool { return t.Dropped > 0 }) {
		list = append(list, "The rows left out for a missing value are like those that were kept.")
	}
	return list
}

// naiveRows says which rows the naive estimate has, as the end of a sentence. It is empty if those can only be the complete ones.
func naiveRows(tables []result.Table) string {
	switch {
	case hasValidation(tables):
		return ", fitted to the rows that do not record it"
	case keepsIncomplete(tables):
		return ", from the same rows, incomplete ones included"
	}
	return ""
}

// checkedRows says which rows the checks have, if that is not plain.
func checkedRows(tables []result.Table) []string {
	if !keepsIncomplete(tables) {
		return nil
	}
	return []string{"Overlap is counted in the rows that record the variables compared. The other checks use every row that is kept, with what it lacks summed out."}
}
