package table

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// A point or a comma among digits may mark a fraction, group thousands, or separate
// the codes of a question with several answers. This file decides which, or asks.

// dialect is how the current file writes numbers.
type dialect struct {
	*layout
	// mark is the decimal mark, or 0 until a cell has shown it.
	mark byte
	// declared is set if the analysis gave the mark.
	declared bool
	// fractions lists, for each mark, the columns of the sample in which it can only be decimal.
	fractions map[byte][]int
	// bareNumbers is set if the sample has a number that is not stored as text.
	bareNumbers bool
	// row is being read, and comes from place. It is nil for text that no file holds.
	row   []cell
	place func() invalid.Place
}

var markNames = map[byte]string{'.': "point", ',': "comma"}

func otherMark(mark byte) byte { return '.' + ',' - mark }

func newDialect(l *layout, sample []record, declared byte) dialect {
	d := dialect{layout: l, fractions: map[byte][]int{}}
	hasPoints := false
	for j := range l.header {
		for _, row := range sample {
			c := row.cells[j]
			_, mark, isNumber := spelling.ScanNumber(c.text)
			d.bareNumbers = d.bareNumbers || c.typed || isNumber && !c.isText()
			hasPoints = hasPoints || isNumber && mark == '.'
			_, isPair := codePair(c.text)
			if isNumber && mark != 0 && !isPair && !couldGroupThousands(c.text, mark) && !slices.Contains(d.fractions[mark], j) {
				d.fractions[mark] = append(d.fractions[mark], j)
			}
		}
	}
	// Other formats store true numbers, so `decimal` may be meant for another table, and yields to their text.
	contradicted := declared == ',' && hasPoints || declared == '.' && d.fractions[','] != nil
	if declared != 0 && (l.separator != 0 || !contradicted) {
		d.mark, d.declared = declared, true
	}
	return d
}

// accept checks a number's decimal mark against the file's, or learns it.
func (d *dialect) accept(text string, mark byte) error {
	switch {
	case mark == 0 || mark == d.mark:
		return nil
	case d.mark != 0 && couldGroupThousands([]byte(text), mark) && !d.declared && d.mayGroupWith(mark):
		return fmt.Errorf("%s has %q where the file's decimal mark is %q: if that separates thousands add `decimal: \"%c\"` to the analysis, and otherwise use one mark throughout", text, mark, d.mark, d.mark)
	case d.mark != 0:
		return fmt.Errorf("%s has %q where the file's decimal mark is %q: use one mark throughout, or give this table its own `decimal`", text, mark, d.mark)
	case (mark == ',' || d.separator == ';') && couldGroupThousands([]byte(text), mark):
		return fmt.Errorf("%s could be a fraction or a number of thousands: %s", text, d.askForMark(mark))
	}
	d.mark = mark
	return nil
}

func (d *dialect) askForMark(mark byte) string {
	otherwise := "remove the separator"
	if d.mayGroupWith(mark) && d.fractions[mark] == nil {
		otherwise = fmt.Sprintf("add `decimal: \"%c\"`", otherMark(mark))
	}
	return fmt.Sprintf("add `decimal: \"%c\"` to the analysis if it is a fraction, and otherwise %s", mark, otherwise)
}

// mayGroupWith is false where a point is all but certainly decimal, whatever another table's `decimal` says.
func (d *dialect) mayGroupWith(mark byte) bool {
	return mark != '.' || d.separator != ',' && d.separator != 0
}

// markState is what the cells of one column of one file show of its marks.
type markState struct {
	// certain is set once a cell can only be a fraction. There is then nothing more to learn.
	certain bool
	// example is the first cell with a mark.
	example      string
	examplePlace invalid.Place
	mark         byte
	// notThousands and notCodes are set once a cell rules out that reading.
	notThousands, notCodes bool
	// largestWhole has no mark, and smallestMarked has one. Both are absolute values.
	largestWhole, smallestMarked float64
	endsInZero                   bool
	pairs                        [][2]int

	// countsGroup is set for a column of counts whose marks can only group thousands.
	countsGroup bool
	// grouped is the first cell that was read without its separators, and groupedAs its value.
	grouped   string
	groupedAs float64
	// groupedBeyondDoubt is set by a cell such as 1,234,567, which is no fraction.
	groupedBeyondDoubt bool
}

