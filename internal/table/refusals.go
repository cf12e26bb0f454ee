package table

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// This file words the errors of cells that do not fit their columns.

var errRepeatedHeader = errors.New("the header is repeated here; remove this line, or list the parts under `data` as separate files")

var (
	// errorCell matches what a spreadsheet shows for a formula that failed, in several languages, or for a column too narrow.
	errorCell = regexp.MustCompile(`^(#[¡¿]?\p{Lu}[\p{Lu}/0_. ]+[!?]|#(NV|ND|N/\p{Lu}|Н/Д|GETTING_DATA|ERROR)|#{3,}|Err:\d{3})$`)
	// bound matches a value that was withheld beyond a limit, such as 85+, <5 or "90 or older".
	bound = regexp.MustCompile(`(?i)^(([<>≤≥]=?|(over|under|above|below|less than|more than) )\s*[-\d.,]+[ \pL/%]*|[<>] ?L?LO[DQ]|[\d.,]+ ?(\+[ \pL]*|(\pL+ )?(or|and) (more|older|over|above|less|younger|under|below)))$`)
	// span matches a range, such as 40-44.
	span = regexp.MustCompile(`^\d+ ?([-–]|to) ?\d+[ \pL]*$`)
	// codeList matches several answers to one question, such as 1,2,4.
	codeList = regexp.MustCompile(`^\d{1,2}([,;|] ?\d{1,2})+$`)
	withheld = regexp.MustCompile(`(?i)^(suppressed|masked|redacted|[*^~]+)$`)
)

func isErrorCell(text string) bool {
	return text != "" && (text[0] == '#' || text[0] == 'E') && errorCell.MatchString(text)
}

// refuseErrorCell takes text that is not missing.
func (r *columnReader) refuseErrorCell(text string) error {
	if !isErrorCell(text) {
		return nil
	}
	return fmt.Errorf("column %q has %s, which is a spreadsheet's error and no value: mend the formula or the column's width, and save it again. If the value is truly unknown, add `missing: {%s: [%[2]q]}` to the analysis",
		r.header(), invalid.Clip(text), r.Name)
}

func (r *columnReader) notANumber(text string) error {
	return fmt.Errorf("column %q holds numbers, but this cell is %q: %s", r.header(), invalid.Clip(text), r.remedyForNumber(text))
}

// remedyForNumber never offers `missing` for a value that is known in part, since that would leave out just the extremes.
func (r *columnReader) remedyForNumber(text string) string {
	orFactor := "; if the column is a factor, list its levels under `factors`"
	if r.weighs {
		orFactor = ""
	}
	_, groupedByCommas := spelling.ScanGrouped(text, '.')
	_, groupedByPoints := spelling.ScanGrouped(text, ',')
	switch {
	case r.counts && (bound.MatchString(text) || withheld.MatchString(text)):
		return "the count was suppressed, and to leave out small cells would bias the effects; get the full counts, or a table with fewer cells"
	case bound.MatchString(text):
		return "that is a limit, as in a top-coded age or a result below detection, and to leave out such rows would bias the effects; write one number for all that lie beyond it, the same in every table, or group the column" + orFactor
	case isDate(text):
	case span.MatchString(text):
		return "that is a range; write its midpoint" + orFactor
	case groupedByCommas:
		return "write numbers without thousands separators, or add `decimal: \".\"` to the analysis"
	case groupedByPoints:
		return "write numbers without thousands separators, or add `decimal: \",\"` to the analysis"
	case codeList.MatchString(text) && !r.weighs:
		return r.ifListOfCodes()
	case strings.Trim(text, "0123456789.,'%$€£ +-\u00a0\u202f") == "" && strings.ContainsAny(text, "0123456789"):
		return "write numbers without thousands separators, units or percent signs" + orFactor
	}
	return r.correctOrDeclare(text) + orFactor
}

func (r *columnReader) ifListOfCodes() string {
	return fmt.Sprintf("if it is a list of codes write factor(%s), or make a column of 0 and 1 for each code", r.Name)
}
