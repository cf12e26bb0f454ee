package table

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync/atomic"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// cell is one value as a file holds it.
type cell struct {
	text []byte
	// number holds the value if typed is set. It is then NaN for a missing one.
	number        float64
	typed, quoted bool
	// textual is set where a workbook stores the cell as text.
	textual bool
	// calendar is set if the file marks the number as a date.
	calendar calendar
}

func numberCell(x float64) cell { return cell{number: x, typed: true} }

// setNumber is *c = numberCell(x), without a copy on the way.
func (c *cell) setNumber(x float64) {
	*c = cell{}
	c.number, c.typed = x, true
}

// isText reports whether the file marks the cell as text, whatever it spells.
func (c cell) isText() bool { return c.quoted || c.textual }

func numberIn(c cell) (float64, bool) {
	if c.typed {
		return c.number, true
	}
	x, _, isNumber := spelling.ScanNumber(c.text)
	return x, isNumber
}

func holdsNumber(c cell) bool {
	_, isNumber := numberIn(c)
	return isNumber
}

// source gives a file's rows in order.
type source interface {
	layout() *layout
	// next returns a row with at least a cell for each header, and its line, or
	// io.EOF. The cells last until the next call, and only the used need be right.
	next() ([]cell, int64, error)
}

// layout is what a source learns before its first row.
type layout struct {
	path string
	// format describes the file to a person.
	format     string
	header     []string
	headerLine int64
	// headerDoubt, if set, says why header may be no header.
	headerDoubt string
	// rows is 0 unless the format says how many there are.
	rows int64
	// separator is the byte between cells in delimited text, and otherwise 0.
	separator byte
	// quotesText is set where the file quotes its words, as R does.
	quotesText bool
	// typesColumns is set where each column is declared to hold numbers or text.
	typesColumns bool
	// labels has the value labels of each column that has any.
	labels map[int]labels
	// wordLabels has those of codes that are not numbers.
	wordLabels map[int]wordLabels
	// missingCodes words the values that a column declares to mean no value, which the source gives as missing.
	missingCodes map[int][]string
	// weightedBy, if set, is the column by which the file says that its rows are weighted.
	weightedBy string
	// notes and guesses grow as the rows are read.
	notes   result.Warnings
	guesses []string
	// unusable lists the columns of a type that is not numbers, dates or words.
	unusable []int
	// used lists the columns that will be read. The reader sets it.
	used []int
	// glanced are among them only to show totals, so their cells need not be whole.
	glanced []int
	// budget is the file's, once it is open.
	budget *budget.Budget
}

func (l *layout) guess(format string, args ...any) {
	const most = 100
	text := fmt.Sprintf(format, args...)
	if len(l.guesses) < most && !slices.Contains(l.guesses, text) {
		l.guesses = append(l.guesses, text)
	}
}

// input is an open file.
type input struct {
	*os.File
	path string
	// size is -1 for a pipe.
	size int64
	// replay is set for a pipe that belongs to some Pipes.
	replay *replay
	// taken counts the bytes that Read has given.
	taken *atomic.Int64
	// budget is the file's share of the request's, which Close gives back.
	budget *budget.Budget
}

func (in input) Read(to []byte) (n int, err error) {
	if in.replay != nil {
		n, err = in.replay.Read(to)
	} else {
		n, err = in.File.Read(to)
	}
	in.taken.Add(int64(n))
	return n, err
}

func (in input) Close() error {
	in.budget.Release()
	if in.replay != nil {
		return nil
	}
	return in.File.Close()
}

func (in input) errorf(format string, args ...any) error {
	return invalid.Place{File: in.path}.Errorf(format, args...)
}

// take counts memory that the file will hold until it is closed.
func (in input) take(bytes float64, use budget.Use) error {
	if err := in.budget.Take(bytes, use); err != nil {
		return in.errorf("%w", err)
	}
	return nil
}

func (r Request) openFile(path string) (input, error) {
	if r.Open == nil {
		r.Open = os.Open
	}
	if r.early {
		return r.openEarly(path)
	}
	if r.Pipes != nil {
		return r.Pipes.open(path, r.Open)
	}
	return openInput(path, r.Open)
}

func openInput(path string, open Opener) (input, error) {
	file, err := open(path)
	in := input{File: file, path: path, size: -1, taken: new(atomic.Int64)}
	if err != nil {
		return in, in.errorf("%s; check the path, which is relative to the analysis file", invalid.Reason(err))
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		return in, errors.Join(in.errorf("it is a folder; name a table in it"), file.Close())
	}
	if err == nil && info.Mode().IsRegular() {
		in.size = info.Size()
	}
	return in, nil
}

