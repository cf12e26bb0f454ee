package table

import (
	"errors"
	"math"
	"regexp"
	"strings"
	"sync"

	"github.com/bdfusion/bdf/internal/spelling"
)

// calendar says how a binary format counts a date: in what unit, and from when.
type calendar uint8

const (
	notADate calendar = iota
	daysFrom1970
	millisecondsFrom1970
	daysFrom1960
	secondsFrom1960
	millisecondsFrom1960
	leapMillisecondsFrom1960 // Stata's %tC, which counts leap seconds
	weeksFrom1960
	monthsFrom1960
	quartersFrom1960
	halfYearsFrom1960
	businessDays
	excel1900
	excel1904
	secondsFrom1582
)

// The days from which formats count, as days since 1970-01-01.
var (
	origin1960 = spelling.DayOf(1960, 1, 1)
	origin1904 = spelling.DayOf(1904, 1, 1)
	// It is the eve of the Gregorian calendar.
	origin1582 = spelling.DayOf(1582, 10, 14)
	// It is two days before 1900, since Excel begins at 1 and takes 1900 for a leap year.
	origin1900 = spelling.DayOf(1899, 12, 30)
)

// storedCell holds a number of a binary format, which its calendar may make a date.
func storedCell(x float64, c calendar) cell { return cell{number: x, typed: true, calendar: c} }

// days converts a stored number to days since 1970-01-01. A week, month,
// quarter or half-year becomes its first day.
func (c calendar) days(x float64) (float64, error) {
	const day = spelling.MillisecondsInDay
	switch c {
	case daysFrom1970:
		return x, nil
	case millisecondsFrom1970:
		return daysAfter(0, x), nil
	case daysFrom1960:
		return daysAfter(origin1960, x*day), nil
	case secondsFrom1960:
		return daysAfter(origin1960, x*1000), nil
	case secondsFrom1582:
		return daysAfter(origin1582, x*1000), nil
	case millisecondsFrom1960:
		return daysAfter(origin1960, x), nil
	case leapMillisecondsFrom1960:
		return daysAfter(origin1960, withoutLeapSeconds(x)), nil
	case weeksFrom1960:
		year, week := periodOfYear(x, 52) // Stata's weeks begin anew on 1 January
		return spelling.DayOf(year, 1, 1) + float64(7*week), nil
	case monthsFrom1960:
		return firstDayOfPeriod(x, 12), nil
	case quartersFrom1960:
		return firstDayOfPeriod(x, 4), nil
	case halfYearsFrom1960:
		return firstDayOfPeriod(x, 2), nil
	case excel1900:
		return fromExcel1900(x)
	case excel1904:
		return daysAfter(origin1904, x*day), nil
	}
	return 0, errors.New("it counts the days of a business calendar, which the file does not hold: in Stata, convert it with dofb() and give it the format %td")
}

// isPeriod reports whether the unit is longer than a day.
func (c calendar) isPeriod() bool {
	return c == weeksFrom1960 || c == monthsFrom1960 || c == quartersFrom1960 || c == halfYearsFrom1960
}

func daysAfter(origin, milliseconds float64) float64 {
	return (origin*spelling.MillisecondsInDay + math.Round(milliseconds)) / spelling.MillisecondsInDay
}

// periodOfYear splits a count of periods from 1960. The year's first period is 0.
func periodOfYear(x, perYear float64) (year, period int) {
	const farBeyondAnyDate = 1e7
	x = math.Floor(max(-farBeyondAnyDate, min(x, farBeyondAnyDate)))
	years := math.Floor(x / perYear)
	return 1960 + int(years), int(x - years*perYear)
}

func firstDayOfPeriod(x float64, perYear int) float64 {
	year, period := periodOfYear(x, float64(perYear))
	return spelling.DayOf(year, 1+period*12/perYear, 1)
}

func fromExcel1900(serial float64) (float64, error) {
	const falseLeapDay = 60
	switch {
	case math.Floor(serial) == falseLeapDay:
		return 0, errors.New("it is 29 February 1900, which only Excel's calendar has: correct it, or list 60 under `missing`")
	case 1 <= serial && serial < falseLeapDay:
		serial++
	}
	return daysAfter(origin1900, serial*spelling.MillisecondsInDay), nil
}

// leapSeconds lists the months that began just after one.
var leapSeconds = []struct{ year, month int }{
	{1972, 7}, {1973, 1}, {1974, 1}, {1975, 1}, {1976, 1}, {1977, 1}, {1978, 1}, {1979, 1}, {1980, 1},
	{1981, 7}, {1982, 7}, {1983, 7}, {1985, 7}, {1988, 1}, {1990, 1}, {1991, 1}, {1992, 7}, {1993, 7},
	{1994, 7}, {1996, 1}, {1997, 7}, {1999, 1}, {2006, 1}, {2009, 1}, {2012, 7}, {2015, 7}, {2017, 1},
}

// withoutLeapSeconds turns Stata's %tC into %tc. A leap second repeats the one before it.
func withoutLeapSeconds(milliseconds float64) float64 {
	for _, leap := range leapSeconds {
		midnight := (spelling.DayOf(leap.year, leap.month, 1) - origin1960) * spelling.MillisecondsInDay
		if milliseconds < midnight {
			break
		}
		milliseconds -= 1000
	}
	return milliseconds
}

// stataCalendars is by the start of a display format. A year, %ty, is a plain number.
var stataCalendars = map[string]calendar{
	"%d": daysFrom1960, "%td": daysFrom1960, "%tc": millisecondsFrom1960, "%tC": leapMillisecondsFrom1960,
	"%tw": weeksFrom1960, "%tm": monthsFrom1960, "%tq": quartersFrom1960, "%th": halfYearsFrom1960, "%tb": businessDays,
}

var stataDateFormat = regexp.MustCompile(`^%-?(d|t.)`)

func stataCalendar(format string) calendar {
	return stataCalendars[strings.Replace(stataDateFormat.FindString(format), "-", "", 1)]
}

// SAS's formats of dates and of date-times, each with any width.
var (
	sasDateFormat = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^(DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|MONNAME|MONTH|MONYY|NENGO|QTRR?|YEAR|YYMON|` +
			`(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WEEK(DAY|[UVW])|(WEEK|WORD)DAT[EX]|(B|E|IS)8601DA|` +
			`NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX))[0-9.]*$`)
	})
	sasDateTimeFormat = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)|` +
			`NLDATM[A-Z]*|[A-Z]{3}DFDT)[0-9.]*$`)
	})
)

func sasCalendar(format string) calendar {
	format = strings.ToUpper(format)
	switch {
	case sasDateFormat().MatchString(format):
		return daysFrom1960
	case sasDateTimeFormat().MatchString(format):
		return secondsFrom1960
	}
	return notADate
}

// spssCalendar takes the type of a print format. A time, a duration, a weekday or a month alone is a plain number.
func spssCalendar(format int64) calendar {
	const date, datetime, adate, jdate, moyr, qyr, wkyr, edate, sdate, ymdhms = 20, 22, 23, 24, 28, 29, 30, 38, 39, 41
	switch format {
	case date, datetime, adate, jdate, moyr, qyr, wkyr, edate, sdate, ymdhms:
		return secondsFrom1582
	}
	return notADate
}
