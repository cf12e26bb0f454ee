package table

import (
	"bytes"
	"math"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/spelling"
)

// The subtypes of extension record that change what a file's rows mean.
const (
	spssMachine        = 3
	spssSpecialNumbers = 4
	spssLongNames      = 13
	spssSegments       = 14
	spssLongCount      = 16
	spssEncoding       = 20
	spssLongLabels     = 21
	spssLongMissing    = 22
)

// resolve applies the extensions, which may come in any order, and fills in the layout.
func (d *spssDictionary) resolve() error {
	if d.err != nil {
		return d.err
	}
	d.readMachine()
	d.joinSegments()
	if len(d.variables) > frame.MaxColumns {
		return tooWide(d.in)
	}
	longNames := d.pairs(spssLongNames)
	byName := map[string]*spssVariable{}
	for _, v := range d.variables {
		if long := longNames[v.shortName]; long != "" {
			v.name = long
		}
		if byName[v.shortName] == nil {
			byName[v.shortName] = v
		}
		byName[v.name] = v
	}
	d.readLongLabels(byName)
	d.readLongMissing(byName)
	d.describeVariables()
	return d.err
}

// extension returns the fields of one, which may be empty.
func (d *spssDictionary) extension(subtype int64) (spssFields, *bytes.Reader) {
	content := bytes.NewReader(d.extensions[subtype])
	return spssFields{spssDictionary: d, reader: content}, content
}

// readMachine takes the encoding, the missing value and the number of rows from wherever the file has them.
func (d *spssDictionary) readMachine() {
	if machine := d.extensions[spssMachine]; len(machine) >= 32 {
		const ibm, vax = 2, 3
		if floats := d.order.Uint32(machine[16:]); floats == ibm || floats == vax {
			d.err = d.in.errorf("its numbers are in a mainframe's or a VAX's format; open it in SPSS or PSPP, and save it again")
		}
		d.charset = codePageCharset(int64(d.order.Uint32(machine[28:])))
	}
	name := string(unpadded(d.extensions[spssEncoding]))
	if named := charsetNamed(name); named.isKnown() && !strings.Contains(strings.ToUpper(name), "ASCII") {
		d.charset = named
	}
	if special := d.extensions[spssSpecialNumbers]; len(special) >= slotBytes {
		d.systemMissing = d.float(special)
	}
	if counts := d.extensions[spssLongCount]; len(counts) >= 16 && d.rows < 0 {
		d.rows = int64(d.order.Uint64(counts[8:]))
	}
}

// pairs parses an extension of the form SHORT=value, with tabs between.
func (d *spssDictionary) pairs(subtype int64) map[string]string {
	f, _ := d.extension(subtype)
	pairs := map[string]string{}
	for pair := range bytes.SplitSeq(d.extensions[subtype], []byte{'\t'}) {
		name, value, found := bytes.Cut(pair, []byte{'='})
		if found && d.err == nil {
			f.hold(int64(entryBytes + len(pair)))
			pairs[string(unpadded(name))] = string(unpadded(value))
		}
	}
	return pairs
}

// joinSegments makes one variable of those that hold a string of over 255 bytes.
func (d *spssDictionary) joinSegments() {
	const shareBytes = 252 // there is a segment for each so many, though each holds more
	f, _ := d.extension(spssSegments)
	widths := d.pairs(spssSegments)
	var joined []*spssVariable
	for rest := d.variables; len(rest) > 0 && d.err == nil; {
		v, count := rest[0], 1
		width, _ := strconv.Atoi(widths[v.shortName])
		if width > segmentBytes && v.width == segmentBytes {
			count = min((width-1)/shareBytes+1, len(rest))
			room := 0
			for k, segment := range rest[:count] {
				f.require(segment.width == segmentBytes || k == count-1 && segment.width > 0)
				room += segment.width
			}
			f.require(width <= room)
			v.width = width
		}
		joined = append(joined, v)
		rest = rest[count:]
	}
	d.variables = joined
}

// readLongLabels reads those of strings that are wider than a slot.
func (d *spssDictionary) readLongLabels(byName map[string]*spssVariable) {
	f, content := d.extension(spssLongLabels)
	for content.Len() > 0 && d.err == nil {
		v := byName[string(f.take(f.integer()))]
		f.skip(4) // its width
		set := &spssLabels{}
		for count := f.integer(); count > 0 && d.err == nil; count-- {
			value := f.take(f.integer())
			f.addLabel(set, value, f.take(f.integer()))
		}
		if v != nil && v.width > 0 {
			v.labels = set
		}
	}
}

// readLongMissing reads the user-missing codes of those strings.
func (d *spssDictionary) readLongMissing(byName map[string]*spssVariable) {
	f, content := d.extension(spssLongMissing)
	for content.Len() > 0 && d.err == nil {
		v := byName[string(f.take(f.integer()))]
		count, length := f.byte(), f.integer()
		f.require(v != nil && count <= 3)
		var texts []string
		for k := range count {
			// Older releases of PSPP and haven repeat the length before each code.
			rest := d.extensions[spssLongMissing][content.Size()-int64(content.Len()):]
			if k > 0 && len(rest) >= 4 && int64(d.order.Uint32(rest)) == length {
				f.skip(4)
			}
			texts = append(texts, string(unpadded(f.take(length))))
		}
		if d.err == nil {
			v.missing.texts = texts
		}
	}
}

func (d *spssDictionary) describeVariables() {
	l := &d.found
	l.labels, l.wordLabels, l.missingCodes = map[int]labels{}, map[int]wordLabels{}, map[int][]string{}
	firstUser := map[*spssLabels]int{}
	for j, v := range d.variables {
		l.header = append(l.header, d.charset.word([]byte(v.name)))
		l.missingCodes[j] = v.missing.list(d.charset)
		if v == d.bySlot[d.weightSlot] {
			l.weightedBy = l.header[j]
		}
		first, decoded := firstUser[v.labels]
		switch {
		case v.labels == nil:
		case decoded:
			l.labels[j], l.wordLabels[j] = l.labels[first], l.wordLabels[first]
		default:
			firstUser[v.labels] = j
			l.labels[j], l.wordLabels[j] = d.decodeLabels(v)
		}
	}
}

// decodeLabels gives one kind or the other. A string's codes count as numbers if all of them are.
func (d *spssDictionary) decodeLabels(v *spssVariable) (labels, wordLabels) {
	byNumber, byWord := labels{}, wordLabels{}
	for k, value := range v.labels.values {
		label := d.charset.word(v.labels.labels[k])
		switch {
		case label == "":
		case v.width > 0:
			code := d.charset.word(value)
			byWord[code] = label
			if x, isNumber := spelling.ParseNumber(code); isNumber {
				byNumber[x] = label
			}
		case !math.IsNaN(d.float(value)):
			byNumber[d.float(value)] = label
		}
	}
	if len(byNumber) < len(byWord) {
		return nil, byWord
	}
	return byNumber, nil
}
