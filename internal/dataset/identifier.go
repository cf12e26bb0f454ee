package dataset

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

// These match a header's words, joined.
var (
	namesPerson = regexp.MustCompile(`^((unique|study)?(pat|patient|pt|person|pers|subj|subject|participant|individual|indiv|respondent|member|bene|enrol|enrollee|child)(id|no|nr|num|number|key|code)?|id|idno|idnr|[pesu]id|studyid|recordid|usubjid|mrn|seqn|lopnr|pnr|nhsnumber)$`)
	namesUnit   = regexp.MustCompile(`^id|id$|^(set|pair|cluster|family|household)`)
)

const (
	// An identifier has at least this many values, and this share of the lines repeat one.
	leastUnits       = 10
	leastRepeatShare = 0.05
	// A column that is not named like an identifier must have at most this many lines a value.
	mostVisits = 50
)

// units is a column's lines, grouped by its values in order of first appearance.
type units struct {
	lines [][]int
	// total counts the lines with a value, and runs the stretches of lines with the same one.
	total, runs int
}

func unitsOf(column []string) (u units) {
	indexes := map[string]int{}
	for i, text := range column {
		if text == "" {
			continue
		}
		k, seen := indexes[text]
		if !seen {
			k = len(u.lines)
			indexes[text] = k
			u.lines = append(u.lines, nil)
		}
		u.lines[k] = append(u.lines[k], i)
		u.total++
		if i == 0 || column[i-1] != text {
			u.runs++
		}
	}
	return u
}

// warnOfRepeatedIdentifier looks among the columns that nothing reads for one that says which lines are one person's.
func (l *loader) warnOfRepeatedIdentifier(start lines) {
	t := start.table
	var found string
	var most units
	for j, name := range start.Names {
		isIt := func(c table.ColumnSummary) bool { return c.Found == name }
		if slices.ContainsFunc(t.Columns, isIt) || slices.ContainsFunc(t.DesignColumns, isIt) {
			continue
		}
		if u, ok := start.identifies(j); ok && len(u.lines) > len(most.lines) {
			found, most = name, u
		}
	}
	if found == "" {
		return
	}
	l.warnings.Add("repeated_identifier", "In %s, the column %s has %d values in %d lines, so it seems to identify people or clusters that have several lines each. Each line is taken for an independent person, which can make the intervals far too narrow. If lines that share a value belong together, %s. %s.",
		t.Files[0].Path, found, len(most.lines), most.total, designAdvice(t, "cluster: "+yamlName(found)), formula.WidenAdvice)
}

// yamlName quotes a header that would not stand inside braces.
func yamlName(header string) string {
	if strings.ContainsAny(header, ",:#{}[]") {
		return `"` + header + `"`
	}
	return header
}

// identifies reports whether a column repeats, and either is named for a person, or is shaped like an identifier and has like outcomes within its values.
func (s lines) identifies(j int) (_ units, ok bool) {
	column := s.Columns[j]
	isCode, isText := codeKind(column)
	if !isCode {
		return units{}, false
	}
	u := unitsOf(column)
	if len(u.lines) < leastUnits || float64(u.total-len(u.lines)) < leastRepeatShare*float64(u.total) {
		return u, false
	}
	name := strings.Join(wordsOf(s.Names[j]), "")
	if namesPerson.MatchString(name) {
		return u, true
	}
	small := u.total <= mostVisits*len(u.lines)
	shaped := small && (isText || u.runs == len(u.lines) || u.areBalanced())
	return u, (shaped || namesUnit.MatchString(name)) && slices.ContainsFunc(s.responses, u.areAlikeIn)
}

// codeKind reports whether a column has no fraction and no date, and whether it has words.
func codeKind(column []string) (isCode, isText bool) {
	const enough = 500
	for _, text := range column[:min(enough, len(column))] {
		x, _, isNumber := spelling.ScanNumber([]byte(text))
		_, isDate := spelling.ScanDate([]byte(text))
		if isNumber && x != math.Floor(x) || !isNumber && isDate {
			return false, false
		}
		isText = isText || !isNumber && text != ""
	}
	return true, isText
}

// areBalanced reports whether the units' sizes vary far less than those of a measurement's values would.
func (u units) areBalanced() bool {
	sizes := make([]float64, len(u.lines))
	for k, own := range u.lines {
		sizes[k] = float64(len(own))
	}
	mean, variance := stat.MeanVariance(sizes, nil)
	return variance < (mean-1)/2
}

// areAlikeIn reports whether a line's response is nearer to that of the next line of its unit than to that of a
// line of the next unit. In a file that is sorted by a covariate, the two are as near.
func (u units) areAlikeIn(response []string) bool {
	// A correlation of about leastLikeness counts, if it is this many standard errors from 0.
	const leastLikeness, beyondChance = 0.1, 4.5
	var gains []float64
	var across float64
	for k, own := range u.lines {
		next := u.lines[(k+1)%len(u.lines)]
		for i := 0; i+1 < len(own); i += 2 {
			first, second, other := response[own[i]], response[own[i+1]], response[next[(i+1)%len(next)]]
			if first != "" && second != "" && other != "" {
				gains = append(gains, distance(first, other)-distance(first, second))
				across += distance(first, other)
			}
		}
	}
	if len(gains) < leastUnits {
		return false
	}
	mean, sd := stat.MeanStdDev(gains, nil)
	pairs := float64(len(gains))
	return mean*pairs > leastLikeness*across && mean > beyondChance*sd/math.Sqrt(pairs)
}

// distance is between two cells: that of two numbers, or else 1 if they differ.
func distance(a, b string) float64 {
	x, _, xIsNumber := spelling.ScanNumber([]byte(a))
	y, _, yIsNumber := spelling.ScanNumber([]byte(b))
	switch {
	case xIsNumber && yIsNumber:
		return math.Abs(x - y)
	case a != b:
		return 1
	}
	return 0
}
