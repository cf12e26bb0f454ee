package spelling

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestEachSpellingGivesTheSameMoment(t *testing.T) {
	days := []string{"2006-01-02", "2006/1/2", "2006.01.02", "02Jan2006", "2-Jan-2006", "2 January 2006", "Jan 2, 2006", "January 2 2006", "2006-Jan-02"}
	orders := map[string]Order{"02/01/2006": DayFirst, "2.1.2006": DayFirst, "2. 1. 2006": DayFirst, "1/2/2006": MonthFirst, "01-02-2006": MonthFirst}
	for day := range orders {
		days = append(days, day)
	}
	rapid.Check(t, func(t *rapid.T) {
		milliseconds := rapid.Int64Range(-1e13, 1e13).Draw(t, "milliseconds")
		zone := time.FixedZone("", 1800*rapid.IntRange(-24, 28).Draw(t, "half hours"))
		moment := time.UnixMilli(milliseconds)
		for _, day := range days {
			for _, text := range []string{
				moment.UTC().Format(day + " 15:04:05.999"),
				moment.UTC().Format(day + ", 3:04:05.000000 PM"),
				moment.UTC().Format(day + ":15:04:05.000 MST"),
				moment.In(zone).Format(day + "T15:04:05.999Z07:00"),
				moment.In(zone).Format(day + " 15:04:05.999 -0700"),
			} {
				date, isDate := ScanDate([]byte(text))
				if got, ok := date.Days(orders[day]); !isDate || !ok || got != float64(milliseconds)/864e5 {
					t.Fatalf("%s is %v (%v, %v), want %v", text, got, isDate, ok, float64(milliseconds)/864e5)
				}
			}
		}
	})
}

func TestDatesAreRsDays(t *testing.T) {
	for text, want := range map[string]float64{
		"1970-01-01": 0, "2020-09-01": 18506, "01SEP2020": 18506, "1 Sept. 2020": 18506, "1960-01-01": -3653, "2020-09-01 06:00": 18506.25,
	} {
		if got, ok := ParseDate(text); !ok || got != want {
			t.Errorf("%s is %v, %v; want %v", text, got, ok, want)
		}
	}
}

func TestWhatIsNoDate(t *testing.T) {
	for _, text := range []string{
		"", "2020", "20200403", "2020-04", "01-04", "May", "March 2020", "Mar 20", "1.2.3", "250.01.1", "45-60-75", "2020-04/03", "12020-04-03",
		"2020-04-03x", "2020-04-03 10", "2020-04-03 10:00 EST", "2020-04-03 10:00+2", "3 Aprx 2020", "10.1.2.3",
	} {
		if _, ok := ScanDate([]byte(text)); ok {
			t.Errorf("%q was taken for a date", text)
		}
	}
}

func TestDatesWithoutOneMeaningHaveNoValue(t *testing.T) {
	for _, text := range []string{
		"2021-02-30", "1900-02-29", "0000-00-00", "99/99/9999", "13/13/2020", "03/04/2020", "13/04/20", "03APR20",
		"2020-04-03 24:00", "2020-04-03 10:60", "2020-04-03 13:00 PM",
	} {
		date, isDate := ScanDate([]byte(text))
		if days, ok := date.Days(UnknownOrder); !isDate || ok {
			t.Errorf("%q gives %v, %v, %v", text, isDate, days, ok)
		}
	}
}

func FuzzScanDate(f *testing.F) {
	for _, text := range []string{"2020-04-03T10:00:00.5+02:00", "13/4/2020 1:00 PM", "03APR2020:10:00:00", "Apr 3, 2020", "3.4.20"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		date, isDate := ScanDate([]byte(text))
		if _, _, isNumber := ScanNumber([]byte(text)); isDate && isNumber {
			t.Fatalf("%q is both a date and a number", text)
		}
		for _, order := range []Order{UnknownOrder, DayFirst, MonthFirst} {
			days, ok := date.Days(order)
			if !isDate || !ok || days < DayOf(0, 1, 1) || days >= DayOf(10000, 1, 1) {
				continue
			}
			if again, ok := ParseDate(FormatDate(days)); !ok || math.Float64bits(again) != math.Float64bits(days) {
				t.Errorf("%q is %v, which is spelt %q and read back as %v", text, days, FormatDate(days), again)
			}
		}
	})
}
