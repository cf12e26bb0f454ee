package table

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// cell is one value as a file holds it.
type cell struct {
	text []byte
	// number holds the value if typed is set. It is then NaN for a missing one.
	number        float64
	typed, quoted bool
	// calendar is set if the file marks the number as a date.
	calendar calendar
}

func numberCell(x float64) cell { return cell{number: x, typed: true} }

// source gives a file's rows in order.
type source interface {
	layout() *layout
	// next returns a row with at least a cell for each header, and its line, or
	// io.EOF. The cells last until the next call, and only the used need be right.
	next() ([]cell, int64, error)
}

// layout is what a source learns before its first row.
type layout struct {
	// format describes the file to a person.
	format     string
	header     []string
	headerLine int64
	// separator is the byte between cells in delimited text, and otherwise 0.
	separator byte
	// quotesText is set where the file quotes its words, as R does.
	quotesText bool
	// labels has the value labels of each column that has any.
	labels map[int]labels
	notes  []string
	// unusable lists the columns of a type that is not numbers, dates or words.
	unusable []int
	// used lists the columns that will be read. The reader sets it.
	used []int
}

// input is an open file.
type input struct {
	*os.File
	path string
	// size is -1 for a pipe.
	size int64
}

func (in input) errorf(format string, args ...any) error {
	return invalid.Place{File: in.path}.Errorf(format, args...)
}

func (r Request) openFile(path string) (input, error) {
	if r.Open == nil {
		r.Open = os.Open
	}
	file, err := r.Open(path)
	in := input{File: file, path: path, size: -1}
	if err != nil {
		return in, in.errorf("%s; check the path, which is relative to the analysis file", invalid.Reason(err))
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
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
	s, err := r.recognise(in)
	if err != nil {
		return nil, in, errors.Join(err, in.Close())
	}
	return s, in, nil
}

// signatureBytes at the start of a file are enough to tell its format.
const signatureBytes = 64

func (r Request) recognise(in input) (source, error) {
	content := bufio.NewReader(in)
	start, err := content.Peek(signatureBytes)
	zipped := bytes.HasPrefix(start, []byte{0x1f, 0x8b})
	if zipped {
		if content, err = gunzip(content); err == nil {
			start, err = content.Peek(signatureBytes)
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, in.errorf("%s; save or copy it again", invalid.Reason(err))
	}
	if err := refuseForeign(in, start); err != nil {
		return nil, err
	}

	var openBinary func() (source, error)
	switch {
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		openBinary = func() (source, error) { return openExcel(in, r.Sheet, r.wanted()) }
	case r.Sheet != "":
		return nil, in.errorf("it is not an Excel workbook, so it has no sheet %q; remove `sheet`", r.Sheet)
	case isXport(start):
		return openXport(in, content)
	case isParquet(start):
		openBinary = func() (source, error) { return openParquet(in) }
	case isStata(start):
		openBinary = func() (source, error) { return openStata(in) }
	default:
		codebook, err := r.findCodebook(in.path)
		if err != nil {
			return nil, err
		}
		return openDelimited(spelling.NewReader(content, start), in.path, r.wanted(), codebook)
	}
	if zipped || in.size < 0 {
		return nil, in.errorf("only text and XPORT can be read through gzip or a pipe; unzip it into a file")
	}
	return openBinary()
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
