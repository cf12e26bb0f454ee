package spelling

import (
	"math"
	"time"
)

// MillisecondsInDay turns a time into a fraction of a day. Every format's times are
// rounded to whole milliseconds first, so that one moment has the same bits in all.
const MillisecondsInDay = 24 * 60 * 60 * 1000

// Order says whether the day or the month comes first in a date such as 03/04/2020.
type Order string

// The orders, as an analysis spells them.
const (
	UnknownOrder Order = ""
	DayFirst     Order = "dmy"
	MonthFirst   Order = "mdy"
)

// Date is a piece of text with the shape of a date, which the calendar may not have.
type Date struct {
	// Each reading is in days since 1970-01-01, or is NaN if there is no such day.
	dayFirst, monthFirst float64
	// NeedsOrder is set if the spelling does not say which number is the month.
	NeedsOrder bool
	// ShortYear is set for a year of two digits. Such a date has no reading.
	ShortYear bool
}

// Days returns the days since 1970-01-01. With an unknown order, ok is false
// unless the date can mean only one day.
func (d Date) Days(order Order) (days float64, ok bool) {
	if order == UnknownOrder {
		order = d.Shows()
	}
	switch {
	case d.ShortYear:
		return 0, false
	case order == DayFirst:
		return d.dayFirst, !math.IsNaN(d.dayFirst)
	case order == MonthFirst:
		return d.monthFirst, !math.IsNaN(d.monthFirst)
	}
	return d.dayFirst, d.dayFirst == d.monthFirst
}

// Exists reports whether the calendar has the date in either order.
func (d Date) Exists() bool { return !math.IsNaN(d.dayFirst) || !math.IsNaN(d.monthFirst) }

// Shows returns the order in which the date exists, if there is just one.
func (d Date) Shows() Order {
	switch {
	case math.IsNaN(d.dayFirst) == math.IsNaN(d.monthFirst):
		return UnknownOrder
	case math.IsNaN(d.monthFirst):
		return DayFirst
	}
	return MonthFirst
}

// ParseDate reads a date whose spelling needs no order, such as 2020-04-03 or 3 Apr 2020.
func ParseDate(text string) (days float64, ok bool) {
	date, ok := ScanDate([]byte(text))
	if !ok || date.NeedsOrder {
		return 0, false
	}
	return date.Days(UnknownOrder)
}

// DayOf returns a day's number, counted from 1970-01-01, or NaN if the calendar does not have it.
func DayOf(year, month, day int) float64 {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if y, m, d := t.Date(); y != year || int(m) != month || d != day {
		return math.NaN()
	}
	return float64(t.UnixMilli() / MillisecondsInDay)
}

// FormatDate spells days since 1970-01-01 as ParseDate reads them, with a time unless
// it is midnight. A number that is beyond the year 9999, or before the year 0, stays a number.
func FormatDate(days float64) string {
	milliseconds := math.Round(days * MillisecondsInDay)
	inRange := days >= DayOf(0, 1, 1) && milliseconds < DayOf(10000, 1, 1)*MillisecondsInDay
	if !inRange {
		return FormatNumber(days)
	}
	t := time.UnixMilli(int64(milliseconds)).UTC()
	if t.UnixMilli()%MillisecondsInDay == 0 {
		return t.Format(time.DateOnly)
	}
	return t.Format(time.DateTime + ".999")
}
