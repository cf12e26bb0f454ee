package table

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/bdfusion/bdf/internal/budget"
)

// A sas7bdat is a header, and then pages of one size. SAS does not publish the format.
// The offsets here are those of "SAS7BDAT Database Binary Format", by Shotwell and Cummins.
const (
	sasSignature   = "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xc2\xea\x81\x60\xb3\x14\x11\xcf"
	sasHeaderBytes = 1024 // at least
	maxSASPage     = 64 << 20
)

var sasPages = budget.Use{What: "its pages", Remedy: "save it with a smaller BUFSIZE"}

func isSAS(start []byte) bool { return bytes.HasPrefix(start, []byte(sasSignature)) }

// sas is a source of SAS's own data sets.
type sas struct {
	found   layout
	in      input
	order   binary.ByteOrder
	charset charset
	// word is the width of most integers: 4 or 8.
	word int
	// foreign is set if the release is one that only other programs, such as Stat/Transfer, claim.
	foreign   bool
	pagesAt   int64
	pageCount int64
	// stamp is what each page begins with, after an exclusive or with its number. It is 0 if they do not.
	stamp uint32

	variables []sasVariable
	rowBytes  int
	// expand undoes the compression of a row.
	expand func(row, packed []byte) bool

	page sasPage
	// block is the next of the page's to look at.
	block    int
	row      int64
	expanded []byte
	cells    []cell
}

type sasVariable struct {
	numeric        bool
	offset, length int
	calendar       calendar
}

func (s *sas) layout() *layout { return &s.found }

func (s *sas) damaged(format string, args ...any) error {
	return s.in.errorf("this SAS file is cut short or damaged (%s); copy it again, or if SAS can open it, write it anew with a DATA step and no encryption",
		fmt.Sprintf(format, args...))
}

// integer reads the word at an offset. It is never negative, and a sum of a few cannot overflow.
func (s *sas) integer(field []byte, at int) int64 {
	return int64(min(unsigned(field[at:at+s.word], s.order), maxRows))
}

func (s *sas) short(field []byte, at int) int { return int(s.order.Uint16(field[at:])) }

func openSAS(in input) (source, error) {
	s := &sas{in: in, found: layout{format: "SAS sas7bdat", typesColumns: true}}
	if err := s.readHeader(); err != nil {
		return nil, err
	}
	if err := s.readVariables(); err != nil {
		return nil, err
	}
	s.charset.describe(&s.found)
	s.expanded = make([]byte, s.rowBytes)
	s.cells = make([]cell, len(s.variables))
	return s, nil
}

func (s *sas) readHeader() error {
	const wide = 0x33
	header := make([]byte, sasHeaderBytes)
	if _, err := s.in.ReadAt(header, 0); err != nil {
		return s.damaged("in its header")
	}
	s.order, s.word = binary.LittleEndian, 4
	if header[37] == 0 {
		s.order = binary.BigEndian
	}
	if header[32] == wide {
		s.word = 8
	}
	s.charset = sasCharset(header[70])
	sizes := header[196:]
	if header[35] == wide {
		sizes = header[200:]
	}
	s.pagesAt = int64(s.order.Uint32(sizes))
	pageBytes := int64(s.order.Uint32(sizes[4:]))
	s.pageCount = s.integer(sizes, 8)
	release := sizes[16+s.word:]
	s.foreign = string(release[1:8]) == ".0000M0"
	s.stamp = s.order.Uint32(release[104:])

	switch {
	case s.pagesAt < sasHeaderBytes || pageBytes < sasHeaderBytes:
		return s.damaged("in its header")
	case s.pageCount > (s.in.size-s.pagesAt)/pageBytes:
		return s.damaged("it should have %d pages of %d bytes", s.pageCount, pageBytes)
	case pageBytes > maxSASPage:
		return s.in.errorf("its pages are larger than the limit of %d bytes; %s", maxSASPage, sasPages.Remedy)
	}
	if err := s.in.take(float64(pageBytes), sasPages); err != nil {
		return err
	}
	s.page.bytes = make([]byte, pageBytes)
	return s.testStamp()
}

// testStamp forgets the stamp unless the first two pages bear it, since other programs do not number pages as SAS does.
func (s *sas) testStamp() error {
	for number := range min(s.pageCount, 2) {
		if err := s.readPage(number + 1); err != nil {
			return err
		}
		if !s.isInPlace() {
			s.stamp = 0
		}
	}
	return nil
}

func (s *sas) next() ([]cell, int64, error) {
	row, err := s.nextRow()
	switch {
	case err != nil:
		return nil, 0, err
	case row == nil && s.row == s.found.rows:
		return nil, 0, io.EOF
	case row == nil:
		return nil, 0, s.damaged("it should have %d rows, and has %d", s.found.rows, s.row)
	case s.row == s.found.rows:
		return nil, 0, s.damaged("it should have %d rows, and has more", s.found.rows)
	}
	s.row++
	for _, j := range s.found.used {
		v := &s.variables[j]
		field := row[v.offset : v.offset+v.length]
		if v.numeric {
			s.cells[j] = storedCell(s.number(field), v.calendar)
		} else {
			s.cells[j] = cell{text: s.charset.text(field), quoted: true}
		}
	}
	return s.cells, s.row, nil
}

// nextRow returns nil after the last page.
func (s *sas) nextRow() ([]byte, error) {
	for {
		for s.block < s.page.pointers+s.page.rows {
			row, err := s.rowIn(s.block)
			s.block++
			if row != nil && !s.isInPlace() {
				return nil, s.damaged("page %d belongs elsewhere", s.page.number)
			}
			if row != nil || err != nil {
				return row, err
			}
		}
		if s.page.number == s.pageCount {
			return nil, nil
		}
		if err := s.turnTo(s.page.number+1, 0); err != nil {
			return nil, err
		}
	}
}

// number decodes the most significant bytes of a double. Each of ., ._ and .A to .Z is some NaN.
func (s *sas) number(field []byte) float64 {
	var bits uint64
	if len(field) == 8 {
		bits = s.order.Uint64(field)
	} else {
		bits = unsigned(field, s.order) << (64 - 8*len(field))
	}
	if x := math.Float64frombits(bits); !math.IsNaN(x) {
		return x
	}
	return absent
}
