package table

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// absent is what a column reader gives for a missing value.
var absent = math.NaN()

// columnReader turns one column's cells into numbers.
type columnReader struct {
	Column
	*ColumnSummary
	index          int // in the current file
	levelValues    []float64
	missingNumbers []float64
	// known remembers what each spelling of a word or level meant.
	known map[string]float64
	// knownNumbers does the same for typed numbers.
	knownNumbers map[float64]float64
	// relabel replaces some of the current file's codes, and unusedLabels has those of the rest.
	relabel      map[float64]cell
	unusedLabels labels
	// reword replaces codes that are words.
	reword map[string]cell
	// plain is set while each number in the column stands for itself.
	plain bool
	// weighs is set for a column of counts or of a design, which cannot be a factor.
	weighs bool
	// counts is set for the first of those.
	counts bool
	// These keep a guess from being worded for every cell.
	lastMissing    string
	matchedLoosely bool
	// keptBytes is the memory of its words, spellings and labels.
	keptBytes int
	marks     markState
	memory    remembered
	codeState
	dateState
}

func newColumnReader(c Column, summary *ColumnSummary) *columnReader {
	r := &columnReader{Column: c, ColumnSummary: summary, known: map[string]float64{}, knownNumbers: map[float64]float64{}}
	r.Labels = map[float64]string{}
	r.spellings = map[float64]string{}
	if c.Verbatim {
		r.Kind = Words
	}
	if c.Levels != nil {
		r.Kind = Declared
		r.levelValues = spelling.LevelValues(c.Levels)
	}
	for _, code := range c.Missing {
		if x, ok := spelling.ParseNumber(code); ok {
			r.missingNumbers = append(r.missingNumbers, x)
		}
		if date, ok := spelling.ScanDate([]byte(code)); ok {
			r.missingDates = append(r.missingDates, date)
		}
	}
	return r
}

// value returns the cell's stored value, or absent.
func (r *columnReader) value(c *cell, d *dialect) (float64, error) {
	if r.hasLabels() {
		replaced := r.labelled(*c)
		c = &replaced
	}
	switch {
	case !c.typed:
		return r.textValue(c, d)
	case c.calendar != notADate:
		return r.storedDate(c, d)
	}
	return r.typedValue(c.number, d)
}

// typedValue reads a binary number as if it were its shortest decimal text, so that all formats agree.
func (r *columnReader) typedValue(x float64, d *dialect) (float64, error) {
	if math.IsNaN(x) || r.Kind == Numbers && r.missingNumbers == nil && !math.IsInf(x, 0) {
		return x + 0, nil // adding 0 turns -0 into 0
	}
	if value, ok := r.knownNumbers[x]; ok {
		return value, nil
	}
	// The text is ours, so it must teach nothing of the file's marks.
	marks := r.marks
	r.marks = markState{certain: true}
	value, err := r.textValue(new(asText(numberCell(x))), &dialect{layout: d.layout, mark: '.'})
	r.marks = marks
	if err == nil && len(r.knownNumbers) < 10*frame.MaxLevels {
		r.knownNumbers[x] = value
		r.keep(0)
	}
	return value, err
}

// asText turns a typed number into text.
func asText(c cell) cell {
	if !c.typed {
		return c
	}
	return cell{text: []byte(spelling.FormatNumber(c.number))}
}

