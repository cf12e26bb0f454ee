package table

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// maxWorkbookBytes bounds an unzipped workbook, which is held in memory so that
// no patient data goes to a temporary file.
const maxWorkbookBytes = 2 << 30

// maxWorkbookExpansion applies past freeExpansion. Each cell's own address keeps a real sheet far below it.
const maxWorkbookExpansion = 100

const workbookKind = "workbook"

// sheet is a source of one sheet of an Excel workbook. It reads the values that
// are stored, and not the rounded ones that are shown.
type sheet struct {
	found layout
	in    input
	name  string
	rows  *excelize.Rows
	row   int64
	// logical marks the columns of TRUE and FALSE, which are stored as 1 and 0.
	logical map[int]bool
	kinds   *cellKinds
	gauges  *rowGauges
	body    body
	matches int
	cells   []cell
}

func (s *sheet) layout() *layout { return &s.found }

func openExcel(in input, name string, wanted []string) (source, error) {
	if err := checkArchive(in); err != nil {
		return nil, err
	}
	var book *excelize.File
	var sheets []*sheet
	err := guard(in, workbookKind, func() (err error) {
		limits := excelize.Options{UnzipSizeLimit: maxWorkbookBytes, UnzipXMLSizeLimit: maxWorkbookBytes}
		book, err = excelize.OpenReader(io.NewSectionReader(in, 0, in.size), limits)
		if err != nil {
			return err
		}
		sheets, err = candidateSheets(in, book, name, wanted)
		return err
	})
	if err != nil {
		return nil, err
	}
	if sheets == nil && name == "" {
		return nil, in.errorf("it has no visible sheet; unhide one, or save the table as CSV")
	}
	if sheets == nil {
		return nil, in.errorf("there is no sheet %q; %s", name, invalid.Choices(name, book.GetSheetList()))
	}
	chosen, err := chooseSheet(in, sheets)
	if err != nil {
		return nil, err
	}
	return chosen, guard(in, workbookKind, func() (err error) {
		chosen.kinds, err = newCellKinds(book, chosen.name)
		return err
	})
}

// candidateSheets opens the sheet with the given name, or every visible one if that is empty.
func candidateSheets(in input, book *excelize.File, name string, wanted []string) ([]*sheet, error) {
	var sheets []*sheet
	names := book.GetSheetList()
	gauges := newRowGauges(in, book)
	for i, candidate := range names {
		eligible, _ := book.GetSheetVisible(candidate)
		if name != "" {
			eligible = spelling.FindColumn(names, name) == i
		}
		if !eligible {
			continue
		}
		s := &sheet{in: in, name: candidate, gauges: gauges}
		s.body = body{found: &s.found, raw: s.nextRecord}
		if err := s.findHeader(book, wanted); err != nil {
			return nil, err
		}
		if err := in.take(s.bytes(), wholeWorkbook); err != nil {
			return nil, err
		}
		sheets = append(sheets, s)
	}
	return sheets, nil
}

// checkArchive tests the sizes and checksums, since excelize would stop quietly at damage.
func checkArchive(in input) error {
	if err := in.take(archiveCopies*float64(in.size), wholeWorkbook); err != nil {
		return err
	}
	var archive *zip.Reader
	err := guard(in, workbookKind, func() (err error) {
		archive, err = zip.NewReader(in, in.size)
		return err
	})
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(archive.File, func(f *zip.File) bool { return strings.HasSuffix(strings.ToLower(f.Name), "workbook.xml") }) {
		return in.errorf("it is a zip archive but not an xlsx workbook; unzip it, or save it as xlsx or CSV")
	}
	var total uint64
	limit := uint64(min(maxWorkbookBytes, max(freeExpansion, maxWorkbookExpansion*in.size)))
	for _, f := range archive.File {
		total += min(f.UncompressedSize64, maxWorkbookBytes+1)
		if total > limit {
			return in.errorf("unzipped, it is larger than the limit of %d bytes for a workbook of its size; save the sheet as CSV", limit)
		}
	}
	if err := in.take(partCopies*float64(total), wholeWorkbook); err != nil {
		return err
	}
	return guard(in, workbookKind, func() error {
		for _, f := range archive.File {
			if err := checkPart(in, f); err != nil {
				return err
			}
		}
		return nil
	})
}

