package table

import (
	"bytes"
)

// couldGroupThousands reports whether a number's mark might not be decimal, as
// in 1,234 or 12.500.
func couldGroupThousands(text []byte, mark byte) bool {
	whole, fraction, _ := bytes.Cut(bytes.TrimLeft(text, "+-"), []byte{mark})
	return len(whole) >= 1 && len(whole) <= 3 && whole[0] != '0' && len(fraction) == 3 && !bytes.ContainsAny(fraction, "eE")
}

// meansMissing reports whether text is how R, Stata, SAS, SPSS, Excel or SEER*Stat writes
// a missing value.
func meansMissing(text []byte) bool {
	switch string(text) {
	case "", ".", "NA", "NaN", "nan", "#N/A", "#NULL!", "._", seerBlank:
		return true
	}
	// .a to .z, in either case: |0x20 makes an ASCII letter lower case.
	return len(text) == 2 && text[0] == '.' && 'a' <= text[1]|0x20 && text[1]|0x20 <= 'z'
}
