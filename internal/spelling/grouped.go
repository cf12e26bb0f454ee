package spelling

import (
	"strings"
	"unicode/utf8"
)

// groupers stand between thousands in some country. The last two are spaces that do not break.
const groupers = ",.'’ \u00a0\u202f"

// ScanGrouped reads a number whose thousands are separated, such as 1,234,567.5 or 1 234.
// mark is the decimal mark, or 0 for a number that must be whole.
func ScanGrouped(text string, mark byte) (x float64, ok bool) {
	whole, fraction := text, ""
	if at := strings.IndexByte(text, mark); at >= 0 && mark != 0 {
		whole, fraction = text[:at], text[at:]
	}
	at := strings.IndexAny(whole, groupers)
	if at < 0 {
		return 0, false
	}
	grouper, _ := utf8.DecodeRuneInString(whole[at:])
	groups := strings.Split(whole, string(grouper))
	first := strings.TrimLeft(groups[0], "+-−")
	if !isDigits(first) || len(first) > 3 || first[0] == '0' || fraction != "" && !isDigits(fraction[1:]) {
		return 0, false
	}
	for _, group := range groups[1:] {
		if len(group) != 3 || !isDigits(group) {
			return 0, false
		}
	}
	x, _, ok = ScanNumber([]byte(strings.Join(groups, "") + fraction))
	return x, ok
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