// chooseSheet takes the sheet with most of the wanted columns. A tie is an error.
func chooseSheet(in input, sheets []*sheet) (*sheet, error) {
	best := slices.MaxFunc(sheets, func(a, b *sheet) int { return a.matches - b.matches })
	var equals []string
	for _, s := range sheets {
		if s.matches == best.matches {
			equals = append(equals, s.name)
		}
	}
	switch {
	case best.found.header == nil:
		return nil, in.errorf("it is empty; a table needs a header and rows")
	case len(equals) > 1 && best.matches > 0:
		return nil, in.errorf("the sheets %s all have the columns; choose one, as in `sheet: %s`", invalid.List(equals), equals[0])
	case len(sheets) > 1:
		best.found.notes.AddAs(result.Note, layoutCode, "%s: the sheet %q was read, since it has the columns.", in.path, best.name)
	}
	return best, nil
}

// findHeader finds the header among the first rows, as they are shown, and gets ready for the rest.
func (s *sheet) findHeader(book *excelize.File, wanted []string) error {
	shown, err := book.Rows(s.name)
	if err != nil {
		return err
	}
	s.found.format = fmt.Sprintf("Excel, sheet %q", s.name)
	s.logical = map[int]bool{}
	best := headerScore{matches: -1}
	var first int64 // the first row that is not blank
	if err := s.gauges.through(maxTitleRecords + sampleRows); err != nil {
		return err
	}
	for row := int64(1); row <= maxTitleRecords+sampleRows && shown.Next(); row++ {
		texts, err := shown.Columns()
		if err != nil {
			return err
		}
		filled := 0
		for j, text := range texts {
			texts[j] = strings.TrimSpace(spelling.Normalize(text))
			if texts[j] != "" {
				filled++
			}
			s.logical[j] = s.logical[j] || text == "TRUE" || text == "FALSE"
		}
		if first == 0 && filled > 0 {
			first = row
		}
		score := headerScore{matches: countMatches(texts, wanted), severalCells: filled > 1, line: row}
		if filled > 0 && row <= maxTitleRecords && score.beats(best) {
			best = score
			s.found.header, s.found.headerLine = texts, row
		}
		if score.matches > max(best.matches, len(wanted)/2) && s.found.headerDoubt == "" {
			s.found.headerDoubt = lateHeader("row", row)
		}
	}
	s.matches = best.matches
	if first < s.found.headerLine {
		s.found.notes.AddAs(result.Note, layoutCode, "%s: the header is on row %d, and the text above it was skipped.", s.in.path, s.found.headerLine)
	}
	s.cells = make([]cell, len(s.found.header))
	s.rows, err = book.Rows(s.name)
	return errors.Join(err, shown.Close())
}

func (s *sheet) next() ([]cell, int64, error) { return s.body.next() }

// nextRecord passes over the header and blank rows.
func (s *sheet) nextRecord() ([]cell, int64, error) {
	for {
		if err := s.gauges.through(s.row + 1); err != nil {
			return nil, 0, err
		}
		var texts []string
		more := false
		err := guard(s.in, workbookKind, func() (err error) {
			if more = s.rows.Next(); more {
				texts, err = s.rows.Columns(excelize.Options{RawCellValue: true})
			}
			return errors.Join(err, s.rows.Error())
		})
		if err != nil {
			return nil, 0, err
		}
		if !more {
			return nil, 0, io.EOF
		}
		s.row++
		if s.row > s.found.headerLine && strings.TrimSpace(strings.Join(texts, "")) != "" {
			return s.cells, s.row, guard(s.in, workbookKind, func() error { return s.fill(texts) })
		}
	}
}

// fill makes the current row's cells from their stored values.
func (s *sheet) fill(texts []string) error {
	kinds, err := s.kinds.inRow(s.row)
	clear(s.cells)
	for j, text := range texts[:min(len(texts), len(s.cells))] {
		x, mark, isNumber := spelling.ScanNumber([]byte(text))
		switch {
		case s.logical[j] && (text == "0" || text == "1"):
			s.cells[j] = logicalCell(text == "1")
		case isNumber && kinds[j] == dateKind:
			s.cells[j] = storedCell(x, s.kinds.calendar)
		case isNumber && mark != 0 && kinds[j] == numberKind: // its point says nothing of the mark in text
			s.cells[j] = numberCell(x)
		default:
			s.cells[j] = cell{text: []byte(text), textual: kinds[j] == textKind}
		}
	}
	return err
}
