package table

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
)

// The signatures of the subheaders that describe a data set.
const (
	sasRowSize     = 0xf7f7f7f7
	sasColumnCount = 0xf6f6f6f6
	sasFormat      = 0xfffffbfe
	sasDirectory   = 0xfffffc00
	sasAttributes  = 0xfffffffc
	sasText        = 0xfffffffd
	sasNames       = 0xffffffff
)

// isSASSignature allows for the few near -1 that are of no use to a reader.
func isSASSignature(x uint32) bool {
	return x == sasRowSize || x == sasColumnCount || x == sasFormat || x == sasDirectory || x >= 0xfffffff8
}

// textReference locates a name or a format in one of the subheaders of text.
type textReference struct{ index, offset, length int }

// sasDictionary gathers the subheaders that describe the variables.
type sasDictionary struct {
	*sas
	meter          dictionaryMeter
	columns        int64
	texts          [][]byte
	names, formats []textReference
}

// readVariables leaves the source at its first row.
func (s *sas) readVariables() error {
	d := &sasDictionary{sas: s, meter: dictionaryMeter{in: s.in}}
	page, block, err := d.readToFirstRow()
	if err != nil {
		return err
	}
	if err := d.check(); err != nil {
		return err
	}
	if err := d.readAmendments(page, block); err != nil {
		return err
	}
	if err := d.resolve(); err != nil {
		return err
	}
	return s.turnTo(page, block)
}

// readToFirstRow returns that row's place, or else the end of the last page.
func (d *sasDictionary) readToFirstRow() (page int64, block int, err error) {
	for page := int64(1); page <= d.pageCount; page++ {
		if err := d.readPage(page); err != nil {
			return 0, 0, err
		}
		for block := range d.page.pointers {
			h, err := d.subheader(block)
			described := d.columns > 0 && int64(len(d.formats)) == d.columns // formats come last
			if err != nil || d.holdsRow(h, !described || d.page.kind&pageAmends != 0) {
				return page, block, err
			}
			if err := d.add(h); err != nil {
				return 0, 0, err
			}
		}
		if d.page.rows > 0 {
			return page, d.page.pointers, nil
		}
	}
	return d.pageCount, d.page.pointers, nil
}

func (d *sasDictionary) add(h subheader) error {
	const copies = 4 // a reference takes three times its bytes, in a list that grows
	if len(h.bytes) == 0 {
		return nil
	}
	if err := d.meter.take(copies * int64(len(h.bytes))); err != nil {
		return err
	}
	signature, formatAt := d.signature(h), 22+3*d.word
	switch {
	case signature == sasRowSize && len(h.bytes) >= 8*d.word:
		d.rowBytes = int(min(d.integer(h.bytes, 5*d.word), maxRecordBytes+1))
		stored, deleted := d.integer(h.bytes, 6*d.word), d.integer(h.bytes, 7*d.word)
		d.found.rows = stored - deleted
	case signature == sasColumnCount && len(h.bytes) >= 2*d.word:
		d.columns = d.integer(h.bytes, d.word)
	case signature == sasText:
		d.texts = append(d.texts, bytes.Clone(h.bytes[d.word:]))
	case signature == sasNames:
		for _, entry := range d.entries(h, 8) {
			d.names = append(d.names, d.reference(entry))
		}
	case signature == sasAttributes:
		for _, entry := range d.entries(h, d.word+8) {
			d.variables = append(d.variables, d.variable(entry))
		}
	case signature == sasFormat && len(h.bytes) >= formatAt+6:
		d.formats = append(d.formats, d.reference(h.bytes[formatAt:]))
	case !isSASSignature(signature):
		return d.damagedPage()
	}
	return nil
}

// entries splits the list that lies between a subheader's opening and its padding.
func (d *sasDictionary) entries(h subheader, size int) (entries [][]byte) {
	end := len(h.bytes) - (d.word + 4)
	for at := d.word + 8; at+size <= end; at += size {
		entries = append(entries, h.bytes[at:at+size])
	}
	return entries
}

