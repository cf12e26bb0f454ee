package table

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// A SAS transport file is a run of 80-byte cards: some headers, a description
// of each variable, and then the rows end to end, with blanks to fill the last card.
const (
	cardBytes  = 80
	cardHeader = "HEADER RECORD*******"
)

func isXport(start []byte) bool { return bytes.HasPrefix(start, []byte(cardHeader+"LIB")) }

type xportVariable struct {
	numeric        bool
	offset, length int
	calendar       calendar
}

// xport is a source of SAS XPORT, versions 5 and 8.
type xport struct {
	found     layout
	in        input
	content   *bufio.Reader
	variables []xportVariable
	width     int
	// pending holds the cards read and not yet used.
	pending, storage []byte
	row              int64
	cells            []cell
}

func (x *xport) layout() *layout { return &x.found }

func (x *xport) damaged() error {
	return x.in.errorf("this SAS transport file is cut short or damaged; copy it again, as binary")
}

// card returns the next card, which lasts until the one after, or io.EOF.
func (x *xport) card() ([]byte, error) {
	card, err := x.content.Peek(cardBytes)
	switch {
	case len(card) == 0 && errors.Is(err, io.EOF):
		return nil, io.EOF
	case errors.Is(err, io.EOF):
		return nil, x.damaged()
	case err != nil:
		return nil, readFailure(invalid.Place{File: x.in.path}, err)
	}
	_, _ = x.content.Discard(cardBytes) // they have been seen
	return card, nil
}

// skipTo returns the next header of the given kind.
func (x *xport) skipTo(kind string) (string, error) {
	for {
		card, err := x.card()
		if errors.Is(err, io.EOF) {
			return "", x.damaged()
		}
		if err != nil || bytes.HasPrefix(card, []byte(cardHeader+kind)) {
			return string(card), err
		}
	}
}

func openXport(in input, content *bufio.Reader) (source, error) {
	x := &xport{in: in, content: content, found: layout{format: "SAS XPORT", typesColumns: true}}
	member, err := x.skipTo("MEMB")
	if err != nil {
		return nil, err
	}
	names, err := x.skipTo("NAM")
	if err != nil {
		return nil, err
	}
	size, _ := strconv.Atoi(member[74:78])
	count, _ := strconv.Atoi(names[48:58])
	if size != 140 && size != 136 || count < 1 || count > frame.MaxColumns {
		return nil, x.damaged()
	}
	descriptions := make([]byte, (size*count+cardBytes-1)/cardBytes*cardBytes)
	if _, err := io.ReadFull(content, descriptions); err != nil {
		return nil, x.damaged()
	}
	for i := range count {
		d := descriptions[i*size:]
		v := xportVariable{numeric: binary.BigEndian.Uint16(d) == 1, offset: x.width, length: int(binary.BigEndian.Uint16(d[4:]))}
		v.calendar = sasCalendar(string(trimPadding(d[56:64])))
		x.width += v.length
		if v.length == 0 || v.numeric && (v.length < 2 || v.length > 8) || x.width > maxRecordBytes {
			return nil, x.damaged()
		}
		name := trimPadding(d[8:16])
		if long := trimPadding(d[88:120]); strings.Contains(names, "NAMSTV8") && len(long) > 0 {
			name = long
		}
		x.variables = append(x.variables, v)
		x.found.header = append(x.found.header, spelling.Normalize(string(name)))
	}
	x.cells = make([]cell, count)
	x.storage = make([]byte, 0, x.width+cardBytes)
	_, err = x.skipTo("OBS")
	return x, err
}

func trimPadding(text []byte) []byte { return bytes.Trim(text, " \x00") }

func (x *xport) next() ([]cell, int64, error) {
	for {
		row, err := x.nextRow()
		if err != nil {
			return nil, 0, err
		}
		x.row++
		if len(bytes.TrimLeft(row, " ")) == 0 { // the blanks that fill the last card
			continue
		}
		for _, j := range x.found.used {
			v := x.variables[j]
			field := row[v.offset : v.offset+v.length]
			if v.numeric {
				x.cells[j] = storedCell(fromIBM(field), v.calendar)
			} else {
				x.cells[j] = cell{text: trimPadding(field), quoted: true}
			}
		}
		return x.cells, x.row, nil
	}
}

func (x *xport) nextRow() ([]byte, error) {
	if len(x.pending) < x.width {
		x.pending = append(x.storage[:0], x.pending...)
	}
	for len(x.pending) < x.width {
		card, err := x.card()
		switch {
		case errors.Is(err, io.EOF) && (len(x.pending) >= cardBytes || len(bytes.TrimLeft(x.pending, " ")) > 0):
			return nil, x.damaged()
		case err != nil:
			return nil, err
		case bytes.HasPrefix(card, []byte(cardHeader+"MEMB")):
			return nil, x.in.errorf("it holds more than one data set; export just the one that the analysis uses")
		}
		x.pending = append(x.pending, card...)
	}
	row := x.pending[:x.width]
	x.pending = x.pending[x.width:]
	return row, nil
}

// fromIBM decodes the leading bytes of a hexadecimal float: a sign, a power of
// 16 in excess 64, and a fraction. SAS marks a missing value by a dot, an
// underscore or a letter before a fraction of zero.
func fromIBM(field []byte) float64 {
	var padded [8]byte
	copy(padded[:], field)
	first := padded[0]
	fraction := binary.BigEndian.Uint64(padded[:]) & (1<<56 - 1)
	switch {
	case fraction == 0 && (first == '.' || first == '_' || 'A' <= first && first <= 'Z'):
		return absent
	case first&0x80 != 0:
		return -math.Ldexp(float64(fraction), 4*(int(first&0x7f)-64)-56)
	}
	return math.Ldexp(float64(fraction), 4*(int(first)-64)-56)
}
