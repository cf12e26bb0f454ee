package table

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// absent is what a column reader gives for a missing value.
var absent = math.NaN()

// dialect is how the current file writes numbers.
type dialect struct {
	*layout
	// mark is the decimal mark, or 0 until a cell has shown it.
	mark byte
}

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
	// plain is set while each number in the column stands for itself.
	plain bool
	// weighs is set for a column of counts or of a design, which cannot be a factor.
	weighs bool
	dateState
}

func newColumnReader(c Column, summary *ColumnSummary) *columnReader {
	r := &columnReader{Column: c, ColumnSummary: summary, known: map[string]float64{}, knownNumbers: map[float64]float64{}}
	r.Labels = map[float64]string{}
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
	if r.relabel != nil {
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
	value, err := r.textValue(new(asText(numberCell(x))), d)
	if err == nil && len(r.knownNumbers) < 10*frame.MaxLevels {
		r.knownNumbers[x] = value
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
		if x, mark, ok := spelling.ScanNumber(c.text); ok && (mark == 0 || mark == d.mark) && r.missingNumbers == nil {
			return x, nil
		}
	} else if r.Kind == Dates {
		return r.writtenDate(c, d)
	} else if x, ok := r.known[string(c.text)]; ok {
		return x, nil
	}

	text := trimmedText(*c)
	if r.isMissing(text, c.quoted, d) {
		return absent, nil
	}
	x, mark, isNumber := spelling.ScanNumber([]byte(text))
	if r.Kind == Empty {
		r.Kind = kindOf(text)
		return r.textValue(c, d)
	}
	if r.Kind == Numbers {
		if !isNumber {
			return 0, r.notANumber(text)
		}
		if err := d.accept(text, mark); err != nil {
			return 0, fmt.Errorf("in column %q, %w", r.header(), err)
		}
		if slices.Contains(r.missingNumbers, x) {
			return absent, nil
		}
		return x, nil
	}

	x, err := r.level(text, isNumber, d)
	if err == nil && len(r.known) < 10*frame.MaxLevels && !meansMissing([]byte(text)) {
		r.known[string(c.text)] = x
	}
	return x, err
}

// kindOf takes the text of a cell that is not missing.
func kindOf(text string) Kind {
	if _, _, isNumber := spelling.ScanNumber([]byte(text)); isNumber {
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

func (r *columnReader) notANumber(text string) error {
	remedy := r.correctOrDeclare(text)
	if !isDate(text) && strings.Trim(text, "0123456789.,'%$€£ +-\u00a0\u202f") == "" && strings.ContainsAny(text, "0123456789") {
		remedy = "write numbers without thousands separators, units or percent signs"
	}
	if !r.weighs {
		remedy += "; if the column is a factor, list its levels under `factors`"
	}
	return fmt.Errorf("column %q holds numbers, but this cell is %q: %s", r.header(), invalid.Clip(text), remedy)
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
		return r.levelValues[at], nil
	}

	at := spelling.FindLevel(r.Words, text)
	switch {
	case isNumber:
		return 0, fmt.Errorf("column %q holds words (%s), but this cell is the number %s: if the words mean no value list them under `missing`, and if the column is a factor list its levels under `factors`",
			r.header(), invalid.List(r.Words), text)
	case isDate(text):
		return 0, r.strayDate(text)
	case at >= 0 && r.Words[at] != text && !isLogical(text):
		return 0, fmt.Errorf("column %q has both %q and %q: spell them alike, or list its levels under `factors` to say whether they differ",
			r.header(), r.Words[at], invalid.Clip(text))
	case at >= 0:
		return float64(at), nil
	case text == r.header():
		return 0, fmt.Errorf("column %q has its own name as a value: remove the repeated header, or list its levels under `factors`", text)
	case len(r.Words) == frame.MaxLevels:
		return 0, fmt.Errorf("column %q has more than the limit of %d different words: group them, or make the column numeric", r.header(), frame.MaxLevels)
	}
	r.Words = append(r.Words, text)
	return float64(len(r.Words) - 1), nil
}

func isLogical(word string) bool {
	return strings.EqualFold(word, "TRUE") || strings.EqualFold(word, "FALSE")
}

// accept checks a number's decimal mark against the file's, or learns it.
func (d *dialect) accept(text string, mark byte) error {
	switch {
	case mark == 0 || mark == d.mark:
		return nil
	case d.mark != 0:
		return fmt.Errorf("%s has %q where the file's decimal mark is %q: use one mark throughout, and no thousands separators", text, mark, d.mark)
	case (mark == ',' || d.separator == ';') && couldGroupThousands([]byte(text), mark):
		return fmt.Errorf("%s could be a fraction or a number of thousands: add `decimal: \"%c\"` to the analysis if it is a fraction, and otherwise remove the separator", text, mark)
	}
	d.mark = mark
	return nil
}

// sniff settles an undeclared column's kind by the majority of its first cells,
// so that an error blames the odd one out, and looks for the decimal mark.
func (r *columnReader) sniff(sample []record, d *dialect) {
	if r.Kind == Declared {
		return
	}
	count := map[Kind]int{}
	for _, row := range sample {
		c := r.labelled(row.cells[r.index])
		text := trimmedText(c)
		_, mark, isNumber := spelling.ScanNumber([]byte(text))
		switch {
		case meansMissing([]byte(text)) || spelling.FindLevel(r.Missing, text) >= 0:
		case c.calendar != notADate:
			count[Dates]++
		case !isNumber:
			count[kindOf(text)]++
		default:
			count[Numbers]++
			if d.mark == 0 && mark != 0 && !couldGroupThousands([]byte(text), mark) {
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

// observe adds a frame's values to the summary. first is set for a table's first frame.
func (s *ColumnSummary) observe(values []float64, first bool) {
	if first {
		s.Distinct = []float64{}
	}
	firstKnown := slices.IndexFunc(values, func(x float64) bool { return !math.IsNaN(x) })
	if firstKnown >= 0 && s.IsEmpty() {
		s.Min = values[firstKnown]
		s.Max = values[firstKnown]
	}
	for _, x := range values {
		if x < s.Min {
			s.Min = x
		} else if x > s.Max {
			s.Max = x
		}
		if s.Distinct == nil || math.IsNaN(x) {
			continue
		}
		if at, found := slices.BinarySearch(s.Distinct, x); !found {
			s.Distinct = slices.Insert(s.Distinct, at, x)
			if len(s.Distinct) > frame.MaxLevels {
				s.Distinct = nil
			}
		}
	}
}

// IsEmpty reports whether none of the rows kept has a value, which only an optional column allows.
func (s *ColumnSummary) IsEmpty() bool { return s.Distinct != nil && len(s.Distinct) == 0 }

// Logical reports whether the column holds only TRUE and FALSE.
func (s *ColumnSummary) Logical() bool {
	return s.Kind == Words && len(s.Words) > 0 && !slices.ContainsFunc(s.Words, func(w string) bool { return !isLogical(w) })
}
