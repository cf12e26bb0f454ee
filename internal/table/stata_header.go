package table

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/spelling"
)

const stataTag = "<stata_dta><header><release>"

func isStata(start []byte) bool {
	return bytes.HasPrefix(start, []byte(stataTag)) ||
		len(start) > 4 && 110 <= start[0] && start[0] <= 115 && (start[1] == 1 || start[1] == 2) && start[2] == 1
}

// cursor reads a Stata file's fields in turn. Once it has failed it gives zeros.
type cursor struct {
	file     *stata
	reader   *bufio.Reader
	order    binary.ByteOrder
	at, size int64
	failed   bool
}

func (s *stata) cursor(at int64) *cursor {
	c := &cursor{file: s, order: s.order, at: at, size: s.in.size, failed: at < 0 || at > s.in.size}
	c.reader = bufio.NewReader(io.NewSectionReader(s.in, at, c.size-at))
	return c
}

// hold counts memory that the file will keep, and reports whether the cursor can go on.
func (c *cursor) hold(bytes int64) bool {
	if !c.failed && c.file.refusal == nil {
		c.file.refusal = c.file.in.take(float64(bytes), keptLabels)
	}
	c.failed = c.failed || c.file.refusal != nil
	return !c.failed
}

// take never allocates more than the file holds, whatever a damaged length says.
func (c *cursor) take(n int64) []byte {
	c.failed = c.failed || n < 0 || n > c.size-c.at
	if !c.hold(n) {
		return nil
	}
	field := make([]byte, n)
	_, err := io.ReadFull(c.reader, field)
	c.at += n
	c.failed = err != nil
	return field
}

func (c *cursor) integer(width int64) int64 { return int64(unsigned(c.take(width), c.order)) }

func (c *cursor) expect(tag string) {
	c.failed = string(c.take(int64(len(tag)))) != tag
}

func (c *cursor) names(count, width int64) (names []string) {
	for i := int64(0); i < count && !c.failed; i++ {
		names = append(names, spelling.Normalize(string(untilNul(c.take(width)))))
	}
	return names
}

// since returns one size from a release on, and another before it.
func (s *stata) since(release int, later, earlier int64) int64 {
	if s.release >= release {
		return later
	}
	return earlier
}

// stataSections locates what follows the header.
type stataSections struct {
	formats, labelNames []string
	data, labels        int64
}

func openStata(in input) (source, error) {
	s := &stata{in: in, order: binary.LittleEndian, longRow: in.budget.Share()}
	c := s.cursor(0)
	read := s.readOldHeader
	s.release = int(c.integer(1))
	if s.release == '<' { // a newer format, which begins with a tag
		c.expect(stataTag[1:])
		s.release, _ = strconv.Atoi(string(c.take(3)))
		read = s.readTaggedHeader
		if s.release < 117 || s.release > 119 {
			return nil, in.errorf("it is in a Stata format that bdf does not know; in Stata, use `saveold, version(14)`")
		}
	}
	sections, ok := read(c)
	if !ok || len(s.types) == 0 || !s.layOut() {
		return nil, s.damaged()
	}
	if room := (in.size - sections.data) / int64(len(s.bytes)); s.rows < 0 || s.rows > room {
		return nil, s.damaged()
	}
	for _, format := range sections.formats {
		s.calendars = append(s.calendars, stataCalendar(format))
	}
	s.found.typesColumns = true
	s.found.format = fmt.Sprintf("Stata, format %d", s.release)
	s.found.rows = s.rows
	s.data = bufio.NewReaderSize(io.NewSectionReader(in, sections.data, in.size), bufferBytes)
	if s.release < 117 {
		sections.labels = sections.data + s.rows*int64(len(s.bytes))
	}
	if !s.readLabels(sections) {
		return nil, s.damaged()
	}
	return s, nil
}

func (s *stata) layOut() bool {
	s.offsets = []int{0}
	for j, kind := range s.types {
		width := kind
		if kind > 2045 {
			width = stataWidths[kind]
		}
		s.offsets = append(s.offsets, s.offsets[j]+width)
		if width <= 0 || s.offsets[j+1] > maxRecordBytes {
			return false
		}
	}
	s.bytes = make([]byte, s.offsets[len(s.types)])
	s.cells = make([]cell, len(s.types))
	return true
}

