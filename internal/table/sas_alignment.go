package table

import (
	"bytes"
	"math"
)

// alignRows skips any padding between the page's pointers and its rows. SAS always aligns
// rows to 8 bytes. Stat/Transfer does so only in some files, and nothing records which.
// What looks like padding may be the start of a row, so the cells themselves must decide.
func (s *sas) alignRows() {
	const padding = 4
	p := &s.page
	if p.rows == 0 || p.rowsAt%8 == 0 {
		return
	}
	rest := p.bytes[p.rowsAt:]
	if s.foreign {
		isBlank := bytes.HasPrefix(rest, []byte("\x00\x00\x00\x00")) || bytes.HasPrefix(rest, []byte("    "))
		if !isBlank || s.oddCells(rest) < s.oddCells(rest[padding:]) {
			return
		}
	}
	p.rowsAt += padding
}

// oddCells counts the cells that would look shifted, if the page's rows began here.
func (s *sas) oddCells(rows []byte) (count int) {
	for range s.page.rows {
		if len(rows) < s.rowBytes {
			return math.MaxInt
		}
		for _, v := range s.variables {
			field := rows[v.offset:][:v.length]
			if v.numeric && isOddNumber(s.number(field)) || !v.numeric && isOddText(field) {
				count++
			}
		}
		rows = rows[s.rowBytes:]
	}
	return count
}

func isOddNumber(x float64) bool { return x != 0 && math.Abs(x) < 1e-100 || math.Abs(x) > 1e100 }

// isOddText is true of text that goes on after a zero byte, or is padded with both blanks and zeros.
func isOddText(field []byte) bool {
	text := bytes.TrimRight(field, "\x00")
	return bytes.IndexByte(text, 0) >= 0 || len(text) < len(field) && bytes.HasSuffix(text, []byte{' '})
}