// digest returns the file's SHA-256 without moving its offset, or nothing for a pipe.
func (in input) digest(stop <-chan struct{}) string {
	if in.size < 0 {
		return ""
	}
	hash := sha256.New()
	whole := io.NewSectionReader(in, 0, in.size)
	buffer := make([]byte, 32<<10)
	for {
		n, err := whole.Read(buffer)
		hash.Write(buffer[:n])
		select {
		case <-stop:
			return ""
		default:
		}
		if errors.Is(err, io.EOF) {
			return hex.EncodeToString(hash.Sum(nil))
		}
		if err != nil {
			return "" // reading the rows reports it
		}
	}
}

// open recognises one of the request's files by its content. The caller closes the input.
func (r Request) open(path string) (source, input, error) {
	in, err := r.openData(path)
	if err != nil {
		return nil, in, err
	}
	in.budget = r.Budget.Share()
	s, err := r.recognise(in)
	if err != nil {
		return nil, in, errors.Join(err, in.Close())
	}
	s.layout().path = in.path
	s.layout().budget = in.budget
	return s, in, nil
}

// signatureBytes at the start of a file are enough to tell its format.
const signatureBytes = 64

func (r Request) recognise(in input) (source, error) {
	content := bufio.NewReader(in)
	start, err := peek(in, content)
	if err != nil {
		return nil, err
	}
	open := decompressorFor(start)
	if open == nil {
		return r.openContent(in, content, false)
	}
	content, err = open.unpack(in, content, start)
	if err != nil {
		return nil, unreadable(in, err)
	}
	return r.openContent(in, content, true)
}

// openContent takes the file's own bytes, or if it is zipped those that it holds.
func (r Request) openContent(in input, content *bufio.Reader, zipped bool) (source, error) {
	start, err := peek(in, content)
	if err != nil {
		return nil, err
	}
	if err := refuseForeign(in, start); err != nil {
		return nil, err
	}

	var openBinary func(input) (source, error)
	switch {
	case decompressorFor(start) != nil:
		return nil, in.errorf("it is compressed twice; %s", unpacking.Remedy)
	case isZip(start):
		openBinary = r.openZip
	case r.Sheet != "":
		return nil, in.errorf("it is not an Excel workbook, so it has no sheet %q; remove `sheet`", r.Sheet)
	case isXport(start):
		return openXport(in, content)
	case isSPSS(start):
		return openSPSS(in, content)
	case isSAS(start):
		openBinary = openSAS
	case isParquet(start):
		openBinary = openParquet
	case isStata(start):
		openBinary = openStata
	default:
		return r.openText(in, content, start)
	}
	if zipped || in.size < 0 {
		return nil, in.errorf("only text, XPORT and SPSS can be read when zipped or through a pipe; save it as a file that is not zipped")
	}
	return openBinary(in)
}

const legacyEncoding = "its text is not UTF-8, so the encoding is Windows-1252"

func (r Request) openText(in input, content io.Reader, start []byte) (source, error) {
	codebook, err := r.findCodebook(in)
	if err != nil {
		return nil, err
	}
	encoding := spelling.Encoding(start)
	s, err := openDelimited(spelling.NewReader(content, start), in.path, r.wanted(), codebook)
	if err == nil && encoding != "" {
		s.layout().guess("the encoding is %s", encoding)
	}
	return s, err
}

// wanted lists the columns asked for, which tell a header from any title above it.
func (r Request) wanted() []string {
	var names []string
	for _, c := range r.Columns {
		names = append(names, c.header())
	}
	return names
}

// Header returns the column names of the request's first file, which need not
// have all the columns asked for.
func Header(request Request) ([]string, error) {
	s, file, err := request.open(request.Files[0])
	if err != nil {
		return nil, err
	}
	return s.layout().header, file.Close()
}

// Has reports whether header has the column.
func Has(header []string, c Column) bool { return spelling.FindColumn(header, c.header()) >= 0 }

// readFailure words an error of reading, unless it already names its cause and remedy.
func readFailure(place invalid.Place, err error) error {
	if invalid.Is(err) {
		return place.Errorf("%w", err)
	}
	return place.Errorf("%s; the file may be cut short, so save or copy it again", invalid.Reason(err))
}
