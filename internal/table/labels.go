package table

import (
	"fmt"
	"maps"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// labels gives the text that Stata, SPSS or SEER*Stat shows for some of a column's codes.
type labels map[float64]string

// chooseLabels decides whether the analysis speaks of a column by its labels or its
// codes. Declared levels show which. With none the codes are used, as Stata's
// regressions use them, unless every label is itself a number.
func (r *columnReader) chooseLabels(all labels, l *layout) error {
	r.relabel, r.unusedLabels = nil, nil
	if len(all) == 0 {
		return nil
	}
	// The declared levels that some label matches, and those that some code matches.
	byLabel, byCode := map[int]bool{}, map[int]bool{}
	numeric := true // every label is a number
	agree := true   // and equals its code
	for code, label := range all {
		x, isNumber := spelling.ParseNumber(label)
		byLabel[spelling.FindLevel(r.Levels, label)] = true
		byCode[spelling.FindLevel(r.Levels, spelling.FormatNumber(code))] = true
		if !r.isMissing(label, false, &dialect{layout: &layout{}}) {
			numeric = numeric && isNumber
			agree = agree && isNumber && x == code
		}
	}
	delete(byLabel, -1)
	delete(byCode, -1)
	useLabels := len(byLabel) > len(byCode) || r.Levels == nil && numeric
	switch {
	case agree:
	case numeric && len(byLabel) > 0 && len(byLabel) == len(byCode):
		return fmt.Errorf("the levels of column %q could be its codes or its value labels, which differ (%s); drop the labels, or decode the column", r.header(), all)
	case r.Levels == nil && numeric:
		l.notes.AddAs(result.Note, layoutCode, "%s: the value labels of column %q are numbers, and were used in place of its codes (%s).", l.path, r.header(), all)
	case useLabels:
		l.guess("column %q is read by its value labels (%s)", r.header(), all)
	default:
		l.guess("column %q is read by its codes (%s)", r.header(), all)
	}

	r.setRelabelling(all, useLabels)
	if !useLabels {
		r.Codings = append(r.Codings, Coding{File: l.path, all: maps.Clone(r.unusedLabels), seen: labels{}})
	}
	return nil
}

// setRelabelling records what each labelled code is read as.
func (r *columnReader) setRelabelling(all labels, useLabels bool) {
	r.relabel = map[float64]cell{}
	r.unusedLabels = labels{}
	for code, label := range all {
		declaredMissing := slices.Contains(r.missingNumbers, code) || spelling.FindLevel(r.Missing, label) >= 0
		blank := label == seerBlank && spelling.FindLevel(r.Levels, label) < 0
		switch {
		case declaredMissing || blank:
			r.relabel[code] = numberCell(absent)
		case useLabels:
			r.relabel[code] = cell{text: []byte(label), quoted: true}
		default:
			r.unusedLabels[code] = label
		}
	}
}

func (r *columnReader) hasLabels() bool { return r.relabel != nil || r.reword != nil }

// labelled replaces a code as chooseLabels decided, and remembers the labels that it passed over.
func (r *columnReader) labelled(c cell) cell {
	if replacement, ok := r.reworded(c); ok {
		return replacement
	}
	code, isNumber := numberIn(c)
	if !isNumber {
		return c
	}
	if replacement, ok := r.relabel[code]; ok {
		return replacement
	}
	if label, ok := r.unusedLabels[code]; ok {
		r.Codings[len(r.Codings)-1].seen[code] = label
		if r.Levels == nil {
			r.Labels[code] = label
		}
		delete(r.unusedLabels, code)
	}
	return c
}

// noteLabels warns of codes that may not be quantities. 0 and 1 mean the same either way.
func (r *columnReader) noteLabels(s *Summary) {
	switch {
	case !slices.ContainsFunc(slices.Collect(maps.Keys(r.Labels)), func(code float64) bool { return code != 0 && code != 1 }):
	case r.Categorical:
		s.Notes.AddAs(result.Note, layoutCode, "%s: the levels of column %q are its codes (%s); if one means no value list it under `missing`.", s.Name(), r.header(), labels(r.Labels))
	default:
		s.Notes.Add(layoutCode, "%s: column %q was read by its codes, though it has value labels (%s); if they are categories list them under `factors`, and if one means no value list it under `missing`.",
			s.Name(), r.header(), labels(r.Labels))
	}
}

func (l labels) String() string {
	var pairs []string
	for _, code := range slices.Sorted(maps.Keys(l)) {
		pairs = append(pairs, spelling.FormatNumber(code)+" = "+l[code])
	}
	return invalid.List(pairs)
}