func (r *columnReader) textValue(c *cell, d *dialect) (float64, error) {
	if r.Kind == Numbers {
		if x, mark, ok := spelling.ScanNumber(c.text); ok && r.takesAsWritten(mark, d) {
			return x, r.seeNumber(c.text, x, mark, d)
		}
	} else if r.Kind == Dates {
		return r.writtenDate(c, d)
	} else if x, ok := r.known[string(c.text)]; ok {
		return x, nil
	}

	text := trimmedText(*c)
	if r.isMissing(text, c.quoted, d) {
		r.seeMissing(text, d)
		return absent, nil
	}
	if err := r.refuseErrorCell(text); err != nil {
		return 0, err
	}
	switch r.Kind {
	case Empty:
		r.Kind = r.kindOf(text, d)
		return r.textValue(c, d)
	case Numbers:
		return r.number(text, d)
	}
	x, err := r.level(text, holdsNumber(cell{text: []byte(text)}), d)
	if err == nil && len(r.known) < 10*frame.MaxLevels && !meansMissing([]byte(text)) {
		r.known[string(c.text)] = x
		r.keep(len(c.text))
	}
	if !utf8.Valid(c.text) {
		d.guess(legacyEncoding)
	}
	return x, err
}

// takesAsWritten reports whether a number with this mark needs no closer look.
func (r *columnReader) takesAsWritten(mark byte, d *dialect) bool {
	return r.missingNumbers == nil && (mark == 0 || mark == d.mark && (d.declared || !r.marks.countsGroup))
}

// number reads text that is not missing, in a column of Numbers.
func (r *columnReader) number(text string, d *dialect) (float64, error) {
	x, mark, isNumber := spelling.ScanNumber([]byte(text))
	whole, isGrouped := r.ungrouped(text, d)
	_, isPair := codePair([]byte(text))
	switch {
	case isGrouped:
		x = whole
	case r.Categorical && (!isNumber && !isDate(text) || isPair && d.mark == '.'):
		return 0, &CodesError{Name: r.Name}
	case !isNumber:
		return 0, r.notANumber(text)
	case isPair && d.mark == '.':
		return 0, fmt.Errorf("in column %q, %s has ',' where the file's decimal mark is '.': use one mark throughout; %s", r.header(), text, r.ifListOfCodes())
	default:
		if err := d.accept(text, mark); err != nil {
			return 0, fmt.Errorf("in column %q, %w", r.header(), err)
		}
	}
	if slices.Contains(r.missingNumbers, x) {
		return absent, nil
	}
	if isGrouped {
		return x, nil
	}
	return x, r.seeNumber([]byte(text), x, mark, d)
}

// seeMissing tells how the file spells a missing value, where the analysis did not.
func (r *columnReader) seeMissing(text string, d *dialect) {
	if text != "" && text != r.lastMissing && meansMissing([]byte(text)) {
		r.lastMissing = text
		d.guess("%q means no value", text)
	}
}

// kindOf takes the text of a cell that is not missing.
func (r *columnReader) kindOf(text string, d *dialect) Kind {
	if _, _, isNumber := spelling.ScanNumber([]byte(text)); isNumber {
		return Numbers
	}
	if _, isGrouped := spelling.ScanGrouped(text, d.mark); isGrouped && d.declared {
		return Numbers
	}
	if isDate(text) {
		return Dates
	}
	return Words
}

func (r *columnReader) isMissing(text string, quoted bool, d *dialect) bool {
	if spelling.FindLevel(r.Missing, text) >= 0 {
		return true
	}
	if !meansMissing([]byte(text)) {
		return false
	}
	// R writes the word NA in quotes and a missing value bare.
	switch r.Kind {
	case Words:
		return !quoted || text != "NA"
	case Declared:
		return !slices.Contains(r.Levels, text) || !quoted && d.quotesText && text == "NA"
	default:
		return true
	}
}

