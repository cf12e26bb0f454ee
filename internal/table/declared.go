package table

import (
	"maps"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// This file handles what only SPSS declares of a column: labels for words, missing codes, and weights.

// wordLabels gives the text that SPSS shows for some codes of a column of text, such as M and F.
type wordLabels map[string]string

// chooseWordLabels reads the column by its labels if more of the declared levels are labels than
// codes. Either way, `missing` may list a code or a label.
func (r *columnReader) chooseWordLabels(all wordLabels, l *layout) {
	r.reword = nil
	if len(all) == 0 {
		return
	}
	byLabel, byCode := map[int]bool{}, map[int]bool{}
	for code, label := range all {
		byLabel[spelling.FindLevel(r.Levels, label)] = true
		byCode[spelling.FindLevel(r.Levels, code)] = true
	}
	delete(byLabel, -1)
	delete(byCode, -1)
	useLabels := len(byLabel) > len(byCode)
	if useLabels {
		l.guess("column %q is read by its value labels (%s)", r.header(), all)
	} else {
		l.guess("column %q is read by its codes (%s)", r.header(), all)
	}

	r.reword = map[string]cell{}
	for code, label := range all {
		switch {
		case spelling.FindLevel(r.Missing, code) >= 0 || spelling.FindLevel(r.Missing, label) >= 0:
			r.reword[code] = numberCell(absent)
		case useLabels:
			r.reword[code] = cell{text: []byte(label), quoted: true}
		}
	}
}

// reworded returns what chooseWordLabels put in place of a cell, if anything.
func (r *columnReader) reworded(c cell) (cell, bool) {
	if len(r.reword) == 0 {
		return c, false
	}
	replacement, ok := r.reword[trimmedText(c)]
	return replacement, ok
}

func (l wordLabels) String() string {
	var pairs []string
	for _, code := range slices.Sorted(maps.Keys(l)) {
		pairs = append(pairs, code+" = "+l[code])
	}
	return invalid.List(pairs)
}

func (l wordLabels) bytes() (bytes int) {
	for code, label := range l {
		bytes += entryBytes + len(code) + len(label)
	}
	return bytes
}

// noteDeclarations tells of the used columns' missing codes, and of weights that the analysis does not use.
func (r *reader) noteDeclarations(l *layout) {
	for _, j := range l.used {
		if codes := l.missingCodes[j]; codes != nil && !slices.Contains(l.glanced, j) {
			l.guess("column %q has user-missing codes (%s), which mean no value", l.header[j], invalid.List(codes))
		}
	}
	isWeighted := r.weights != nil || r.design != nil && r.design.weights != nil
	if l.weightedBy != "" && !isWeighted {
		l.notes.Add(layoutCode, "%s: SPSS weights its rows by column %q, and this analysis does not; if those are counts add `weights: %[2]s`, and if they are sampling weights add `design: {weights: %[2]s}`.",
			l.path, l.weightedBy)
	}
}
