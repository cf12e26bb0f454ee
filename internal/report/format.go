// Package report presents results to people: as text for a terminal, as an HTML
// page, and as tables of draws for other tools.
package report

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Figure writes x with three significant digits, or more if that is needed to
// show a spread of sd. It never rounds a sign away.
func Figure(x, sd float64) string {
	digits := 3.0
	if sd > 0 && x != 0 {
		digits = min(12, max(digits, magnitude(x)-magnitude(sd)+1))
	}
	return significant(x, int(digits))
}

func magnitude(x float64) float64 { return math.Floor(math.Log10(math.Abs(x))) }

func significant(x float64, digits int) string {
	// Round first, since that may carry into the next power of ten.
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'e', digits-1, 64), 64)
	switch {
	case x == 0:
		return "0"
	case magnitude(x) < -6 || magnitude(x) > 9 && !math.IsInf(x, 0):
		return strconv.FormatFloat(x, 'e', digits-1, 64)
	}
	return fixed(x, max(0, digits-1-int(magnitude(x))))
}

// Count writes a whole number with thousands separators.
func Count[T int | int64 | float64](n T) string {
	if x := float64(n); math.IsNaN(x) || math.IsInf(x, 0) {
		return "–"
	}
	digits := strconv.FormatFloat(math.Round(float64(n)), 'f', 0, 64)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func fixed(x float64, decimals int) string {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return "–"
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}

// Plain replaces control characters, so that a file's text cannot drive a terminal.
func Plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return '�'
		}
		return r
	}, text)
}

// Grid lays out rows in columns. alignment has an l or an r for each.
func Grid(alignment string, rows [][]string) string {
	widths := make([]int, len(alignment))
	for _, row := range rows {
		for j, cell := range row {
			widths[j] = max(widths[j], utf8.RuneCountInString(cell))
		}
	}
	var text strings.Builder
	for _, row := range rows {
		cells := make([]string, len(row))
		for j, cell := range row {
			padding := strings.Repeat(" ", widths[j]-utf8.RuneCountInString(cell))
			if alignment[j] == 'r' {
				cells[j] = padding + cell
			} else {
				cells[j] = cell + padding
			}
		}
		text.WriteString(strings.TrimRight("  "+strings.Join(cells, "  "), " ") + "\n")
	}
	return text.String()
}

// unbreakable matches a word. What is to be typed, between backquotes, counts as one if a line can hold it.
var unbreakable = regexp.MustCompile("(?:`[^`\\n]{1,85}`|\\S)+")

// Wrap folds a paragraph, starting its first line with lead and indenting the others to match.
func Wrap(lead, text string) string {
	const width = 100
	indent := strings.Repeat(" ", utf8.RuneCountInString(lead))
	var folded strings.Builder
	line := lead
	for i, word := range unbreakable.FindAllString(text, -1) {
		switch {
		case i == 0:
		case utf8.RuneCountInString(line+word) >= width:
			folded.WriteString(line + "\n")
			line = indent
		default:
			line += " "
		}
		line += word
	}
	return folded.String() + line + "\n"
}

// and joins names as in "a, b and c".
func and(names []string) string {
	if len(names) < 2 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:len(names)-1], ", ") + " and " + names[len(names)-1]
}
