package spelling

import (
	"bytes"
	"math"
	"strings"
)

// ScanDate recognises 2020-04-03, 03/04/2020, 03APR2020 and Apr 3, 2020, with any
// of the usual separators, and with any time of day after them.
func ScanDate(text []byte) (Date, bool) {
	s := dateScanner{rest: text}
	day, ok := s.calendarDay()
	if !ok {
		return Date{}, false
	}
	milliseconds, ok := s.timeOfDay()
	if !ok || len(s.rest) > 0 {
		return Date{}, false
	}
	day.dayFirst = (day.dayFirst*MillisecondsInDay + milliseconds) / MillisecondsInDay
	day.monthFirst = (day.monthFirst*MillisecondsInDay + milliseconds) / MillisecondsInDay
	// With no long year and no reading, as in 45-60-75, nothing suggests a date.
	return day, !day.ShortYear || day.Exists()
}

// dateScanner takes the parts of a date from the front of some text.
type dateScanner struct{ rest []byte }

// field is a run of digits. Its width is 0 if there were none.
type field struct{ value, width int }

func (f field) isShort() bool { return f.width == 1 || f.width == 2 }

func (f field) isYear() bool { return f.width == 2 || f.width == 4 }

func (s *dateScanner) digits() (f field) {
	const widest = 12 // so that the value cannot overflow
	for f.width < min(len(s.rest), widest) && s.rest[f.width]-'0' <= 9 {
		f.value = 10*f.value + int(s.rest[f.width]-'0')
		f.width++
	}
	s.rest = s.rest[f.width:]
	return f
}

// oneOf takes one byte if it is among the choices, and otherwise returns 0.
func (s *dateScanner) oneOf(choices string) byte {
	if len(s.rest) == 0 || strings.IndexByte(choices, s.rest[0]) < 0 {
		return 0
	}
	taken := s.rest[0]
	s.rest = s.rest[1:]
	return taken
}

func (s *dateScanner) skip(choices string) { s.rest = bytes.TrimLeft(s.rest, choices) }

// word takes the given word in either case, if it comes next.
func (s *dateScanner) word(word string) bool {
	if len(s.rest) < len(word) || !strings.EqualFold(string(s.rest[:len(word)]), word) {
		return false
	}
	s.rest = s.rest[len(word):]
	return true
}

var monthNames = [...]string{
	"January", "February", "March", "April", "May", "June", "July", "August", "September", "October", "November", "December",
}

// monthName takes an English month, whole or shortened, and returns its number or 0.
func (s *dateScanner) monthName() int {
	const shortest = 3
	if len(s.rest) == 0 || s.rest[0] < 'A' {
		return 0
	}
	for i, name := range monthNames {
		if !s.word(name[:shortest]) {
			continue
		}
		if !s.word(name[shortest:]) && name == "September" {
			s.word("t")
		}
		return i + 1
	}
	return 0
}

// besideMonthName may stand between the parts of a date whose month is a word.
const besideMonthName = " -/.,"

func (s *dateScanner) calendarDay() (Date, bool) {
	if month := s.monthName(); month != 0 {
		s.skip(besideMonthName)
		day := s.digits()
		s.skip(besideMonthName)
		return dateOf(s.digits(), month, day)
	}
	first := s.digits()
	afterFirst := s.rest
	s.skip(besideMonthName)
	month := s.monthName()
	if month == 0 {
		s.rest = afterFirst
		return s.numericDay(first)
	}
	s.skip(besideMonthName)
	if first.width == 4 {
		return dateOf(first, month, s.digits())
	}
	return dateOf(s.digits(), month, first)
}

// numericDay reads the rest of a date that is three numbers.
func (s *dateScanner) numericDay(first field) (Date, bool) {
	separator := s.oneOf("-/.")
	s.oneOf(" ")
	second := s.digits()
	if separator == 0 || !second.isShort() || s.oneOf("-/.") != separator {
		return Date{}, false
	}
	s.oneOf(" ")
	third := s.digits()
	if first.width == 4 {
		return dateOf(first, second.value, third)
	}
	date, ok := dateOf(third, second.value, first)
	date.monthFirst = DayOf(third.value, first.value, second.value)
	date.NeedsOrder = true
	return date, ok
}

func dateOf(year field, month int, day field) (Date, bool) {
	days := DayOf(year.value, month, day.value)
	return Date{dayFirst: days, monthFirst: days, ShortYear: year.width == 2}, year.isYear() && day.isShort()
}

// Lengths of time, in milliseconds.
const (
	second = 1000
	minute = 60 * second
	hour   = 60 * minute
)

// timeOfDay returns the milliseconds from midnight, in UTC if a zone is given.
// They are NaN for a time that no clock shows.
func (s *dateScanner) timeOfDay() (milliseconds float64, ok bool) {
	if len(s.rest) == 0 {
		return 0, true
	}
	s.oneOf(",")
	if s.oneOf("T :") == 0 {
		return 0, false
	}
	s.skip(" ")
	hours := s.digits()
	s.oneOf(":")
	minutes := s.digits()
	seconds, fraction := field{width: 2}, 0.0
	if s.oneOf(":") != 0 {
		seconds = s.digits()
		fraction = s.fractionOfSecond()
	}
	hourOfDay, hourExists := s.hourOfDay(hours.value)
	offset, ok := s.zoneOffset()
	ok = ok && hours.isShort() && minutes.width == 2 && seconds.width == 2
	if !hourExists || minutes.value > 59 || seconds.value > 60 { // 60 is a leap second
		return math.NaN(), ok
	}
	return float64(hourOfDay*hour+minutes.value*minute+seconds.value*second-offset) + fraction, ok
}

// fractionOfSecond returns whole milliseconds.
func (s *dateScanner) fractionOfSecond() float64 {
	if s.oneOf(".,") == 0 {
		return 0
	}
	fraction := s.digits()
	return math.Round(float64(fraction.value) * second / powersOfTen[fraction.width])
}

// hourOfDay takes any AM or PM, and returns the hour from 0 to 23.
func (s *dateScanner) hourOfDay(written int) (hours int, exists bool) {
	s.skip(" \u202f\u00a0")
	onDial := 1 <= written && written <= 12
	switch {
	case s.word("AM"):
		return written % 12, onDial
	case s.word("PM"):
		return written%12 + 12, onDial
	}
	return written, written < 24
}

// zoneOffset takes any Z, UTC, +02, +0200 or +02:00, and returns its milliseconds ahead of UTC.
func (s *dateScanner) zoneOffset() (offset int, ok bool) {
	s.skip(" ")
	if s.word("Z") || s.word("UTC") || s.word("GMT") || len(s.rest) == 0 {
		return 0, true
	}
	sign := s.oneOf("+-")
	hours, minutes := s.digits(), field{width: 2}
	switch {
	case hours.width == 4:
		minutes.value = hours.value % 100
		hours = field{value: hours.value / 100, width: 2}
	case s.oneOf(":") != 0:
		minutes = s.digits()
	}
	offset = hours.value*hour + minutes.value*minute
	if sign == '-' {
		offset = -offset
	}
	return offset, sign != 0 && hours.width == 2 && minutes.width == 2 && hours.value <= 14 && minutes.value <= 59
}
