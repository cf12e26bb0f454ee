package table

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// An SPSS system file is a header, a dictionary of records, and then the rows, in slots of 8 bytes.
// The format is described in the PSPP Developers Guide.
const (
	slotBytes = 8
	// A longer string is stored as several variables, each but the last of this width.
	segmentBytes = 255
)

func isSPSS(start []byte) bool {
	return bytes.HasPrefix(start, []byte("$FL2")) || bytes.HasPrefix(start, []byte("$FL3"))
}

// spss is a source of SPSS's sav and zsav.
type spss struct {
	found   layout
	in      input
	order   binary.ByteOrder
	charset charset
	// systemMissing is the number that stands for no value.
	systemMissing float64
	variables     []*spssVariable
	// rows is negative if the file does not say.
	rows int64

	// fill reads a row into slots, or returns io.EOF if none is left.
	fill  func(slots []byte) error
	slots []byte
	row   int64
	cells []cell
}

type spssVariable struct {
	// shortName is as the file has it.
	shortName, name string
	// offset is its place in a row, and width is 0 for a number.
	offset, width int
	calendar      calendar
	missing       userMissing
	// labels is nil if it has none.
	labels *spssLabels
	// joined is room for a string of several segments.
	joined []byte
}

// userMissing has the values that a variable declares to mean no value.
type userMissing struct {
	numbers []float64
	// span is empty, or the two ends of a range.
	span []float64
	// texts are as the file has them, without padding.
	texts []string
}

func (m *userMissing) has(x float64) bool {
	return slices.Contains(m.numbers, x) || m.span != nil && m.span[0] <= x && x <= m.span[1]
}

// list words them for a person.
func (m *userMissing) list(c charset) (codes []string) {
	for _, x := range m.numbers {
		codes = append(codes, spelling.FormatNumber(x))
	}
	switch {
	case m.span == nil:
	case m.span[0] <= spssLowest:
		codes = append(codes, spelling.FormatNumber(m.span[1])+" or less")
	case m.span[1] >= math.MaxFloat64:
		codes = append(codes, spelling.FormatNumber(m.span[0])+" or more")
	default:
		codes = append(codes, spelling.FormatNumber(m.span[0])+" to "+spelling.FormatNumber(m.span[1]))
	}
	for _, text := range m.texts {
		codes = append(codes, strconv.Quote(c.word([]byte(text))))
	}
	return codes
}

// spssLowest is SPSS's LOWEST. Its HIGHEST is the largest double.
var spssLowest = math.Nextafter(-math.MaxFloat64, 0)

func (s *spss) layout() *layout { return &s.found }

func (s *spss) damaged(format string, args ...any) error {
	return s.in.errorf("this SPSS file is cut short or damaged (%s); save or copy it again", fmt.Sprintf(format, args...))
}

// failure words an error of reading rows.
func (s *spss) failure(err error) error {
	switch {
	case invalid.Is(err):
		return s.in.errorf("%w", err)
	case s.rows < 0:
		return s.damaged("after row %d", s.row)
	}
	return s.damaged("after row %d of %d", s.row, s.rows)
}

func openSPSS(in input, content *bufio.Reader) (source, error) {
	s := &spss{in: in, systemMissing: -math.MaxFloat64, found: layout{format: "SPSS sav", typesColumns: true}}
	d := &spssDictionary{spss: s, meter: dictionaryMeter{in: in}}
	if err := d.read(content); err != nil {
		return nil, err
	}
	if err := in.take(float64(rowCopies*len(d.isText)*slotBytes), wideRows); err != nil {
		return nil, err
	}
	s.slots = make([]byte, len(d.isText)*slotBytes)
	s.cells = make([]cell, len(s.variables))
	switch d.compression {
	case spssPlain:
		data := bufio.NewReaderSize(content, bufferBytes)
		s.fill = func(slots []byte) error {
			_, err := io.ReadFull(data, slots)
			return err
		}
	case spssBytecode:
		s.fill = d.newBytecode(content).fill
	case spssZlib:
		blocks, err := openZlibBlocks(content, s.order)
		if err != nil {
			return nil, s.failure(err)
		}
		s.fill = d.newBytecode(blocks).fill
		s.found.format = "SPSS zsav"
	default:
		return nil, s.damaged("in its header")
	}
	s.charset.describe(&s.found)
	return s, nil
}

func (s *spss) next() ([]cell, int64, error) {
	err := s.fill(s.slots)
	switch {
	case errors.Is(err, io.EOF) && s.row >= s.rows:
		return nil, 0, io.EOF
	case err != nil:
		return nil, 0, s.failure(err)
	case s.row == s.rows:
		return nil, 0, s.damaged("it should have %d rows, and has more", s.rows)
	}
	s.row++
	for _, j := range s.found.used {
		v := s.variables[j]
		if v.width == 0 {
			s.cells[j] = storedCell(s.number(v), v.calendar)
		} else {
			s.cells[j] = cell{text: s.text(v), quoted: true}
		}
	}
	return s.cells, s.row, nil
}

func (s *spss) float(field []byte) float64 { return math.Float64frombits(s.order.Uint64(field)) }

func (s *spss) number(v *spssVariable) float64 {
	x := s.float(s.slots[v.offset:])
	isSpecial := x == s.systemMissing || x == spssLowest || math.Abs(x) == math.MaxFloat64 || math.IsNaN(x)
	if isSpecial || v.missing.has(x) {
		return absent
	}
	return x
}

func (s *spss) text(v *spssVariable) []byte {
	field := s.slots[v.offset:]
	if v.width > segmentBytes {
		v.joined = v.joined[:0]
		for at := 0; len(v.joined) < v.width; at += segmentBytes + 1 {
			v.joined = append(v.joined, field[at:][:min(segmentBytes, v.width-len(v.joined))]...)
		}
		field = v.joined
	}
	field = unpadded(field[:v.width])
	if v.missing.texts != nil && slices.Contains(v.missing.texts, string(field)) {
		return nil
	}
	return s.charset.text(field)
}
