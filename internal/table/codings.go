package table

import (
	"maps"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/spelling"
)

// Coding is what the codes of one column mean in one file.
type Coding struct {
	File string
	// all has every label but those that mean no value, and seen those of the codes that some row has.
	all, seen labels
}

func (c Coding) String() string { return c.all.String() }

// Equal reports whether the files have the same labels, and rows of the same codes.
func (c Coding) Equal(other Coding) bool {
	return maps.Equal(c.all, other.all) && maps.Equal(c.seen, other.seen)
}

// Labels lists the labels that some row has, in the order of their codes.
func (c Coding) Labels() (list []string) {
	for _, code := range slices.Sorted(maps.Keys(c.seen)) {
		list = append(list, c.seen[code])
	}
	return list
}

// Contradicts reports whether the files give one label different codes, so that
// to pool their rows by code would mix two meanings, or split one.
func (c Coding) Contradicts(other Coding) bool { return c.movesIn(other) || other.movesIn(c) }

func (c Coding) movesIn(other Coding) bool {
	theirs := map[string][]float64{}
	for code, label := range other.all {
		theirs[meaning(code, label)] = append(theirs[meaning(code, label)], code)
	}
	occurs := func(code float64) bool { return other.seen[code] != "" }
	for code, label := range c.seen {
		codes := theirs[meaning(code, label)]
		if codes != nil && !slices.Contains(codes, code) && (occurs(code) || slices.ContainsFunc(codes, occurs)) {
			return true
		}
	}
	return false
}

// Differs reports whether some code is in both files with labels that are worded differently.
func (c Coding) Differs(other Coding) bool {
	for code, label := range c.seen {
		if theirs, ok := other.seen[code]; ok && meaning(code, label) != meaning(code, theirs) {
			return true
		}
	}
	return false
}

// meaning is a label without its case and spacing, or the code that Stata's numlabel puts before it.
func meaning(code float64, label string) string {
	return spelling.Fold(strings.TrimPrefix(label, spelling.FormatNumber(code)+". "))
}
