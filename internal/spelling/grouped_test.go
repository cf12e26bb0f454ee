package spelling

import (
	"strconv"
	"strings"
	"testing"
)

func TestThousandsAreGroupedInThrees(t *testing.T) {
	for text, want := range map[string]float64{
		"1,234": 1234, "-1,234,567.5": -1234567.5, "12'000": 12000, "1\u202f234.25": 1234.25,
		"1234": 0, "1.234": 0, "1,23": 0, "1234,567": 0, "0,123": 0, "1,234 567": 0, "1,234.": 0, "1.5,000": 0, ",123": 0,
	} {
		if x, ok := ScanGrouped(text, '.'); x != want || ok != (want != 0) {
			t.Errorf("%q gives %v, %v", text, x, ok)
		}
	}
}

// FuzzScanNumber holds both readers of numbers to the standard library's.
func FuzzScanNumber(f *testing.F) {
	for _, text := range []string{"12", "-.5", "1e+05", "61,5", "−3", "9007199254740993", "1,234,567.5", "1.234,5", "1 234"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		check := func(x float64, plain string) {
			if want, err := strconv.ParseFloat(strings.NewReplacer("−", "-", ",", ".").Replace(plain), 64); err != nil || x != want {
				t.Errorf("%q is read as %v, want %v, %v", text, x, want, err)
			}
		}
		if x, _, ok := ScanNumber([]byte(text)); ok {
			check(x, text)
		}
		for _, mark := range []byte{0, '.', ','} {
			if x, ok := ScanGrouped(text, mark); ok {
				check(x, strings.Map(func(r rune) rune {
					if r != rune(mark) && strings.ContainsRune(groupers, r) {
						return -1
					}
					return r
				}, text))
			}
		}
		Decode([]byte(text))
	})
}
