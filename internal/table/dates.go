package table

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// A date outside these is a code or a slip, and is refused.
var (
	earliestDate = spelling.DayOf(1500, 1, 1)
	endOfDates   = spelling.DayOf(2200, 1, 1)
)

// dateState is what a column's reader knows of its dates.
type dateState struct {
	order spelling.Order
	// orderEvidence says, for a message, what settled the order.
	orderEvidence string
	orderInferred bool
	missingDates  []spelling.Date
	// storedDates and typedInDates say which the current file has had: dates in its own
	// calendar, and text such as 13/04/2020.
	storedDates, typedInDates bool
	// periods is set if any value was a week, month, quarter or half-year.
	periods bool
}

// errOrderUnknown asks the table's reader to settle the column's order, and try the cell again.
var errOrderUnknown = errors.New("the order of day and month is not known")

func isDate(text string) bool {
	_, ok := spelling.ScanDate([]byte(text))
	return ok
}

func trimmedText(c cell) string {
	return strings.TrimSpace(spelling.Normalize(string(asText(c).text)))
}

// storedDate reads a date of a binary format. `missing` and `factors` may give
// either the date, or the number that the file holds.
func (r *columnReader) storedDate(c *cell, d *dialect) (float64, error) {
	if math.IsNaN(c.number) || slices.Contains(r.missingNumbers, c.number) {
		return absent, nil
	}
	if r.Kind == Declared && spelling.FindLevel(r.Levels, spelling.FormatNumber(c.number)) >= 0 {
		return r.typedValue(c.number, d)
	}
	days, err := c.calendar.days(c.number)
	if err != nil {
		return 0, fmt.Errorf("column %q has the value %v, but %w", r.header(), c.number, err)
	}
	if missing, err := r.isMissingDate(days); missing || err != nil {
		return absent, err
	}
	switch r.Kind {
	case Declared:
		return r.levelOfDate(days, d)
	case Numbers, Words:
		return 0, r.strayDate(spelling.FormatDate(days))
	case Empty:
		r.Kind = Dates
	}
	r.storedDates = true
	r.periods = r.periods || c.calendar.isPeriod()
	return days, r.checkDate(days)
}

// levelOfDate finds the declared level that spells a stored date.
func (r *columnReader) levelOfDate(days float64, d *dialect) (float64, error) {
	for k, level := range r.Levels {
		date, isDate := spelling.ScanDate([]byte(level))
		if x, ok := date.Days(r.order); isDate && ok && x == days {
			return r.levelValues[k], nil
		}
	}
	return r.level(spelling.FormatDate(days), false, d)
}

// writtenDate reads a cell that the file does not mark as a date, in a column of dates.
func (r *columnReader) writtenDate(c *cell, d *dialect) (float64, error) {
	date, isDate := spelling.ScanDate(c.text)
	if !isDate || date.ShortYear || !date.Exists() || slices.Contains(r.Missing, string(c.text)) {
		text := trimmedText(*c)
		if r.isMissing(text, c.quoted, d) {
			return absent, nil
		}
		date, isDate = spelling.ScanDate([]byte(text))
		if !isDate || date.ShortYear || !date.Exists() {
			return 0, r.unreadableDate(text)
		}
	}
	if r.isMissingInAnyOrder(date) {
		return absent, nil
	}
	days, ok := date.Days(r.order)
	switch {
	case r.order == spelling.UnknownOrder && (!ok || date.Shows() != spelling.UnknownOrder):
		return 0, errOrderUnknown
	case !ok:
		return 0, r.contraryOrder(trimmedText(*c), date.Shows())
	}
	if missing, err := r.isMissingDate(days); missing || err != nil {
		return absent, err
	}
	r.typedInDates = r.typedInDates || date.NeedsOrder
	return days, r.checkDate(days)
}

// isMissingInAnyOrder reports whether a date can mean only one day, which is listed as missing.
func (r *columnReader) isMissingInAnyOrder(date spelling.Date) bool {
	days, ok := date.Days(spelling.UnknownOrder)
	return ok && slices.ContainsFunc(r.missingDates, func(code spelling.Date) bool {
		return fallsOn(days, code, spelling.UnknownOrder)
	})
}

// isMissingDate reports whether `missing` lists a date, however it spells it.
func (r *columnReader) isMissingDate(days float64) (bool, error) {
	for _, code := range r.missingDates {
		switch {
		case fallsOn(days, code, spelling.UnknownOrder), fallsOn(days, code, r.order):
			return true, nil
		case r.order == spelling.UnknownOrder && (fallsOn(days, code, spelling.DayFirst) || fallsOn(days, code, spelling.MonthFirst)):
			return false, fmt.Errorf("column %q has %s, which a code under `missing` may or may not mean: write that code as year-month-day",
				r.header(), spelling.FormatDate(days))
		}
	}
	return false, nil
}