// readOldHeader reads formats 110 to 115, whose sections follow one another.
func (s *stata) readOldHeader(c *cursor) (sections stataSections, ok bool) {
	if c.integer(1) == 1 {
		s.order, c.order = binary.BigEndian, binary.BigEndian
	}
	c.take(2)
	count := c.integer(2)
	s.rows = c.integer(4)
	c.take(81 + 18) // the label and the time
	for _, code := range c.take(count) {
		letter := strings.IndexByte("bilfd", code)
		switch {
		case s.release == 110 && letter >= 0:
			s.types = append(s.types, stataByte-letter)
		case s.release == 110:
			s.types = append(s.types, int(code)-0x7f)
		case code > 250:
			s.types = append(s.types, stataByte-int(code-251))
		default:
			s.types = append(s.types, int(code))
		}
	}
	s.found.header = c.names(count, 33)
	c.take(2 * (count + 1)) // the sort order
	sections.formats = c.names(count, s.since(114, 49, 12))
	sections.labelNames = c.names(count, 33)
	c.take(81 * count)        // the variables' labels
	for more := true; more; { // the expansion fields
		more = c.integer(1) != 0
		c.take(c.integer(4))
	}
	sections.data = c.at
	return sections, !c.failed
}

// readTaggedHeader reads formats 117 to 119, which have a map of their sections.
func (s *stata) readTaggedHeader(c *cursor) (sections stataSections, ok bool) {
	c.expect("</release><byteorder>")
	if string(c.take(3)) == "MSF" {
		s.order, c.order = binary.BigEndian, binary.BigEndian
	}
	c.expect("</byteorder><K>")
	count := c.integer(s.since(119, 4, 2))
	c.expect("</K><N>")
	s.rows = c.integer(s.since(118, 8, 4))
	c.expect("</N><label>")
	c.take(c.integer(s.since(118, 2, 1)))
	c.expect("</label><timestamp>")
	c.take(c.integer(1))
	c.expect("</timestamp></header><map>")
	var places [14]int64
	for i := range places {
		places[i] = c.integer(8)
	}
	if c.failed || count > frame.MaxColumns {
		return sections, false
	}
	section := func(index int, tag string) *cursor {
		own := s.cursor(places[index])
		own.expect(tag)
		return own
	}
	types := section(2, "<variable_types>")
	names := section(3, "<varnames>")
	formats := section(5, "<formats>")
	labelNames := section(6, "<value_label_names>")
	data := section(9, "<data>")
	for range count {
		s.types = append(s.types, int(types.integer(2)))
	}
	nameBytes := s.since(118, 129, 33)
	s.found.header = names.names(count, nameBytes)
	s.longStringsAt = places[10]
	sections = stataSections{labelNames: labelNames.names(count, nameBytes), data: data.at, labels: places[11]}
	sections.formats = formats.names(count, s.since(118, 57, 49))
	return sections, !types.failed && !names.failed && !formats.failed && !labelNames.failed && !data.failed
}

func (s *stata) readLabels(sections stataSections) bool {
	c := s.cursor(sections.labels)
	tagged := s.release >= 117
	sets := map[string]labels{}
	if tagged {
		c.expect("<value_labels>")
	}
	for !c.failed && (tagged && string(c.take(5)) == "<lbl>" || !tagged && c.at < c.size) {
		c.take(4) // the length of the set
		name := c.names(1, s.since(118, 129, 33))
		c.take(3) // padding
		count, textBytes := c.integer(4), c.integer(4)
		offsets, codes, text := c.take(4*count), c.take(4*count), c.take(textBytes)
		if tagged {
			c.expect("</lbl>")
		}
		if !c.hold(2 * entryBytes) {
			return false
		}
		sets[name[0]] = labels{}
		for i := range count {
			at := min(int64(s.order.Uint32(offsets[4*i:])), textBytes)
			if code := s.number(stataLong, codes[4*i:]); !math.IsNaN(code) {
				label := spelling.Normalize(string(untilNul(text[at:min(at+1000, textBytes)])))
				if !c.hold(int64(entryBytes + len(label))) {
					return false
				}
				sets[name[0]][code] = label
			}
		}
	}
	s.found.labels = map[int]labels{}
	for j, name := range sections.labelNames {
		s.found.labels[j] = sets[name]
	}
	return !c.failed
}
