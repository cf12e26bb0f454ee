package table

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
)

// The types of record in an SPSS dictionary.
const (
	spssVariableRecord  = 2
	spssLabelsRecord    = 3
	spssLabelledRecord  = 4
	spssDocumentRecord  = 6
	spssExtensionRecord = 7
	spssLastRecord      = 999
)

// spssDictionary reads all that comes before the rows.
type spssDictionary struct {
	*spss
	meter       dictionaryMeter
	compression int64
	// bias is added to a small number to make its code.
	bias float64
	// weightSlot counts from 1, and is 0 if the rows are not weighted.
	weightSlot int64
	// isText has an entry for each slot, and bySlot one for each that begins a variable.
	isText []bool
	bySlot map[int64]*spssVariable
	// extensions has the content of those that matter, by subtype.
	extensions map[int64][]byte
	// err is the first error of any of its fields.
	err error
}

// spssLabels has value labels as the file has them, since their encoding comes later. Variables may share them.
type spssLabels struct {
	values, labels [][]byte
}

// spssFields reads fields in turn. Once the dictionary has an error they are empty, or 0.
type spssFields struct {
	*spssDictionary
	reader io.Reader
}

func (f spssFields) fail() {
	if f.err == nil {
		f.err = f.damaged("in its description of the variables")
	}
}

func (f spssFields) require(condition bool) {
	if !condition {
		f.fail()
	}
}

func (f spssFields) skip(n int64) {
	f.require(n >= 0)
	if f.err == nil {
		_, err := io.CopyN(io.Discard, f.reader, n)
		f.require(err == nil)
	}
}

// hold counts memory that will be kept.
func (f spssFields) hold(bytes int64) {
	f.require(bytes >= 0)
	if f.err == nil {
		f.err = f.meter.take(bytes)
	}
}

func (f spssFields) take(n int64) []byte {
	f.hold(n)
	if f.err != nil {
		return nil
	}
	field := make([]byte, n)
	_, err := io.ReadFull(f.reader, field)
	f.require(err == nil)
	return field
}

func (f spssFields) integer() int64 { return int64(int32(unsigned(f.take(4), f.order))) }

func (f spssFields) byte() int64 { return int64(unsigned(f.take(1), f.order)) }

// slot is never nil.
func (f spssFields) slot() []byte {
	if field := f.take(slotBytes); field != nil {
		return field
	}
	return make([]byte, slotBytes)
}

func (d *spssDictionary) read(content *bufio.Reader) error {
	d.bySlot, d.extensions = map[int64]*spssVariable{}, map[int64][]byte{}
	f := spssFields{spssDictionary: d, reader: content}
	f.readHeader()
	for d.err == nil {
		switch f.integer() {
		case spssVariableRecord:
			f.readVariable()
		case spssLabelsRecord:
			f.readLabels()
		case spssDocumentRecord:
			const lineBytes = 80
			f.skip(lineBytes * f.integer())
		case spssExtensionRecord:
			f.readExtension()
		case spssLastRecord:
			f.skip(4)
			f.require(d.variables != nil)
			return d.resolve()
		default:
			f.fail()
		}
	}
	return d.err
}

func (f spssFields) readHeader() {
	f.skip(64) // the signature and the product
	f.order = binary.LittleEndian
	if layout := f.take(4); bytes.HasPrefix(layout, []byte{0}) { // it is 2 or 3
		f.order = binary.BigEndian
	}
	f.skip(4) // the number of slots, which some programs get wrong
	f.compression = f.integer()
	f.weightSlot = f.integer()
	f.rows = f.integer()
	f.bias = f.float(f.slot())
	f.skip(84) // the time and the title
}

// readVariable also reads the empty record that follows a string's for each further slot.
func (f spssFields) readVariable() {
	width := f.integer()
	f.require(0 <= width && width <= segmentBytes)
	v := f.readVariableRecord(int(width))
	f.variables = append(f.variables, v)
	f.isText = append(f.isText, width > 0)
	f.bySlot[int64(len(f.isText))] = v
	for ; width > slotBytes && f.err == nil; width -= slotBytes {
		const continuation = -1
		f.require(f.integer() == spssVariableRecord)
		f.require(f.integer() == continuation)
		f.readVariableRecord(slotBytes)
		f.isText = append(f.isText, true)
	}
	f.hold(3 * entryBytes)
	if f.err == nil && len(f.isText)*slotBytes > maxRecordBytes {
		f.err = tooWide(f.in)
	}
}

func (f spssFields) readVariableRecord(width int) *spssVariable {
	v := &spssVariable{offset: len(f.isText) * slotBytes, width: width}
	hasLabel := f.integer() != 0
	missing := f.integer()
	v.calendar = spssCalendar(f.integer() >> 16 & 0xff)
	f.skip(4) // the format for writing
	v.shortName = string(unpadded(f.slot()))
	v.name = v.shortName
	if hasLabel {
		f.skip((f.integer() + 3) &^ 3)
	}
	f.require(-3 <= missing && missing <= 3 && missing != -1 && (missing >= 0 || width == 0))
	if missing < 0 { // a range, and perhaps one code
		v.missing.span = []float64{f.float(f.slot()), f.float(f.slot())}
		missing = -missing - 2
	}
	for ; missing > 0 && f.err == nil; missing-- {
		if width == 0 {
			v.missing.numbers = append(v.missing.numbers, f.float(f.slot()))
		} else {
			v.missing.texts = append(v.missing.texts, string(unpadded(f.slot())))
		}
	}
	return v
}

// readLabels reads a set of value labels, and the record after it that lists their variables.
func (f spssFields) readLabels() {
	set := &spssLabels{}
	for count := f.integer(); count > 0 && f.err == nil; count-- {
		value, length := f.slot(), f.byte()
		f.addLabel(set, value, f.take(length))
		f.skip(slotBytes - 1 - length%slotBytes)
	}
	f.require(f.integer() == spssLabelledRecord)
	for count := f.integer(); count > 0 && f.err == nil; count-- {
		if v := f.bySlot[f.integer()]; v != nil {
			v.labels = set
		} else {
			f.fail()
		}
	}
}

func (f spssFields) addLabel(set *spssLabels, value, label []byte) {
	f.hold(2*entryBytes + int64(len(label))) // with its decoded copy
	set.values = append(set.values, value)
	set.labels = append(set.labels, label)
}

func (f spssFields) readExtension() {
	subtype, size, count := f.integer(), f.integer(), f.integer()
	f.require(size >= 0 && count >= 0)
	switch subtype {
	case spssMachine, spssSpecialNumbers, spssLongNames, spssSegments, spssLongCount, spssEncoding, spssLongLabels, spssLongMissing:
		f.hold(size * count) // for the copy
		f.extensions[subtype] = append(f.extensions[subtype], f.take(size*count)...)
	default:
		f.skip(size * count)
	}
}
