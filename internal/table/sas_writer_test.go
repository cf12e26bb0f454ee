package table

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
)

// testVariable describes a column for the tests' writers. Its values are float64 or string.
type testVariable struct {
	name string
	// length is in bytes. It may be 0 for a number.
	length int
	values []any

	sasFormat  string
	spssFormat int
	// missing is the user-missing codes, after the two ends of a range if ranged is set.
	missing []any
	ranged  bool
	labels  [][2]any
}

func (v testVariable) isText() bool {
	_, isText := v.values[0].(string)
	return isText
}

func padded(text string, length int) []byte {
	return append([]byte(text), bytes.Repeat([]byte{' '}, length-len(text))...)
}

// sasFile writes a sas7bdat. The tests that need R have haven read it too.
type sasFile struct {
	bigEndian, wide bool
	// compression is empty, SASYZCRL or SASYZCR2.
	compression string
	encoding    byte
	// amended puts the names on a page after the rows.
	amended bool
	// foreign claims Stat/Transfer's release, whose rows may be unaligned.
	foreign, unaligned bool
	// deleted lists rows from 0. moved leaves a pointer in place of the last row, which follows it.
	deleted   []int
	moved     bool
	pageBytes int
	variables []testVariable
}

type sasBlock struct {
	bytes []byte
	state byte
}

const testStamp = 0x5ca1ab1e

func (f sasFile) word() int {
	if f.wide {
		return 8
	}
	return 4
}

func (f sasFile) put(to []byte, at, width, x int) {
	field := binary.LittleEndian.AppendUint64(nil, uint64(x))[:width]
	if f.bigEndian {
		slices.Reverse(field)
	}
	copy(to[at:], field)
}

func (f sasFile) row(i int) (row []byte) {
	for _, v := range f.variables {
		if v.isText() {
			row = append(row, padded(v.values[i].(string), v.length)...)
			continue
		}
		length := f.length(v)
		row = append(row, make([]byte, length)...)
		f.put(row, len(row)-length, length, int(math.Float64bits(v.values[i].(float64))>>(64-8*length)))
	}
	return row
}

func (f sasFile) length(v testVariable) int {
	if v.length == 0 {
		return 8
	}
	return v.length
}

func (f sasFile) described(signature, length int) []byte {
	h := make([]byte, length)
	f.put(h, 0, f.word(), int(int32(signature)))
	if signature == sasRowSize || signature == sasColumnCount {
		clear(h)
		f.put(h, 0, 4, signature)
	} else {
		f.put(h, f.word(), 2, length-4-2*f.word())
	}
	return h
}

// describe returns the subheaders that come first, and any text that comes last.
func (f sasFile) describe(rowsOnFirstPage int) (first [][]byte, amendment []byte) {
	w, count := f.word(), len(f.variables)
	texts := [2][]byte{append(make([]byte, 12), padded(f.compression, 24)...), make([]byte, 8)}
	refer := func(to []byte, index int, text string) {
		f.put(to, 0, 2, index)
		f.put(to, 2, 2, len(texts[index]))
		f.put(to, 4, 2, len(text))
		texts[index] = append(texts[index], padded(text, (len(text)+3)&^3)...)
	}
	size := f.described(sasRowSize, 152+82*w)
	f.put(size, 5*w, w, len(f.row(0)))
	f.put(size, 6*w, w, len(f.variables[0].values))
	f.put(size, 7*w, w, len(f.deleted))
	f.put(size, 15*w, w, rowsOnFirstPage)
	f.put(size, len(size)-116, 2, 12)
	f.put(size, len(size)-114, 2, len(f.compression))
	columns := f.described(sasColumnCount, 3*w)
	f.put(columns, w, w, count)
	names := f.described(sasNames, 2*w+12+8*count)
	attributes := f.described(sasAttributes, 2*w+12+(w+8)*count)
	var formats [][]byte
	offset := 0
	for j, v := range f.variables {
		if f.amended {
			refer(names[w+8+8*j:], 1, v.name)
		} else {
			refer(names[w+8+8*j:], 0, v.name)
		}
		entry := attributes[(w+8)*(j+1):]
		f.put(entry, 0, w, offset)
		f.put(entry, w, 4, f.length(v))
		offset += f.length(v)
		entry[w+6] = 1
		if v.isText() {
			entry[w+6] = 2
		}
		formats = append(formats, f.described(sasFormat, 40+3*w))
		refer(formats[j][22+3*w:], 0, v.sasFormat)
	}
	for k, text := range texts {
		texts[k] = f.described(sasText, len(text)+2*w+4)
		copy(texts[k][w+8:], text[8:])
	}
	return append([][]byte{size, columns, texts[0], names, attributes}, formats...), texts[1]
}

