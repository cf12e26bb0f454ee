package table

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// A word alone does not make a row a total: a gastrectomy may be Total, and a
// leukaemia ALL. So a table of counts is also tested by whether its rows add up.

// totalSign is how plainly a cell says that its row sums others.
type totalSign uint8

const (
	noSign totalSign = iota
	emptyCell
	wordForAll
	wordForTotal
	totalSigns
)

var (
	totalWords = regexp.MustCompile(`^((grand |sub-? ?)?totals?|.+ total|total \(.*\)|sum|totale|totaal|totalt|(ins)?gesamt|summe):?$`)
	allWords   = regexp.MustCompile(`^(all|all .+|total .+|overall|both|both sexes|persons|combined|male and female|ensemble)$`)
)

// maxKnownSigns bounds the spellings whose signs are remembered.
const maxKnownSigns = 1 << 14

// marked is the rows that have one sign in one column.
type marked struct {
	rows, lines int64
	text        string
	line        int64 // of the first
	// sparse is set while each of them has an empty cell.
	sparse bool
}

// totals looks for rows of one file that count other rows' people again. It sees only those that are kept.
type totals struct {
	found *layout
	// counted is set for a table of counts, in which every column is watched. Otherwise only the first is.
	counted bool
	signs   map[string]totalSign
	// columns is indexed by column and sign.
	columns     [][totalSigns]marked
	rows, lines int64
	lastLine    int64
	// keptBytes is the memory of the text in signs and columns.
	keptBytes int
}

// glanceAtAll has the source fill every cell that it can, since any column may mark a total.
func (l *layout) glanceAtAll() {
	skipped := map[int]bool{}
	for _, j := range slices.Concat(l.used, l.unusable) {
		skipped[j] = true
	}
	for j := range l.header {
		if !skipped[j] {
			l.glanced = append(l.glanced, j)
		}
	}
	l.used = append(l.used, l.glanced...)
}

func newTotals(l *layout, counted bool) *totals {
	watched := 1
	if counted {
		watched = len(l.header)
	}
	return &totals{found: l, counted: counted, signs: map[string]totalSign{}, columns: make([][totalSigns]marked, watched)}
}

// addUnmarked takes lines of one row each, of which none may hold a total.
func (t *totals) addUnmarked(lines, last int64) {
	t.rows += lines
	t.lines += lines
	t.lastLine = last
}

// add takes no cells for a line that cannot hold a total.
func (t *totals) add(cells []cell, line, rows int64) {
	t.rows += rows
	t.lines++
	t.lastLine = line
	if cells == nil || !t.counted && !mayHoldTotal(cells[0].text) {
		return
	}
	for j := range t.columns {
		text := t.shown(cells[j], j)
		sign := t.signOf(text, cells[j].typed)
		if sign == noSign {
			continue
		}
		m := &t.columns[j][sign]
		if m.lines == 0 {
			*m = marked{text: string(text), line: line, sparse: true}
			t.keptBytes += len(text)
		}
		m.rows += rows
		m.lines++
		m.sparse = m.sparse && t.hasEmptyCell(cells)
	}
}

// hasEmptyCell cannot tell in a format whose source fills only the used cells.
func (t *totals) hasEmptyCell(cells []cell) bool {
	isEmpty := func(c cell) bool { return !c.typed && len(c.text) == 0 }
	return (t.counted || !t.found.typesColumns) && slices.ContainsFunc(cells[:len(t.found.header)], isEmpty)
}

// mayHoldTotal is quick, since it sees every row of a long table.
func mayHoldTotal(text []byte) bool {
	return len(text) >= len("total") && text[len(text)-1] > '9' && (bytes.Contains(text, []byte("otal")) || bytes.Contains(text, []byte("OTAL")))
}

// shown returns a cell's value label, or else its text.
func (t *totals) shown(c cell, column int) []byte {
	if all := t.found.labels[column]; all != nil {
		if code, isNumber := numberIn(c); isNumber && all[code] != "" {
			return []byte(all[code])
		}
	}
	return c.text
}

func (t *totals) signOf(text []byte, typed bool) totalSign {
	switch {
	case len(text) == 0 && !typed:
		return emptyCell
	case len(text) < len("all") || text[1] <= '9' && text[len(text)-1] <= '9':
		return noSign
	}
	sign, known := t.signs[string(text)]
	if known || len(t.signs) == maxKnownSigns && !mayHoldTotal(text) {
		return sign
	}
	if folded := spelling.Fold(string(text)); totalWords.MatchString(folded) {
		sign = wordForTotal
	} else if allWords.MatchString(folded) {
		sign = wordForAll
	}
	if len(t.signs) < maxKnownSigns {
		t.signs[string(text)] = sign
		t.keptBytes += entryBytes + len(text)
	}
	return sign
}

// warn gives the gravest warning that the file deserves.
func (t *totals) warn() {
	const remedy = "Remove those rows, or export the table without totals."
	var doubtful *marked
	var doubtfulColumn int
	for _, sign := range []totalSign{wordForTotal, wordForAll, emptyCell} {
		for j := range t.columns {
			m := &t.columns[j][sign]
			switch {
			case m.lines == 0 || m.lines == t.lines:
			case t.counted && t.addsUp(m, sign):
				t.found.notes.AddAs(result.Critical, totalsCode, "PEOPLE ARE COUNTED TWICE. %s: the rows with %q in column %q add up to %d, and all the others to %d, so they seem to be totals. %s",
					t.place(m), invalid.Clip(m.text), t.found.header[j], m.rows, t.rows-m.rows, remedy)
				return
			case doubtful == nil && t.mayBeTotals(m, sign):
				doubtful, doubtfulColumn = m, j
			}
		}
	}
	if doubtful != nil {
		t.found.notes.Add(totalsCode, "%s: rows with %q in column %q were read as data, and count for %d of the %d. If they are totals, people are counted twice. %s",
			t.place(doubtful), invalid.Clip(doubtful.text), t.found.header[doubtfulColumn], doubtful.rows, t.rows, remedy)
	}
}

// addsUp asks that totals be fewer than their parts, which two equal arms of a trial are not.
func (t *totals) addsUp(m *marked, sign totalSign) bool {
	const beyondChance = 100
	others := t.rows - m.rows
	switch {
	case 2*m.lines >= t.lines:
		return false
	case sign == emptyCell:
		return m.rows == others && m.rows >= beyondChance && m.rows > 2*m.lines
	case sign == wordForTotal: // each column that is summed over may have its own subtotals
		return m.rows%others == 0 && m.rows/others <= int64(len(t.columns))
	}
	return m.rows == others
}

// mayBeTotals allows for suppressed cells, which leave totals somewhat above their parts.
func (t *totals) mayBeTotals(m *marked, sign totalSign) bool {
	others := t.rows - m.rows
	switch {
	case 2*m.lines >= t.lines && !m.sparse:
		return false
	case !t.counted:
		return sign == wordForTotal && (m.sparse && 10*m.lines < t.lines || m.line == t.lastLine)
	case sign == wordForTotal:
		return m.rows >= others || m.sparse
	}
	return sign == wordForAll && m.rows >= others && (m.rows-others < others/10 || m.rows%others == 0)
}

func (t *totals) place(m *marked) invalid.Place {
	return invalid.Place{File: t.found.path, Line: m.line, Row: t.found.separator == 0}
}
