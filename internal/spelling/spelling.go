// Package spelling says what a piece of text means, the same way in every table,
// analysis and prior file: which number or date it is, and which level or column it names.
package spelling

import "strings"

// LevelValues gives the number that stands for each level. Levels that are all
// numbers stand for themselves, so that expressions can use them; others are
// numbered from 0.
func LevelValues(levels []string) []float64 {
	values := make([]float64, len(levels))
	seen := map[float64]bool{}
	numeric := true
	for i, level := range levels {
		x, ok := ParseNumber(level)
		numeric = numeric && ok && !seen[x]
		values[i] = x
		seen[x] = true
	}
	if !numeric {
		for i := range values {
			values[i] = float64(i)
		}
	}
	return values
}

// FindLevel returns the index of the level that text means, or -1. Failing an
// exact match, 3.0 means 3 and Male means male, if only one level fits.
func FindLevel(levels []string, text string) int {
	x, isNumber := ParseNumber(text)
	return find(levels, text, func(level string) bool {
		y, ok := ParseNumber(level)
		return isNumber && ok && x == y || Fold(level) == Fold(text)
	})
}

// FindColumn returns the index of the header that name means, or -1. Failing an
// exact match it ignores case and spacing, if only one header fits.
func FindColumn(header []string, name string) int {
	folded := Fold(name)
	return find(header, name, func(h string) bool { return Fold(h) == folded })
}

func find(list []string, text string, resembles func(string) bool) int {
	found, count := -1, 0
	for i, item := range list {
		if item == text {
			return i
		}
		if resembles(item) {
			found = i
			count++
		}
	}
	if count > 1 {
		return -1
	}
	return found
}

// Fold removes the differences of case, spacing and encoding.
func Fold(text string) string {
	return strings.ToLower(strings.Join(strings.Fields(Normalize(text)), " "))
}
