package table

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// cellKinds tells which of a sheet's cells are dates, and which are text. excelize's
// stream of rows omits styles and types, so this follows it through the sheet.
type cellKinds struct {
	calendar calendar
	// styles has the indexes of those that show a date.
	styles  map[int]bool
	decoder *xml.Decoder
	// row is the one whose cells come next, and is past any real row at the end of the sheet.
	row     int64
	columns map[int]cellKind
}

type cellKind uint8

const (
	numberKind cellKind = iota
	dateKind
	textKind
)

func newCellKinds(book *excelize.File, sheetName string) (*cellKinds, error) {
	content, err := sheetXML(book, sheetName)
	if err != nil {
		return nil, err
	}
	d := &cellKinds{calendar: excel1900, styles: dateStyles(book), columns: map[int]cellKind{}, decoder: newPartDecoder(content, book)}
	if properties := book.WorkBook.WorkbookPr; properties != nil && properties.Date1904 {
		d.calendar = excel1904
	}
	return d, nil
}

func newPartDecoder(content []byte, book *excelize.File) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(content))
	decoder.CharsetReader = book.CharsetReader
	return decoder
}

// builtInDateFormats lists the numbers of Excel's own formats of dates, with the East Asian and Thai ones.
var builtInDateFormats = []int{14, 15, 16, 17, 22, 27, 28, 29, 30, 31, 36, 50, 51, 52, 53, 54, 57, 58, 71, 72, 73, 74, 77, 81}

func dateStyles(book *excelize.File) map[int]bool {
	if book.Styles == nil || book.Styles.CellXfs == nil {
		return nil
	}
	isDateFormat := map[int]bool{}
	for _, id := range builtInDateFormats {
		isDateFormat[id] = true
	}
	if book.Styles.NumFmts != nil {
		for _, format := range book.Styles.NumFmts.NumFmt {
			isDateFormat[format.NumFmtID] = showsDate(format.FormatCode)
		}
	}
	styles := map[int]bool{}
	for i, style := range book.Styles.CellXfs.Xf {
		if style.NumFmtID != nil && isDateFormat[*style.NumFmtID] {
			styles[i] = true
		}
	}
	return styles
}

var (
	// formatDecoration matches what a number format shows as it is, and its colours and locales.
	formatDecoration = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]]*\]`)
	elapsedTime      = regexp.MustCompile(`\[(h+|m+|s+)\]`)
)

// showsDate is false for a time of day or a duration, in which m means minutes.
func showsDate(format string) bool {
	format = strings.ToLower(format)
	codes := formatDecoration.ReplaceAllString(format, "")
	if elapsedTime.MatchString(format) {
		return false
	}
	return strings.ContainsAny(codes, "yd") || strings.Contains(codes, "m") && !strings.ContainsAny(codes, "hs")
}

// workbookPart returns the content of the part whose path ends as given.
func workbookPart(book *excelize.File, ending string) (content []byte) {
	for name, part := range book.Pkg.Range {
		if strings.HasSuffix(strings.ToLower("/"+fmt.Sprint(name)), strings.ToLower(ending)) {
			content, _ = part.([]byte)
		}
	}
	return content
}

func sheetXML(book *excelize.File, name string) ([]byte, error) {
	var links struct {
		Relationship []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:",attr"`
		}
	}
	if err := xml.Unmarshal(workbookPart(book, "/_rels/workbook.xml.rels"), &links); err != nil {
		return nil, err
	}
	id := book.WorkBook.Sheets.Sheet[slices.Index(book.GetSheetList(), name)].ID
	for _, link := range links.Relationship {
		if link.ID != id {
			continue
		}
		if content := workbookPart(book, path.Join("/", strings.ReplaceAll(link.Target, `\`, "/"))); content != nil {
			return content, nil
		}
	}
	return nil, fmt.Errorf("the sheet %q is not in it", name)
}

// inRow returns the kinds by column, from 0. Rows must be asked for in order.
func (d *cellKinds) inRow(row int64) (map[int]cellKind, error) {
	for d.row <= row {
		wanted := d.row == row
		if err := d.readRow(); err != nil || wanted {
			return d.columns, err
		}
	}
	return nil, nil
}

// readRow reads the cells that come next, as far as the start of the following row.
func (d *cellKinds) readRow() error {
	clear(d.columns)
	column := 0 // from 1
	for {
		token, err := d.decoder.RawToken()
		if errors.Is(err, io.EOF) {
			d.row = 1 << lineBits
			return nil
		}
		if err != nil {
			return err
		}
		element, _ := token.(xml.StartElement)
		switch element.Name.Local {
		case "row":
			d.row = rowNumber(element, d.row)
			return nil
		case "c":
			column = columnNumber(element, column)
			d.columns[column-1] = d.kindOf(element)
		}
	}
}

func (d *cellKinds) kindOf(c xml.StartElement) cellKind {
	style, _ := strconv.Atoi(attribute(c, "s")) // a cell that names no style has the first
	kind := attribute(c, "t")
	switch {
	case kind != "" && kind != "n":
		return textKind
	case d.styles[style]:
		return dateKind
	}
	return numberKind
}

// rowNumber and columnNumber count on from the previous one where the file gives no address.
func rowNumber(row xml.StartElement, previous int64) int64 {
	if number, err := strconv.ParseInt(attribute(row, "r"), 10, 64); err == nil && number > 0 {
		return number
	}
	return previous + 1
}

func columnNumber(c xml.StartElement, previous int) int {
	letters := strings.TrimRight(attribute(c, "r"), "0123456789")
	if number, err := excelize.ColumnNameToNumber(letters); err == nil {
		return number
	}
	return previous + 1
}

func attribute(element xml.StartElement, name string) string {
	for _, a := range element.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
