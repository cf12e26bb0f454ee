package table

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"strconv"

	"github.com/bdfusion/bdf/internal/budget"
)

// The types of Stata's variables, as formats from 117 number them. A smaller
// number is the length of a string.
const (
	stataLongString = 32768
	stataDouble     = 65526
	stataFloat      = 65527
	stataLong       = 65528
	stataInt        = 65529
	stataByte       = 65530
)

var stataWidths = map[int]int{stataLongString: 8, stataDouble: 8, stataFloat: 4, stataLong: 4, stataInt: 2, stataByte: 1}

// stata is a source of Stata's dta, formats 110 to 119.
type stata struct {
	found   layout
	in      input
	release int
	order   binary.ByteOrder
	types   []int
	// calendars comes from the variables' display formats.
	calendars []calendar
	// offsets has each variable's place in a row, and then the row's width.
	offsets []int
	rows    int64
	// longStrings is keyed by variable and observation, and is read only if it is needed.
	longStrings   map[[2]uint64][]byte
	longStringsAt int64
	// longRow is the budget's share for a row's long strings, which many cells may refer to.
	longRow *budget.Budget
	// refusal is set if a cursor failed for want of memory.
	refusal error

	data  *bufio.Reader
	row   int64
	bytes []byte
	cells []cell
}

func (s *stata) layout() *layout { return &s.found }

func (s *stata) damaged() error {
	if s.refusal != nil {
		return s.refusal
	}
	return s.in.errorf("this Stata file is cut short or damaged; save or copy it again")
}

func (s *stata) next() ([]cell, int64, error) {
	if s.row == s.rows {
		return nil, 0, io.EOF
	}
	if _, err := io.ReadFull(s.data, s.bytes); err != nil {
		return nil, 0, s.damaged()
	}
	longBytes := 0
	for _, j := range s.found.used {
		field := s.bytes[s.offsets[j]:s.offsets[j+1]]
		switch {
		case s.types[j] < stataLongString:
			s.cells[j] = cell{text: untilNul(field), quoted: true}
		case s.types[j] == stataLongString:
			text, ok := s.longString(field)
			if !ok {
				return nil, 0, s.damaged()
			}
			s.cells[j] = cell{text: text, quoted: true}
			longBytes += len(text)
		default:
			s.cells[j] = storedCell(s.number(s.types[j], field), s.calendars[j])
		}
	}
	if longBytes > 0 {
		if err := s.longRow.Grow(rowCopies*float64(longBytes), wideRows); err != nil {
			return nil, 0, s.in.errorf("%w", err)
		}
	}
	s.row++
	return s.cells, s.row, nil
}

func untilNul(field []byte) []byte {
	text, _, _ := bytes.Cut(field, []byte{0})
	return bytes.TrimSpace(text)
}

// number decodes a value. The largest of each type stand for . and .a to .z.
func (s *stata) number(kind int, field []byte) float64 {
	var x, firstMissing float64
	switch kind {
	case stataByte:
		x = float64(int8(field[0]))
		firstMissing = 101
	case stataInt:
		x = float64(int16(s.order.Uint16(field)))
		firstMissing = 32741
	case stataLong:
		x = float64(int32(s.order.Uint32(field)))
		firstMissing = 2147483621
	case stataFloat:
		if single := math.Float32frombits(s.order.Uint32(field)); single < 1<<127 {
			return fromSingle(single)
		}
		return absent
	default:
		x = math.Float64frombits(s.order.Uint64(field))
		firstMissing = 0x1p1023
	}
	if s.release < 113 && kind != stataDouble { // there was only one missing value, the very largest
		firstMissing += 26
	}
	if x >= firstMissing {
		return absent
	}
	return x
}

// fromSingle returns the shortest decimal that rounds to x, so that 61.3 stored
// in single precision is 61.3, as it would be in CSV.
func fromSingle(x float32) float64 {
	if wide := float64(x); wide == math.Trunc(wide) && math.Abs(wide) <= 1<<24 {
		return wide
	}
	var buffer [32]byte
	wide, _ := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], float64(x), 'e', -1, 32)), 64)
	return wide
}

// stataVariableBytes says, by format, how many bytes of a reference hold the variable's number.
var stataVariableBytes = map[int]int{117: 4, 118: 2, 119: 3}

// longString follows a reference, which is a variable's number and an observation's in 8 bytes.
func (s *stata) longString(field []byte) ([]byte, bool) {
	if s.longStrings == nil {
		s.readLongStrings()
	}
	split := stataVariableBytes[s.release]
	key := [2]uint64{unsigned(field[:split], s.order), unsigned(field[split:], s.order)}
	text, ok := s.longStrings[key]
	return text, (ok || key == [2]uint64{}) && s.refusal == nil
}

func (s *stata) readLongStrings() {
	s.longStrings = map[[2]uint64][]byte{}
	c := s.cursor(s.longStringsAt)
	c.expect("<strls>")
	for string(c.take(3)) == "GSO" {
		variable := c.integer(4)
		observation := c.integer(s.since(118, 8, 4))
		key := [2]uint64{uint64(variable), uint64(observation)}
		c.take(1) // whether it is text or binary
		text := c.take(c.integer(4))
		if c.hold(entryBytes) {
			s.longStrings[key] = untilNul(text)
		}
	}
}

func unsigned(field []byte, order binary.ByteOrder) uint64 {
	var padded [8]byte
	if order == binary.BigEndian {
		copy(padded[8-len(field):], field)
	} else {
		copy(padded[:], field)
	}
	return order.Uint64(padded[:])
}
