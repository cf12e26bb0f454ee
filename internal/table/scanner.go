package table

import (
	"bytes"
	"errors"
	"io"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
)

// scanner splits delimited text into records. It follows RFC 4180, and also
// takes any line ending, padding round a cell, and R's \" inside quotes. With a
// space as the separator, any run of blanks separates.
type scanner struct {
	file      string
	reader    io.Reader
	separator byte
	endsCell  [256]bool

	buffer []byte
	passed int64 // bytes before the buffer
	start  int   // of the next record
	atEOF  bool
	line   int64 // of the next record
	cells  []cell
	// spanned is the text of the latest record that took more than one line.
	spanned []byte
}

var errNeedMore = errors.New("the record goes on past the buffer")

// newScanner reads buffered and then reader, which is nil if there is no more.
func newScanner(file string, buffered []byte, reader io.Reader, separator byte) *scanner {
	s := &scanner{file: file, reader: reader, separator: separator, buffer: buffered, atEOF: reader == nil, line: 1}
	s.endsCell[separator], s.endsCell['\n'], s.endsCell['\r'] = true, true, true
	s.endsCell['\t'] = s.endsCell['\t'] || separator == ' '
	return s
}

// next returns the next record and its first line, or io.EOF.
func (s *scanner) next() ([]cell, int64, error) {
	for {
		if s.atEOF && s.start == len(s.buffer) {
			return nil, 0, io.EOF
		}
		line := s.line
		err := s.record()
		if err == nil {
			return s.cells, line, nil
		}
		if errors.Is(err, errNeedMore) {
			err = s.refill()
		}
		if err != nil {
			return nil, 0, err
		}
	}
}

// wholeLine splits text that ends in a line feed, if that is one record of one line. s must have no reader.
func (s *scanner) wholeLine(text []byte) (_ []cell, ok bool) {
	s.buffer, s.start, s.line = text, 0, 0
	err := s.record()
	return s.cells, err == nil && s.start == len(text) && s.line == 1
}

// offset counts the bytes before the next record.
func (s *scanner) offset() int64 { return s.passed + int64(s.start) }

func (s *scanner) place() invalid.Place { return invalid.Place{File: s.file, Line: s.line} }

func (s *scanner) refill() error {
	kept := s.buffer[s.start:]
	if len(kept) > maxRecordBytes {
		return s.place().Errorf("the row is longer than the limit of %d bytes; look for a quote that is never closed", maxRecordBytes)
	}
	buffer := s.buffer[:cap(s.buffer)]
	if 2*len(kept) >= len(buffer) {
		buffer = make([]byte, 2*len(buffer)+1)
	}
	n := copy(buffer, kept)
	more, atEOF, err := fillFrom(s.reader, buffer[n:])
	s.buffer = buffer[:n+more]
	s.passed += int64(s.start)
	s.start = 0
	s.atEOF = atEOF
	if err != nil {
		return readFailure(s.place(), err)
	}
	return nil
}

// fillFrom is io.ReadFull, but tells the end of input from a decompressor's
// io.ErrUnexpectedEOF.
func fillFrom(r io.Reader, buffer []byte) (n int, atEOF bool, err error) {
	for n < len(buffer) && err == nil {
		var more int
		more, err = r.Read(buffer[n:])
		n += more
	}
	if errors.Is(err, io.EOF) {
		return n, true, nil
	}
	return n, false, err
}

func (s *scanner) skipPadding(i int) int {
	for i < len(s.buffer) && (s.buffer[i] == ' ' || s.buffer[i] == '\t' && s.separator != '\t') {
		i++
	}
	return i
}

// record parses one record into s.cells, and moves on only if it is whole.
func (s *scanner) record() error {
	b, i := s.buffer, s.start
	lines := int64(1)
	s.cells = s.cells[:0]
	if s.separator != ' ' {
		var whole bool
		if i, whole = s.plainCells(); whole {
			s.start = i
			s.line++
			return nil
		}
	}
	for {
		var c cell
		if i < len(b) && b[i] <= ' ' {
			i = s.skipPadding(i)
		}
		if i < len(b) && b[i] == '"' {
			var err error
			from := i
			if c, i, err = s.quotedCell(i + 1); err != nil {
				return err
			}
			lines += countLines(b[from:i])
		} else {
			from := i
			for i < len(b) && !s.endsCell[b[i]] {
				i++
			}
			c.text = b[from:i]
			for n := len(c.text); n > 0 && c.text[n-1] <= ' '; n-- { // padding, or DOS's end-of-file mark
				c.text = c.text[:n-1]
			}
		}
		if len(s.cells) == frame.MaxColumns {
			return s.place().Errorf("the row has more than the limit of %d columns; keep only those that the analysis uses", frame.MaxColumns)
		}
		s.cells = append(s.cells, c)

		if s.separator == ' ' {
			i = s.skipPadding(i)
		}
		switch {
		case i+1 >= len(b) && !s.atEOF:
			return errNeedMore
		case i == len(b) || b[i] == '\n' || b[i] == '\r':
			if bytes.HasPrefix(b[i:], []byte("\r\n")) {
				i++
			}
			if lines > 1 {
				s.spanned = b[s.start:i]
			}
			s.start = min(i+1, len(b))
			s.line += lines
			return nil
		case s.separator != ' ':
			i++
		}
	}
}

// plainCells is record's short cut for leading cells with no quotes or padding.
// It returns where it stopped, and whether that is the end of the record.
func (s *scanner) plainCells() (from int, whole bool) {
	b := s.buffer
	cells := s.cells[:min(cap(s.cells), frame.MaxColumns)]
	n := 0
	from = s.start
	// Blanks, line endings and the quote all sort at or before '"'.
	for !whole && from < len(b) && n < len(cells) && b[from] > '"' {
		i := from
		for i < len(b) && !s.endsCell[b[i]] {
			i++
		}
		if i == len(b) || b[i] == '\r' || i > from && b[i-1] <= ' ' {
			break
		}
		cells[n].text, cells[n].quoted = b[from:i], false
		n++
		whole = b[i] == '\n'
		from = i + 1
	}
	s.cells = cells[:n]
	return from, whole
}

// quotedCell reads from just after an opening quote to the end of the cell.
func (s *scanner) quotedCell(from int) (cell, int, error) {
	b, escaped := s.buffer, false
	for i := from; ; {
		n := bytes.IndexByte(b[i:], '"')
		if n < 0 && s.atEOF {
			return cell{}, 0, s.place().Errorf("a quote is never closed; close it or remove it")
		}
		i += n + 1
		end := s.skipPadding(i)
		switch {
		case !s.atEOF && (n < 0 || end+1 >= len(b)):
			return cell{}, 0, errNeedMore
		case end == len(b) || s.endsCell[b[end]] || s.separator == ' ' && end > i && b[i-2] != '\\':
			text := b[from : i-1]
			if escaped {
				text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte(`\"`), []byte(`""`)), []byte(`""`), []byte(`"`))
			}
			return cell{text: bytes.TrimSpace(text), quoted: true}, end, nil
		case b[i-2] == '\\':
			escaped = true
		case b[i] == '"':
			escaped = true
			i++
		default:
			return cell{}, 0, s.place().Errorf(`there is text after a closing quote, on line %d; remove any stray quote, and inside quotes write a quote as ""`, s.line+countLines(b[s.start:i]))
		}
	}
}

func countLines(text []byte) int64 {
	if n := bytes.Count(text, []byte{'\n'}); n > 0 {
		return int64(n)
	}
	return int64(bytes.Count(text, []byte{'\r'}))
}