func (d *sasDictionary) reference(field []byte) textReference {
	return textReference{index: d.short(field, 0), offset: d.short(field, 2), length: d.short(field, 4)}
}

// variable gives one of an unknown type a length that check will refuse.
func (d *sasDictionary) variable(entry []byte) sasVariable {
	const numeric, character, tooLong = 1, 2, maxRecordBytes + 1
	kind := entry[d.word+6]
	if kind != numeric && kind != character {
		return sasVariable{length: tooLong}
	}
	return sasVariable{
		numeric: kind == numeric,
		offset:  int(min(d.integer(entry, 0), tooLong)),
		length:  int(min(d.order.Uint32(entry[d.word:]), tooLong)),
	}
}

func (d *sasDictionary) check() error {
	count := len(d.variables)
	switch {
	case d.columns != int64(count) || len(d.names) != count || len(d.formats) != count && d.formats != nil:
		return d.damaged("its lists of variables disagree")
	case d.texts == nil || d.found.rows < 0:
		return d.damaged("in its description of the variables")
	case count == 0:
		return d.in.errorf("it has no variables; name another data set")
	case count > frame.MaxColumns || d.rowBytes > maxRecordBytes:
		return tooWide(d.in)
	}
	end := 0
	byOffset := func(a, b sasVariable) int { return cmp.Or(a.offset-b.offset, a.length-b.length) }
	for _, v := range slices.SortedFunc(slices.Values(d.variables), byOffset) {
		overlaps := v.offset < end && v.length > 0
		if overlaps || v.offset+v.length > d.rowBytes || v.numeric && (v.length < 2 || v.length > 8) {
			return d.damaged("its variables do not fit its rows")
		}
		end = max(end, v.offset+v.length)
	}
	return d.in.take(float64(rowCopies*d.rowBytes), wideRows)
}

// readAmendments looks beyond the first row for the text that a later change of names or formats added.
func (d *sasDictionary) readAmendments(page int64, block int) error {
	needed := 0
	for _, r := range slices.Concat(d.names, d.formats) {
		if r.length > 0 {
			needed = max(needed, r.index+1)
		}
	}
	for ; page <= d.pageCount && len(d.texts) < needed; page++ {
		if err := d.readPage(page); err != nil {
			return err
		}
		for ; block < d.page.pointers; block++ {
			h, err := d.subheader(block)
			if err == nil && d.signature(h) == sasText && !d.holdsRow(h, d.page.kind&pageAmends != 0) {
				err = d.add(h)
			}
			if err != nil {
				return err
			}
		}
		block = 0
	}
	return nil
}

// resolve follows the references, and chooses the compression.
func (d *sasDictionary) resolve() error {
	for j := range d.variables {
		name, err := d.text(d.names[j])
		if err != nil {
			return err
		}
		d.found.header = append(d.found.header, name)
	}
	for j, r := range d.formats {
		format, err := d.text(r)
		if err != nil {
			return err
		}
		d.variables[j].calendar = sasCalendar(format)
	}
	const namesAt = 36 // the name of the compression comes before those of the variables
	d.expand = expandRuns
	if first := d.texts[0]; bytes.Contains(first[:min(len(first), namesAt)], []byte("SASYZCR2")) {
		d.expand = expandRoss
	}
	return nil
}

func (d *sasDictionary) text(r textReference) (string, error) {
	if r.length == 0 {
		return "", nil
	}
	if r.index >= len(d.texts) || r.offset+r.length > len(d.texts[r.index]) {
		return "", d.damaged("a name or a format is not where it should be")
	}
	if err := d.meter.take(int64(entryBytes + r.length)); err != nil {
		return "", err
	}
	return d.charset.word(d.texts[r.index][r.offset:][:r.length]), nil
}