// page returns nil if the blocks do not fit. deleted says which of the rows are.
func (f sasFile) page(kind int, blocks []sasBlock, rows [][]byte, deleted []bool) []byte {
	w, page := f.word(), make([]byte, f.pageBytes)
	at, end := 4*w+8, len(page)
	for _, b := range blocks {
		end -= len(b.bytes)
		if end < at+3*w {
			return nil
		}
		copy(page[end:], b.bytes)
		f.put(page, at, w, end)
		f.put(page, at+w, w, len(b.bytes))
		page[at+2*w] = b.state
		if f.compression != "" {
			page[at+2*w+1] = 1
		}
		at += 3 * w
	}
	if !f.unaligned {
		at += at % 8
	}
	end -= (len(rows) + 7) / 8
	for i, row := range rows {
		if at+len(row) > end {
			return nil
		}
		at += copy(page[at:], row)
		if deleted[i] {
			kind |= pageHasDeleted
			page[end+i/8] |= 0x80 >> (i % 8)
		}
	}
	f.put(page, 3*w, w, end-at)
	f.put(page, 4*w, 2, kind)
	f.put(page, 4*w+2, 2, len(blocks)+len(rows))
	f.put(page, 4*w+4, 2, len(blocks))
	return page
}

// blockPages gives each page as many as fit.
func (f sasFile) blockPages(blocks []sasBlock) (pages [][]byte) {
	for kind := 0; len(blocks) > 0; kind = 0x4000 {
		n := 1
		for n < len(blocks) && f.page(kind, blocks[:n+1], nil, nil) != nil {
			n++
		}
		pages = append(pages, f.page(kind, blocks[:n], nil, nil))
		blocks = blocks[n:]
	}
	return pages
}

func (f sasFile) pages() (pages [][]byte) {
	const rowsOnFirstPage = 3
	descriptions, amendment := f.describe(rowsOnFirstPage)
	var blocks []sasBlock
	for _, h := range descriptions {
		blocks = append(blocks, sasBlock{bytes: h})
	}
	var rows [][]byte
	var deleted []bool
	for i := range f.variables[0].values {
		rows = append(rows, f.row(i))
		deleted = append(deleted, slices.Contains(f.deleted, i))
	}
	if f.compression == "" {
		last := len(blocks) - 1
		pages = f.blockPages(blocks[:last])
		pages = append(pages, f.page(pageOfBoth, blocks[last:], rows[:rowsOnFirstPage], deleted))
		perPage := (f.pageBytes - 48) / (len(rows[0]) + 1)
		for i := rowsOnFirstPage; i < len(rows); i += perPage {
			pages = append(pages, f.page(pageOfRows, nil, rows[i:min(i+perPage, len(rows))], deleted[i:]))
		}
	} else {
		for i, row := range rows {
			b := f.compressed(row)
			if deleted[i] {
				b.state |= subheaderVoid
			}
			if f.moved && i == len(rows)-1 {
				blocks = append(blocks, sasBlock{bytes: []byte{0}, state: subheaderMoved | subheaderVoid})
				b.state |= subheaderMoved
			}
			blocks = append(blocks, b)
		}
		pages = append(f.blockPages(blocks), f.page(pageOfIndex, []sasBlock{{bytes: []byte("no subheader")}}, nil, nil))
	}
	if f.amended {
		pages = append(pages, f.page(pageAmends, []sasBlock{{bytes: amendment}}, nil, nil))
	}
	return pages
}

// compressed uses only literals and short runs, and like SAS keeps a row that it cannot shorten.
func (f sasFile) compressed(row []byte) sasBlock {
	var packed []byte
	flagsAt := 0
	for item, rest := 0, row; len(rest) > 0; item++ {
		run := min(18, len(rest)-len(bytes.TrimLeftFunc(rest, func(r rune) bool { return r < 0x80 && byte(r) == rest[0] })))
		if f.compression == "SASYZCR2" && item%16 == 0 {
			flagsAt = len(packed)
			packed = append(packed, 0, 0)
		}
		switch {
		case f.compression == "SASYZCRL" && run >= 3:
			packed = append(packed, byte(0xc0+run-3), rest[0])
		case f.compression == "SASYZCRL":
			packed, run = append(packed, 0x80, rest[0]), 1
		case run >= 3:
			packed[flagsAt+item%16/8] |= 0x80 >> (item % 8)
			packed = append(packed, byte(run-3), rest[0])
		default:
			packed, run = append(packed, rest[0]), 1
		}
		rest = rest[run:]
	}
	if len(packed) >= len(row) {
		return sasBlock{bytes: row}
	}
	return sasBlock{bytes: packed, state: subheaderCompressed}
}

func (f sasFile) String() string {
	if f.pageBytes == 0 {
		f.pageBytes = 2048
	}
	header := make([]byte, sasHeaderBytes)
	copy(header, sasSignature+"\xbd\x92\x08\x00\x09\xc7\x31\x8c\x18\x1f\x10\x11")
	header[70] = f.encoding
	copy(header[84:], "SAS FILE")
	if !f.bigEndian {
		header[37] = 1
	}
	sizes := header[196:]
	if f.wide {
		header[32], header[35] = 0x33, 0x33
		sizes = header[200:]
	}
	pages := f.pages()
	f.put(sizes, 0, 4, len(header))
	f.put(sizes, 4, 4, f.pageBytes)
	f.put(sizes, 8, f.word(), len(pages))
	release := sizes[16+f.word():]
	copy(release, "9.0401M6")
	if f.foreign {
		copy(release, "9.0000M0")
	}
	f.put(release, 104, 4, testStamp)
	for i, page := range pages {
		f.put(page, 0, 4, testStamp^(i+1))
	}
	return string(header) + string(bytes.Join(pages, nil))
}
