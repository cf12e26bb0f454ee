package table

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/bdfusion/bdf/internal/budget"
)

// excelize holds every part of a workbook unzipped. It parses the shared strings, the styles and
// some others whole, and a sheet a row at a time. Each of those is measured before it is parsed.

var (
	wholeWorkbook = budget.Use{What: "this workbook", Remedy: "save the sheet as CSV or Parquet"}
	workbookRow   = budget.Use{What: "a row of this workbook", Remedy: wholeWorkbook.Remedy}
)

const (
	// archiveCopies covers the zipped file and two lists of its parts. partCopies covers a buffer that grows.
	archiveCopies = 8
	partCopies    = 3
	// markBytes is what a parsed element or attribute takes.
	markBytes = 256
	// sheetBytes is what an open sheet takes, beyond its cells.
	sheetBytes = 8 << 10
	// Outside rows, only elements nested deeper than this are worth counting.
	maxPlainDepth = 100
)

// partGauge counts the elements and attributes in the XML that is written to it.
type partGauge struct {
	// start has the first bytes, which show what kind of part it is.
	start []byte
	marks int
	// inTag counts the attributes since the last tag began, and widestTag is its greatest value.
	inTag, widestTag int
	last             byte
}

func (g *partGauge) Write(text []byte) (int, error) {
	const startBytes = 4096
	g.start = append(g.start, text[:min(len(text), startBytes-len(g.start))]...)
	for _, b := range text {
		switch {
		case b == '=':
			g.marks++
			g.inTag++
			g.widestTag = max(g.widestTag, g.inTag)
		case g.last == '<' && b != '/':
			g.marks++
			g.inTag = 0
		}
		g.last = b
	}
	return len(text), nil
}

// parsedBytes estimates what parsing the part takes. excelize parses none whole that has the root of a sheet or a pivot table's rows.
func (g *partGauge) parsedBytes(name string) float64 {
	root := rootElement(g.start)
	if strings.HasSuffix(name, ".xml") && (root == "worksheet" || root == "pivotCacheRecords") {
		const decoders = 3 // excelize's, that of cellKinds, and a rowGauge's
		return float64(decoders * markBytes * g.widestTag)
	}
	return float64(markBytes * g.marks)
}

func rootElement(start []byte) string {
	decoder := xml.NewDecoder(bytes.NewReader(start))
	for {
		token, err := decoder.RawToken()
		if err != nil {
			return ""
		}
		if element, ok := token.(xml.StartElement); ok {
			return element.Name.Local
		}
	}
}

// checkPart reads a part to its end, which tests its checksum, and takes what parsing it will.
func checkPart(in input, f *zip.File) error {
	part, err := f.Open()
	if err != nil {
		return err
	}
	if in.budget == nil {
		_, err := io.Copy(io.Discard, part)
		return err
	}
	gauge := &partGauge{}
	if _, err := io.Copy(gauge, part); err != nil {
		return err
	}
	return in.take(gauge.parsedBytes(f.Name), wholeWorkbook)
}

// expansion says how much text a cell can stand for without holding it.
type expansion struct {
	// longest is the bytes of the longest shared string and number format together.
	longest int
	// repeats is the most times that a format shows a cell's text.
	repeats int
}

func measureExpansion(book *excelize.File) expansion {
	e := expansion{repeats: 1}
	if book.Styles != nil && book.Styles.NumFmts != nil {
		for _, format := range book.Styles.NumFmts.NumFmt {
			e.longest = max(e.longest, len(format.FormatCode)+len(format.FormatCode16))
			e.repeats = max(e.repeats, strings.Count(format.FormatCode+format.FormatCode16, "@"))
		}
	}
	shared, _ := book.Pkg.Load("xl/sharedStrings.xml") // excelize gives it this name
	content, _ := shared.([]byte)
	e.longest += longestItem(content, book)
	return e
}

// longestItem returns the most bytes of text in any child of the root.
func longestItem(content []byte, book *excelize.File) (longest int) {
	decoder := newPartDecoder(content, book)
	depth, length := 0, 0
	for {
		token, err := decoder.RawToken()
		if err != nil {
			return longest
		}
		switch token := token.(type) {
		case xml.StartElement:
			depth++
		case xml.EndElement:
			depth--
		case xml.CharData:
			length += len(token)
		}
		longest = max(longest, length)
		if depth <= 1 {
			length = 0
		}
	}
}

// bytes is what the sheet holds once its header is found. One far cell makes it wide.
func (s *sheet) bytes() float64 {
	bytes := sheetBytes + (entryBytes+cellBytes)*len(s.logical)
	for _, name := range s.found.header {
		bytes += len(name)
	}
	return float64(bytes)
}

// rowGauges has one for every part, since a workbook's links can make a sheet of any.
type rowGauges struct {
	in input
	// open has those that have not reached the end of their part.
	open []*rowGauge
}

func newRowGauges(in input, book *excelize.File) *rowGauges {
	gauges := &rowGauges{in: in}
	if in.budget == nil {
		return gauges
	}
	expands := measureExpansion(book)
	for _, part := range book.Pkg.Range {
		content, _ := part.([]byte)
		gauges.open = append(gauges.open, &rowGauge{share: in.budget.Share(), decoder: newPartDecoder(content, book), expansion: expands})
	}
	return gauges
}

// through must be called before excelize reads a row.
func (g *rowGauges) through(row int64) error {
	for _, gauge := range g.open {
		if err := gauge.through(row); err != nil {
			return g.in.errorf("%w", err)
		}
	}
	g.open = slices.DeleteFunc(g.open, func(gauge *rowGauge) bool { return gauge.ended })
	return nil
}

// rowGauge goes through a part just ahead of excelize, and takes what its largest row will.
type rowGauge struct {
	share   *budget.Budget
	decoder *xml.Decoder
	expansion
	depth int
	// row is the one being measured, or 0 before the first, and bytes its cost so far.
	row   int64
	bytes float64
	// irregular is set once rows are out of order or place. excelize may then join any of them, so the rest count as one.
	irregular bool
	ended     bool
}

func (g *rowGauge) through(row int64) error {
	for g.row <= row || g.irregular {
		token, err := g.decoder.RawToken()
		if err != nil { // excelize can read no further either
			g.ended = true
			return nil
		}
		g.measure(token)
		if g.row == 0 && g.depth < maxPlainDepth {
			continue
		}
		if err := g.share.Grow(g.bytes, workbookRow); err != nil {
			return err
		}
	}
	return nil
}

func (g *rowGauge) measure(token xml.Token) {
	const textCopies = 4
	switch token := token.(type) {
	case xml.StartElement:
		g.depth++
		g.checkPlace(token)
		g.bytes += float64(markBytes * (1 + len(token.Attr)))
		if token.Name.Local == "c" {
			g.bytes += textCopies * float64(g.repeats) * float64(g.longest)
		}
	case xml.EndElement:
		g.depth--
	case xml.CharData:
		g.bytes += textCopies * float64(g.repeats) * float64(len(token))
	}
}

// checkPlace begins to measure afresh at each row that is where it should be.
func (g *rowGauge) checkPlace(element xml.StartElement) {
	const rowDepth, cellDepth = 3, 4 // in worksheet and sheetData
	switch element.Name.Local {
	case "c":
		g.irregular = g.irregular || g.depth != cellDepth
	case "row":
		number, _ := strconv.ParseInt(attribute(element, "r"), 10, 64)
		if number == 0 {
			number = g.row + 1
		}
		g.irregular = g.irregular || g.depth != rowDepth || number <= g.row
		g.row = max(g.row+1, number)
		if !g.irregular {
			g.bytes = 0
		}
	}
}
