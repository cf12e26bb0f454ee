package widen

import (
	"encoding/binary"
	"math"
	"strings"
)

// row is a row of a long table.
type row struct {
	// file is an index into the table's files.
	file int
	line int64
	// origin is NaN if the row has none.
	time, origin float64
	// cells has a CSV field for each of the table's columns. A missing value's is empty.
	cells []string
}

func (r row) id() string { return r.cells[0] }

// hasAny reports whether any of some columns has a value.
func (r row) hasAny(columns []int) bool {
	for _, j := range columns {
		if r.cells[j] != "" {
			return true
		}
	}
	return false
}

func unquoted(field string) string { return strings.Trim(field, `"`) }

// looseID is an id without what a spreadsheet or a typist changes: its case, leading zeros and a final .0.
func looseID(id string) string {
	return strings.TrimSuffix(strings.TrimLeft(strings.ToLower(unquoted(id)), "0"), ".0")
}

// encode gives a record that sorts beside the others of its person, and of those with like ids.
// It begins with the length of the id, so that 9 comes before 10.
func (r row) encode() []byte {
	key := looseID(r.id())
	size := 32 + len(key)
	for _, cell := range r.cells {
		size += 1 + len(cell)
	}
	record := binary.BigEndian.AppendUint32(make([]byte, 0, size), uint32(len(key)))
	record = append(record, key...)
	for _, cell := range r.cells {
		record = binary.AppendUvarint(record, uint64(len(cell)))
		record = append(record, cell...)
	}
	for _, x := range []uint64{uint64(r.file), uint64(r.line), math.Float64bits(r.time), math.Float64bits(r.origin)} {
		record = binary.AppendUvarint(record, x)
	}
	return record
}

func decodeRow(record []byte, columns int) row {
	text := string(record)
	at := 4 + int(binary.BigEndian.Uint32(record))
	number := func() uint64 {
		x, n := binary.Uvarint(record[at:])
		at += n
		return x
	}
	r := row{cells: make([]string, columns)}
	for j := range r.cells {
		length := int(number())
		r.cells[j] = text[at : at+length]
		at += length
	}
	r.file = int(number())
	r.line = int64(number())
	r.time = math.Float64frombits(number())
	r.origin = math.Float64frombits(number())
	return r
}