func (r *columnReader) level(text string, isNumber bool, d *dialect) (float64, error) {
	if r.Kind == Declared {
		at := spelling.FindLevel(r.Levels, text)
		if at < 0 && isNumber && d.separator != ',' {
			at = spelling.FindLevel(r.Levels, strings.Replace(text, ",", ".", 1))
		}
		if at < 0 {
			return 0, fmt.Errorf("column %q has %q, which is not one of its levels (%s): correct it, or add it under `factors` or `missing`",
				r.header(), invalid.Clip(text), invalid.List(r.Levels))
		}
		return r.levelValues[at], r.matchLevel(text, at, isNumber, d)
	}

	at := spelling.FindLevel(r.Words, text)
	if isNumber {
		at = slices.Index(r.Words, text)
	}
	switch {
	case isNumber && r.Categorical && !r.Verbatim:
		return 0, &CodesError{Name: r.Name}
	case isNumber && !r.Verbatim && slices.ContainsFunc(r.Words, bound.MatchString):
		return 0, r.notANumber(r.Words[slices.IndexFunc(r.Words, bound.MatchString)])
	case isNumber && !r.Verbatim:
		return 0, fmt.Errorf("column %q holds words (%s), but this cell is the number %s: if the words mean no value list them under `missing`, and if the column is a factor list its levels under `factors`",
			r.header(), invalid.List(r.Words), text)
	case isDate(text) && !r.Verbatim:
		return 0, r.strayDate(text)
	case at >= 0 && r.Words[at] != text && !isLogical(text):
		return 0, fmt.Errorf("column %q has both %q and %q: spell them alike, or list its levels under `factors` to say whether they differ",
			r.header(), r.Words[at], invalid.Clip(text))
	case at >= 0:
		return float64(at), nil
	case d.row != nil && spelling.Fold(text) == spelling.Fold(r.Found) && d.repeatsHeader(d.row):
		return 0, errRepeatedHeader
	case len(r.Words) == frame.MaxLevels:
		return 0, fmt.Errorf("column %q has more than the limit of %d different words: group them, or make the column numeric", r.header(), frame.MaxLevels)
	}
	r.Words = append(r.Words, text)
	r.keep(len(text))
	return float64(len(r.Words) - 1), nil
}

func isLogical(word string) bool {
	return strings.EqualFold(word, "TRUE") || strings.EqualFold(word, "FALSE")
}

// sniff settles an undeclared column's kind by the majority of its first cells,
// so that an error blames the odd one out, and looks for the decimal mark.
func (r *columnReader) sniff(sample []record, d *dialect) {
	r.marks, r.memory, r.lastMissing = markState{}, remembered{}, ""
	r.sniffCodes(sample, d)
	if r.counts {
		r.sniffCounts(sample, d)
	}
	if r.Kind == Declared || r.Verbatim {
		return
	}
	count := map[Kind]int{}
	for _, row := range sample {
		c := r.labelled(row.cells[r.index])
		text := trimmedText(c)
		_, mark, isNumber := spelling.ScanNumber([]byte(text))
		switch {
		case meansMissing([]byte(text)) || isErrorCell(text) || spelling.FindLevel(r.Missing, text) >= 0:
		case c.calendar != notADate:
			count[Dates]++
		case !isNumber:
			count[r.kindOf(text, d)]++
		default:
			count[Numbers]++
			_, isPair := codePair([]byte(text))
			mayBeList := isPair && d.separator != ';' && d.fractions['.'] != nil
			if d.mark == 0 && mark != 0 && !c.typed && !mayBeList && !couldGroupThousands([]byte(text), mark) {
				d.mark = mark
			}
		}
	}
	switch {
	case r.Kind != Empty || len(count) == 0:
	case count[Dates] > 0 && count[Dates] >= count[Numbers]: // words beside dates, such as "alive", are often the majority
		r.Kind = Dates
	case count[Numbers] >= count[Words]:
		r.Kind = Numbers
	default:
		r.Kind = Words
	}
}

// IsEmpty reports whether none of the rows kept has a value, which only an optional column allows.
func (s *ColumnSummary) IsEmpty() bool { return s.Distinct != nil && len(s.Distinct) == 0 }

// Logical reports whether the column holds only TRUE and FALSE.
func (s *ColumnSummary) Logical() bool {
	return s.Kind == Words && len(s.Words) > 0 && !slices.ContainsFunc(s.Words, func(w string) bool { return !isLogical(w) })
}