// fallsOn reports whether days is the code's moment, or any time on the code's day.
func fallsOn(days float64, code spelling.Date, order spelling.Order) bool {
	x, ok := code.Days(order)
	return ok && (days == x || math.Floor(days) == x)
}

func (r *columnReader) checkDate(days float64) error {
	switch {
	case !(earliestDate <= days && days < endOfDates):
		text := spelling.FormatDate(math.Floor(days))
		if !isDate(text) {
			return fmt.Errorf("column %q is formatted as dates, but this cell is far outside the calendar: correct it or the column's format, or list the number that it holds under `missing`", r.header())
		}
		return fmt.Errorf("column %q has the date %s, which is a code or a slip: %s", r.header(), text, r.correctOrDeclare(text))
	case r.storedDates && r.typedInDates:
		return fmt.Errorf("column %q has both true dates and text such as 13/04/2020. A spreadsheet does that when it takes days for months, so the true dates may be wrong: import the column again as text, or in the right order",
			r.header())
	}
	return nil
}

func (r *columnReader) correctOrDeclare(text string) string {
	return fmt.Sprintf("correct it, or if it means no value add `missing: {%s: [%q]}` to the analysis", r.Name, invalid.Clip(text))
}

func (r *columnReader) unreadableDate(text string) error {
	const orFactor = "if the column is a factor, list its levels under `factors`"
	date, isDate := spelling.ScanDate([]byte(text))
	switch {
	case isErrorCell(text):
		return r.refuseErrorCell(text)
	case !isDate:
		return fmt.Errorf("column %q holds dates, but this cell is %q, which is not a whole date such as 2020-04-03: %s; %s",
			r.header(), invalid.Clip(text), r.correctOrDeclare(text), orFactor)
	case date.ShortYear:
		return fmt.Errorf("column %q has %q, whose year has two digits and could be in any century: save the table with years of four digits; %s",
			r.header(), invalid.Clip(text), orFactor)
	}
	return fmt.Errorf("column %q has %q, and there is no such date: %s", r.header(), invalid.Clip(text), r.correctOrDeclare(text))
}

// strayDate is the error for a date in a column of numbers or words.
func (r *columnReader) strayDate(text string) error {
	if r.Kind == Words {
		return fmt.Errorf("column %q holds words (%s), but this cell is the date %s: if the words mean no value list them under `missing`, and if the column is a factor list its levels under `factors`",
			r.header(), invalid.List(r.Words), invalid.Clip(text))
	}
	return fmt.Errorf("column %q holds numbers, but this cell is the date %s: give the whole column one format, or list what means no value under `missing`", r.header(), text)
}

// noteDates warns of what may have been misread, once the whole table has been seen.
func (r *columnReader) noteDates(s *Summary) {
	if r.Kind == Numbers && isPackedDate(r.Min) && isPackedDate(r.Max) {
		s.Notes.Add(layoutCode, "%s: column %q was read as plain numbers, though %.0f looks like a date; if it is one, write it as year-month-day, since such numbers cannot be subtracted.",
			s.Name(), r.header(), r.Min)
	}
	if r.Kind != Dates || r.IsEmpty() {
		return
	}
	if r.periods {
		s.Notes.AddAs(result.Note, layoutCode, "%s: column %q holds weeks, months, quarters or half-years, and each was read as the date of its first day, so a difference is in days.", s.Name(), r.header())
	}
	for _, days := range slices.Compact([]float64{math.Floor(r.Min), math.Floor(r.Max)}) {
		if mayBePlaceholder(days) {
			s.Notes.Add(layoutCode, "%s: the dates of column %q reach %s, which may stand for an unknown date; if it does, add `missing: {%s: [%[3]s]}` to the analysis.",
				s.Name(), r.header(), spelling.FormatDate(days), r.Name)
		}
	}
}

// mayBePlaceholder is true of the day that some program shows for 0, and of the extremes that databases use.
func mayBePlaceholder(days float64) bool {
	isOrigin := days == 0 || days == origin1960 || days == origin1904
	return isOrigin || days <= spelling.DayOf(1900, 1, 1) || days >= spelling.DayOf(2099, 1, 1)
}

// isPackedDate reports whether a number looks like 20200403.
func isPackedDate(x float64) bool {
	if x < 1850_01_01 || x > 2099_12_31 || x != math.Floor(x) {
		return false
	}
	digits := int(x)
	return !math.IsNaN(spelling.DayOf(digits/10000, digits/100%100, digits%100))
}
