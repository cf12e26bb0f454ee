package spelling

import (
	"bytes"
	"strconv"
	"strings"
)

// ParseNumber reads a plain decimal number, such as 12, -.5 or 1e+05.
func ParseNumber(text string) (float64, bool) {
	x, mark, ok := ScanNumber([]byte(text))
	return x, ok && mark != ','
}

var powersOfTen = [...]float64{
	1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
}

// ScanNumber reads a finite number, correctly rounded, and says which decimal
// mark it had, if any.
func ScanNumber(text []byte) (x float64, mark byte, ok bool) {
	i, negative := 0, false
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		i = 1
		negative = text[0] == '-'
	}
	var mantissa uint64
	digits := 0
	whole := -1 // the digits before the mark, if there is one
	for ; i < len(text); i++ {
		if d := text[i] - '0'; d <= 9 {
			mantissa = mantissa*10 + uint64(d)
			digits++
		} else if mark == 0 && (text[i] == '.' || text[i] == ',') {
			mark, whole = text[i], digits
		} else {
			break
		}
	}
	switch {
	case digits == 0: // unless it begins with Unicode's minus sign, it is no number
		if rest, found := bytes.CutPrefix(text, []byte("−")); found && len(rest) > 0 && rest[0] < 0x80 {
			return ScanNumber(append([]byte{'-'}, rest...))
		}
		return 0, 0, false
	case i < len(text) && !isExponent(text[i:]):
		return 0, 0, false
	case i < len(text) || digits >= len(powersOfTen) || mantissa > 1<<53:
		x, err := strconv.ParseFloat(strings.Replace(string(text), ",", ".", 1), 64)
		return x + 0, mark, err == nil // adding 0 turns -0 into 0
	}
	// Both operands are exact, so the quotient is correctly rounded.
	x = float64(mantissa)
	if whole >= 0 {
		x /= powersOfTen[digits-whole]
	}
	if negative && x != 0 {
		x = -x
	}
	return x, mark, true
}

func isExponent(text []byte) bool {
	return text[0]|0x20 == 'e' && len(bytes.Trim(text[1:], "+-0123456789")) == 0
}

// FormatNumber spells x as R does: in fixed notation unless scientific is shorter.
func FormatNumber(x float64) string {
	fixed, scientific := strconv.FormatFloat(x, 'f', -1, 64), strconv.FormatFloat(x, 'e', -1, 64)
	if len(scientific) < len(fixed) {
		return scientific
	}
	return fixed
}