// see takes a number that was read with the given mark as decimal.
func (m *markState) see(text []byte, x float64, mark byte, d *dialect) {
	x = math.Abs(x)
	if mark == 0 {
		if x > m.largestWhole {
			m.largestWhole = x
		}
		return
	}
	if m.example == "" {
		m.example, m.examplePlace, m.mark = string(text), d.place(), mark
		m.smallestMarked = x
	}
	m.smallestMarked = min(m.smallestMarked, x)
	m.endsInZero = m.endsInZero || text[len(text)-1] == '0'
	m.notThousands = m.notThousands || !couldGroupThousands(text, mark)
	pair, isPair := codePair(text)
	m.notCodes = m.notCodes || !isPair
	if !m.notCodes && !slices.Contains(m.pairs, pair) {
		m.pairs = append(m.pairs, pair)
	}
	m.certain = d.declared || m.notThousands && m.notCodes
}

// codePair reads text such as 1,2 as two different codes from 1 to 99. A large one before a small one, as in 61,7, is a measurement.
func codePair(text []byte) (pair [2]int, ok bool) {
	first, second, found := bytes.Cut(text, []byte{','})
	for k, part := range [][]byte{first, second} {
		if !found || len(part) == 0 || len(part) > 2 || part[0] == '0' || len(bytes.Trim(part, "0123456789")) > 0 {
			return pair, false
		}
		x, _, _ := spelling.ScanNumber(part)
		pair[k] = int(x)
	}
	const largestOutOfOrder = 12
	return pair, pair[0] < pair[1] || pair[0] > pair[1] && pair[0] <= largestOutOfOrder
}

// sniffCounts decides whether a count such as 1,768 is read as thousands. It cannot be a
// fraction, but sampling weights with three decimals may have been given as counts.
func (r *columnReader) sniffCounts(sample []record, d *dialect) {
	var hasHundreds, hasPoints, hasSeveralGroups bool
	for _, row := range sample {
		text := trimmedText(row.cells[r.index])
		x, mark, isNumber := spelling.ScanNumber([]byte(text))
		_, isGrouped := spelling.ScanGrouped(text, 0)
		if isNumber && mark != 0 && !isGrouped {
			return
		}
		hasHundreds = hasHundreds || isNumber && mark == 0 && x >= 100
		hasPoints = hasPoints || isNumber && mark == '.'
		hasSeveralGroups = hasSeveralGroups || isGrouped && !isNumber
	}
	commasAreFree := !hasPoints && d.separator != ';' && d.fractions[','] == nil
	r.marks.countsGroup = hasHundreds || hasSeveralGroups || commasAreFree
}

// ungrouped reads a number with separators of thousands, where those are beyond doubt.
func (r *columnReader) ungrouped(text string, d *dialect) (float64, bool) {
	_, mark, isNumber := spelling.ScanNumber([]byte(text))
	var x float64
	var ok bool
	switch {
	case isNumber && mark == 0:
	case d.declared && (!isNumber || d.mayGroupWith(mark)):
		x, ok = spelling.ScanGrouped(text, d.mark)
	case r.marks.countsGroup && !d.declared && (!isNumber || d.mayGroupWith(mark)):
		x, ok = spelling.ScanGrouped(text, 0)
	}
	if ok && r.marks.grouped == "" {
		r.marks.grouped, r.marks.groupedAs = text, x
	}
	r.marks.groupedBeyondDoubt = r.marks.groupedBeyondDoubt || ok && !isNumber
	return x, ok
}

// judgeMarks runs at the end of a file. It refuses a column whose fractions are more likely something else.
func (r *columnReader) judgeMarks(d *dialect) error {
	m := &r.marks
	if m.grouped != "" {
		r.noteGrouping(d)
	}
	if m.example == "" || d.declared {
		return nil
	}
	if !m.notThousands {
		return r.judgeThousands(d)
	}
	if !m.notCodes {
		return r.judgePairs(d)
	}
	return nil
}

