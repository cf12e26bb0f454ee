package table

import (
	"bytes"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/spelling"
)

// A cell is familiar if to read it could neither fail nor teach its column's reader
// anything, now or later in the same file. Familiar cells may therefore be converted in
// any order, by a copy of the reader however old. This file says which cells those are,
// and must follow any change in what a reader learns.

// A column remembers at most this many cells of each sort, of at most this many bytes.
const (
	maxRemembered      = 1 << 12
	maxRememberedBytes = 256
)

// remembered has the values of cells that the current file has had. A second reading of a cell teaches nothing.
type remembered struct {
	// digits is for a bare digit, if its bit is set in hasDigit.
	digits       [10]float64
	hasDigit     uint16
	bare, quoted map[string]float64
	// typed is keyed by a number's bits.
	typed map[uint64]float64
	// shared is set while a copy of the reader has the same maps.
	shared bool
	bytes  int
}

// digit is the short way for most cells of most registries.
func (m *remembered) digit(c *cell) (x float64, ok bool) {
	if len(c.text) != 1 || c.quoted {
		return 0, false
	}
	digit := c.text[0] - '0'
	if digit > 9 {
		return 0, false
	}
	return m.digits[digit], m.hasDigit>>digit&1 == 1
}

func (m *remembered) find(c *cell) (x float64, ok bool) {
	switch {
	case c.typed:
		x, ok = m.typed[math.Float64bits(c.number)]
	case c.quoted:
		x, ok = m.quoted[string(c.text)]
	default:
		x, ok = m.bare[string(c.text)]
	}
	return x, ok
}

func (m *remembered) add(c *cell, x float64) {
	if len(c.text) > maxRememberedBytes || max(len(m.bare), len(m.quoted), len(m.typed)) == maxRemembered {
		return
	}
	if m.bare == nil {
		m.bare, m.quoted, m.typed = map[string]float64{}, map[string]float64{}, map[uint64]float64{}
	}
	m.bytes += entryBytes + len(c.text)
	if m.shared {
		m.bare, m.quoted, m.typed = maps.Clone(m.bare), maps.Clone(m.quoted), maps.Clone(m.typed)
		m.shared = false
	}
	switch {
	case c.typed:
		m.typed[math.Float64bits(c.number)] = x
	case c.quoted:
		m.quoted[string(c.text)] = x
	default:
		m.bare[string(c.text)] = x
	}
	if len(c.text) == 1 && !c.quoted && c.text[0]-'0' <= 9 {
		m.digits[c.text[0]-'0'] = x
		m.hasDigit |= 1 << (c.text[0] - '0')
	}
}

// frozen returns a copy whose familiar method may be called while r goes on reading.
func (r *columnReader) frozen() *columnReader {
	r.memory.shared = true
	frozen := *r
	frozen.ColumnSummary = &ColumnSummary{Kind: r.Kind, Coded: r.Coded}
	return &frozen
}

// remember takes a cell that has just been read, and the value that was stored for it.
func (r *columnReader) remember(c *cell, x float64, d *dialect) {
	if _, ok := r.familiar(c, d); !ok && r.keepsMeaning(c) {
		r.memory.add(c, x)
	}
}

// keepsMeaning is false of a missing value that may yet become a word or a number.
func (r *columnReader) keepsMeaning(c *cell) bool {
	if r.Kind == Empty {
		return c.typed && math.IsNaN(c.number) || !c.typed && !c.quoted && meansMissing(c.text)
	}
	return r.Kind != Numbers || !bytes.Contains(c.text, []byte{','}) || !r.hasMissingWithComma()
}

func (r *columnReader) hasMissingWithComma() bool {
	return slices.ContainsFunc(r.Missing, func(code string) bool { return strings.Contains(code, ",") })
}

// familiar returns what is stored for a cell, if it is familiar. It changes nothing.
func (r *columnReader) familiar(c *cell, d *dialect) (x float64, ok bool) {
	switch {
	case r.Kind != Numbers && r.Kind != Dates, r.hasLabel(c, d):
	case r.Kind == Dates:
		x, ok = r.ordinaryDate(c, d)
	case r.Categorical:
	case c.typed:
		x, ok = r.ordinaryTyped(c)
	default:
		x, ok = r.ordinaryNumber(c.text, d)
	}
	switch {
	case !ok:
		return r.memory.find(c)
	case r.Presence:
		return presence(x), true
	}
	return x, true
}

func (r *columnReader) hasLabel(c *cell, d *dialect) bool {
	if !r.hasLabels() {
		return false
	}
	if _, ok := r.reworded(*c); ok {
		return true
	}
	code, isNumber := numberIn(*c)
	_, labelled := d.labels[r.index][code]
	return isNumber && labelled
}

// ordinaryNumber takes text that stands for itself, and is like what the column has had.
func (r *columnReader) ordinaryNumber(text []byte, d *dialect) (float64, bool) {
	x, mark, isNumber := spelling.ScanNumber(text)
	switch {
	case !isNumber, len(text) == 1, mark != 0 && mark != d.mark:
	case r.Coded == "" && hasLeadingZero(text):
	case slices.Contains(r.missingNumbers, x), mark == ',' && r.hasMissingWithComma():
	default:
		return x, r.marks.certain || r.marks.covers(text, x, mark)
	}
	return 0, false
}

// covers reports whether to see a number could change no judgement of the marks.
func (m *markState) covers(text []byte, x float64, mark byte) bool {
	x = math.Abs(x)
	if mark == 0 {
		return x <= m.largestWhole || m.largestWhole >= ungroupedThousand
	}
	return m.notCodes && x >= m.smallestMarked && (m.endsInZero || text[len(text)-1] != '0') && couldGroupThousands(text, mark)
}

func (r *columnReader) ordinaryTyped(c *cell) (float64, bool) {
	x := c.number
	switch {
	case c.calendar != notADate, math.IsNaN(x), math.IsInf(x, 0):
		return 0, false
	case r.missingNumbers == nil:
		return x + 0, true // adding 0 turns -0 into 0
	}
	isDigit := x >= 0 && x <= 9 && x == math.Floor(x)
	return x, !isDigit && !slices.Contains(r.missingNumbers, x)
}

// ordinaryDate reads the cell with a copy of the reader, and sees whether that has learned anything.
func (r *columnReader) ordinaryDate(c *cell, d *dialect) (x float64, ok bool) {
	trial := *r
	var err error
	switch {
	case !c.typed:
		x, err = trial.writtenDate(c, d)
	case c.calendar != notADate:
		x, err = trial.storedDate(c, d)
	default:
		return 0, false
	}
	return x, err == nil && trial.storedDates == r.storedDates && trial.typedInDates == r.typedInDates && trial.periods == r.periods
}
