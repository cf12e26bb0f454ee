package spelling

import (
	"math"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

func TestNumbersAreCorrectlyRounded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[-+]?[0-9]{1,21}(\.[0-9]{0,21})?([eE][-+]?[0-9]{1,2})?`).Draw(t, "text")
		want, _ := strconv.ParseFloat(text, 64)
		if got, ok := ParseNumber(text); !ok || got != want || got == 0 && math.Signbit(got) {
			t.Fatalf("got %v, %v; want %v", got, ok, want)
		}
	})
}

func TestOnlyFiniteDecimalsAreNumbers(t *testing.T) {
	for _, text := range []string{"", "-", ".", "Inf", "NaN", "0x10", "1_000", "1e999", "1e", "1,5", "1.2.3"} {
		if x, ok := ParseNumber(text); ok {
			t.Errorf("%q was read as %v", text, x)
		}
	}
}

func TestALevelIsFoundOnlyIfOneFits(t *testing.T) {
	levels := []string{"3", "St Ives", "male", "MALE"}
	for text, want := range map[string]int{"3.0": 0, "st  ives": 1, "MALE": 3, "Male": -1, "4": -1} {
		if got := FindLevel(levels, text); got != want {
			t.Errorf("%q is level %d, want %d", text, got, want)
		}
	}
}

func TestOnlyDistinctNumbersStandForThemselves(t *testing.T) {
	for _, c := range []struct {
		levels []string
		want   []float64
	}{
		{[]string{"10", "5"}, []float64{10, 5}},
		{[]string{"10", "other"}, []float64{0, 1}},
		{[]string{"10", "10.0"}, []float64{0, 1}},
	} {
		if got := LevelValues(c.levels); !slices.Equal(got, c.want) {
			t.Errorf("%q stand for %v, want %v", c.levels, got, c.want)
		}
	}
}

func TestEachEncodingDecodesAlike(t *testing.T) {
	for name, content := range map[string]string{
		"byte-order mark": "\ufeffZü",
		"decomposed":      "Zu\u0308",
		"Windows-1252":    "Z\xfc",
		"UTF-16":          "\xff\xfeZ\x00\xfc\x00",
		"UTF-16 unmarked": "\x00Z\x00\xfc",
		"UTF-32":          "\xff\xfe\x00\x00Z\x00\x00\x00\xfc\x00\x00\x00",
	} {
		if got := Decode([]byte(content)); got != "Zü" {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