func (r *columnReader) noteGrouping(d *dialect) {
	m := &r.marks
	read := fmt.Sprintf("column %q has separators of thousands, so %s was read as %s", r.header(), m.grouped, spelling.FormatNumber(m.groupedAs))
	if m.groupedBeyondDoubt || m.largestWhole >= 100 {
		d.guess("%s", read)
		return
	}
	_, mark, _ := spelling.ScanNumber([]byte(m.grouped))
	severity := result.Caution
	if d.declared {
		severity = result.Note
	}
	d.notes.AddAs(severity, numberCode, "%s: %s. If it is a fraction, give this table `decimal: \"%c\"`.", d.path, read, mark)
}

// A whole number this large shows that its column has no separators of thousands.
const ungroupedThousand = 1000

// judgeThousands takes a column in which every mark has three digits after it. A program
// that writes 1.470 for a fraction would not write 951 beside it, but 951.000.
func (r *columnReader) judgeThousands(d *dialect) error {
	m := &r.marks
	doubt := fmt.Sprintf("in column %q, %s could be a fraction or a number of thousands, since every %s there has three digits after it and whole numbers reach %v: %s",
		r.header(), m.example, markNames[m.mark], m.largestWhole, d.askForMark(m.mark))
	outOfScale := m.largestWhole > 10*m.smallestMarked
	othersDisagree := d.fractions[otherMark(m.mark)] != nil && d.fractions[m.mark] == nil && d.separator != ','
	switch {
	case m.largestWhole >= ungroupedThousand:
	case othersDisagree && !r.counts:
		return m.examplePlace.Errorf("in column %q, %s could be a fraction or a number of thousands, since the decimal mark of other columns is a %s: %s",
			r.header(), m.example, markNames[otherMark(m.mark)], d.askForMark(m.mark))
	case m.largestWhole >= 100 && (outOfScale || m.endsInZero) && !r.counts:
		return m.examplePlace.Errorf("%s", doubt)
	case m.largestWhole >= 10 && (outOfScale || m.endsInZero):
		d.notes.Add(numberCode, "%s: %s. It was read as a fraction.", m.examplePlace, doubt)
	default:
		d.guess("in column %q, %s is a fraction and not a number of thousands", r.header(), m.example)
	}
	return nil
}

// judgePairs takes a column in which every comma stands between two small numbers.
func (r *columnReader) judgePairs(d *dialect) error {
	m := &r.marks
	ascending, halves, recurring := true, true, 0
	for _, pair := range m.pairs {
		ascending = ascending && pair[0] < pair[1]
		halves = halves && pair[1] == 5
		standsFirst := slices.ContainsFunc(m.pairs, func(other [2]int) bool { return other[0] == pair[1] })
		if standsFirst || r.sawDigit(pair[1]) {
			recurring++
		}
	}
	codesRecur := !halves && 2*recurring >= len(m.pairs)
	commasAreDecimal := d.separator == ';' || d.fractions[','] != nil
	commasAreOdd := !commasAreDecimal && (d.fractions['.'] != nil || d.separator == ',')
	doubt := fmt.Sprintf("in column %q, %s could be a fraction or a list of two codes: add `decimal: \",\"` to the analysis if it is a fraction, and otherwise write factor(%s), or make a column of 0 and 1 for each code",
		r.header(), m.example, r.Name)
	switch {
	case r.Categorical && (codesRecur && !commasAreDecimal || ascending && !halves && commasAreOdd):
		return &CodesError{Name: r.Name}
	case r.Categorical:
	case codesRecur && !commasAreDecimal && (ascending || commasAreOdd), ascending && !halves && commasAreOdd:
		return m.examplePlace.Errorf("%s", doubt)
	case codesRecur && (ascending || !commasAreDecimal), ascending && commasAreOdd:
		d.notes.Add(numberCode, "%s: %s. It was read as a fraction.", m.examplePlace, doubt)
	}
	return nil
}
