package table

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
)

// spssFile writes a sav or a zsav. The tests that need R have haven read it too.
type spssFile struct {
	bigEndian, uncounted bool
	compression          int
	codePage             int
	// weightSlot counts from 1.
	weightSlot int
	variables  []testVariable
}

// encode writes an int in 4 bytes, an int64 or a float64 in 8, and text as it is.
func (f spssFile) encode(fields ...any) (encoded []byte) {
	var order binary.ByteOrder = binary.LittleEndian
	if f.bigEndian {
		order = binary.BigEndian
	}
	for _, field := range fields {
		switch x := field.(type) {
		case string:
			field = []byte(x)
		case int:
			field = int32(x)
		}
		encoded, _ = binary.Append(encoded, order, field) // every field has a fixed size
	}
	return encoded
}

func (f spssFile) slot(value any) []byte {
	if text, isText := value.(string); isText {
		return padded(text, slotBytes)
	}
	return f.encode(value)
}

func (f spssFile) extension(subtype, size int, content []byte) []byte {
	if len(content) == 0 {
		return nil
	}
	return f.encode(spssExtensionRecord, subtype, size, len(content)/size, content)
}

// segments gives the widths in which a variable is stored.
func (v testVariable) segments() (widths []int) {
	if !v.isText() {
		return []int{0}
	}
	rest := v.length
	for ; v.length > segmentBytes && rest > 252; rest -= 252 {
		widths = append(widths, segmentBytes)
	}
	return append(widths, rest)
}

func slotsFor(width int) int { return max(1, (width+7)/8) }

func (f spssFile) variableRecords(v testVariable, name string) (records []byte, slots int) {
	for k, width := range v.segments() {
		var missing []byte
		for _, code := range v.missing {
			if width <= slotBytes && k == 0 {
				missing = append(missing, f.slot(code)...)
			}
		}
		count, format := len(missing)/slotBytes, max(v.spssFormat, 5)<<16|20<<8
		if v.ranged {
			count = -count
		}
		if width > 0 {
			format = 1<<16 | width<<8
		}
		short := padded(name+strings.Repeat("S", k), 8)
		records = f.encode(records, spssVariableRecord, width, 1, count, format, format, short, 5, "label   ", missing)
		for range slotsFor(width) - 1 {
			records = f.encode(records, spssVariableRecord, -1, 0, 0, 0, 0, padded("", 8))
		}
		slots += slotsFor(width)
	}
	return records, slots
}

func (f spssFile) dictionary() (_ []byte, slots int) {
	var variables, sets, segments, longLabels, longMissing []byte
	var names []string
	for j, v := range f.variables {
		short := fmt.Sprint("V", j)
		names = append(names, short+"="+v.name)
		if v.length > segmentBytes {
			segments = fmt.Appendf(segments, "%s=%05d\x00\t", short, v.length)
		}
		isLong := v.isText() && v.length > slotBytes
		if v.labels != nil && isLong {
			longLabels = f.encode(longLabels, len(v.name), v.name, v.length, len(v.labels))
			for _, pair := range v.labels {
				longLabels = f.encode(longLabels, v.length, padded(pair[0].(string), v.length), len(pair[1].(string)), pair[1])
			}
		} else if v.labels != nil {
			sets = f.encode(sets, spssLabelsRecord, len(v.labels))
			for _, pair := range v.labels {
				label := pair[1].(string)
				sets = f.encode(sets, f.slot(pair[0]), byte(len(label)), padded(label, len(label)|7))
			}
			sets = f.encode(sets, spssLabelledRecord, 1, slots+1)
		}
		if v.missing != nil && isLong {
			longMissing = f.encode(longMissing, len(v.name), v.name, byte(len(v.missing)), slotBytes)
			for _, code := range v.missing {
				longMissing = f.encode(longMissing, f.slot(code))
			}
		}
		records, n := f.variableRecords(v, short)
		variables = append(variables, records...)
		slots += n
	}
	return f.encode(variables, sets, spssDocumentRecord, 1, padded("A note.", 80),
		f.extension(spssMachine, 4, f.encode(20, 0, 0, -1, 1, 1, 2, f.codePage)),
		f.extension(spssLongNames, 1, []byte(strings.Join(names, "\t"))),
		f.extension(spssSegments, 1, segments),
		f.extension(spssLongLabels, 1, longLabels),
		f.extension(spssLongMissing, 1, longMissing),
		f.extension(24, 1, []byte("<unread/>")),
		spssLastRecord, 0), slots
}

// slots gives each slot of each row, and the code for it.
func (f spssFile) slots() (slots [][]byte, codes []byte) {
	for i := range f.variables[0].values {
		for _, v := range f.variables {
			if x, isNumber := v.values[i].(float64); isNumber {
				code := byte(codeLiteral)
				if math.IsNaN(x) {
					x, code = -math.MaxFloat64, codeMissing
				} else if x == math.Floor(x) && -99 <= x && x <= 151 {
					code = byte(x + 100)
				}
				slots, codes = append(slots, f.encode(x)), append(codes, code)
				continue
			}
			text := v.values[i].(string)
			for _, width := range v.segments() {
				part := text[:min(width, len(text))]
				text = text[len(part):]
				for slot := range slices.Chunk(padded(part, slotBytes*slotsFor(width)), slotBytes) {
					code := byte(codeLiteral)
					if string(slot) == "        " {
						code = codeBlanks
					}
					slots, codes = append(slots, slot), append(codes, code)
				}
			}
		}
	}
	return slots, codes
}

func (f spssFile) rows() (data []byte) {
	slots, codes := f.slots()
	if f.compression == spssPlain {
		return bytes.Join(slots, nil)
	}
	for group := range slices.Chunk(codes, slotBytes) {
		data = append(append(data, group...), make([]byte, slotBytes-len(group))...)
		for k, code := range group {
			if code == codeLiteral {
				data = append(data, slots[k]...)
			}
		}
		slots = slots[len(group):]
	}
	return data
}

// zlibBlocks follows so many bytes of dictionary.
func (f spssFile) zlibBlocks(at int, data []byte) []byte {
	const blockBytes = 1000
	var blocks bytes.Buffer
	var entries []byte
	w := zlib.NewWriter(nil)
	for k, block := range slices.Collect(slices.Chunk(data, blockBytes)) {
		before := blocks.Len()
		w.Reset(&blocks)
		_, _ = w.Write(block) // a buffer cannot fail
		_ = w.Close()
		entries = f.encode(entries, int64(at+k*blockBytes), int64(at+zlibEntryBytes+before), len(block), blocks.Len()-before)
	}
	return f.encode(int64(at), int64(at+zlibEntryBytes+blocks.Len()), int64(zlibEntryBytes+len(entries)), blocks.Bytes(),
		int64(-100), int64(0), blockBytes, len(entries)/zlibEntryBytes, entries)
}

func (f spssFile) String() string {
	dictionary, slots := f.dictionary()
	signature, rows := "$FL2", len(f.variables[0].values)
	if f.compression == spssZlib {
		signature = "$FL3"
	}
	if f.uncounted {
		rows = -1
	}
	file := f.encode(signature, padded("@(#) SPSS DATA FILE", 60), 2, slots, f.compression, f.weightSlot, rows, 100.0,
		padded("01 Jan 2012:00:00", 84), dictionary)
	if f.compression == spssZlib {
		return string(file) + string(f.zlibBlocks(len(file), f.rows()))
	}
	return string(file) + string(f.rows())
}
