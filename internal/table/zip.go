package table

import (
	"archive/zip"
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"hash"
	"hash/crc32"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
)

// maxZipListBytes bounds an archive's list of files.
const maxZipListBytes = 16 << 20

var zipList = budget.Use{What: "its list of files", Remedy: unpacking.Remedy}

func isZip(start []byte) bool { return bytes.HasPrefix(start, []byte("PK\x03\x04")) }

// listReader bounds what is read of an archive, and so kept, before any of its files.
type listReader struct {
	in    input
	bytes int
}

func (l *listReader) ReadAt(to []byte, offset int64) (int, error) {
	l.bytes += len(to)
	if l.bytes > maxZipListBytes {
		return 0, l.in.errorf("its list of files is larger than the limit of %d bytes; %s", maxZipListBytes, zipList.Remedy)
	}
	if err := l.in.take(float64(archiveCopies*len(to)), zipList); err != nil {
		return 0, err
	}
	return l.in.ReadAt(to, offset)
}

const zipKind = "zip archive or workbook"

// openZip opens a workbook, or the table in any other archive.
func (r Request) openZip(in input) (source, error) {
	var archive *zip.Reader
	err := guard(in, zipKind, func() (err error) {
		archive, err = zip.NewReader(&listReader{in: in}, in.size)
		return err
	})
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(archive.File, isPartOfDocument) {
		if r.early { // it takes much memory
			return nil, errNotEarly
		}
		return openExcel(in, r.Sheet, r.wanted())
	}

	member, err := chooseMember(in, archive.File, r.Sheet)
	if err != nil {
		return nil, err
	}
	content, err := openMember(in, member)
	if err != nil {
		return nil, unreadable(in, err)
	}
	r.Sheet = ""
	s, err := r.openContent(in, content, true)
	if err == nil {
		s.layout().guess("the table is %s, in a zip archive", invalid.Clip(member.Name))
	}
	return s, err
}

// isPartOfDocument is true of some file in any workbook, and in whatever else Office or LibreOffice saves.
func isPartOfDocument(f *zip.File) bool {
	name := strings.ToLower(f.Name)
	return strings.HasSuffix(name, "workbook.xml") || name == "[content_types].xml" || name == "mimetype"
}

// notATable matches the folders, hidden files, documents and programs that come with a table.
var notATable = regexp.MustCompile(`(?i)/$|(^|/)(\.[^./]|__MACOSX/)|(^|/)(read_?me|licen[cs]e)(\.txt)?$|\.(pdf|docx?|rtf|html?|md|xml|json|sas|sps|do|r)$`)

// chooseMember never goes by the columns, since the other files may be other parts of the same table.
func chooseMember(in input, files []*zip.File, name string) (*zip.File, error) {
	var tables, chosen []*zip.File
	var names []string
	for _, f := range files {
		if !notATable.MatchString(f.Name) {
			tables = append(tables, f)
			names = append(names, f.Name)
		}
		if f.Name == name {
			chosen = append(chosen, f)
		}
	}
	if chosen == nil {
		chosen = slices.DeleteFunc(tables, func(f *zip.File) bool { return name != "" && path.Base(f.Name) != name })
	}
	switch {
	case len(chosen) == 1:
		return chosen[0], nil
	case names == nil:
		return nil, in.errorf("this zip archive holds no table; name another file")
	case len(chosen) == 0:
		return nil, in.errorf("this zip archive has no file %q; %s", invalid.Clip(name), invalid.Choices(name, names))
	}
	return nil, in.errorf("this zip archive holds several files (%s); choose one in the analysis, as in `sheet: %s`, or unzip it and name those that make the table",
		invalid.List(names), invalid.Clip(chosen[0].Name))
}

// zipMethods are by their numbers in an archive.
var zipMethods = map[uint16]decompressor{
	zip.Store:   func(_ input, packed io.Reader, _ []byte) (io.Reader, error) { return packed, nil },
	zip.Deflate: func(_ input, packed io.Reader, _ []byte) (io.Reader, error) { return flate.NewReader(packed), nil },
	12:          openBzip2,
	93:          openZstd,
}

// openMember reads through the input, and not the archive, so that progress and expansion are counted.
func openMember(in input, f *zip.File) (*bufio.Reader, error) {
	const encrypted = 1
	method := zipMethods[f.Method]
	if f.Flags&encrypted != 0 {
		return nil, in.errorf("this zip archive has a password; %s", unpacking.Remedy)
	}
	if method == nil {
		return nil, in.errorf("this zip archive is compressed by a method that bdf does not read, such as Deflate64 or LZMA; %s", unpacking.Remedy)
	}
	at, err := f.DataOffset()
	if err != nil {
		return nil, err
	}
	if _, err := in.Seek(at, io.SeekStart); err != nil {
		return nil, err
	}
	in.taken.Store(at)
	packed := bufio.NewReader(io.LimitReader(in, int64(min(f.CompressedSize64, uint64(in.size)))))
	start, err := peek(in, packed)
	if err != nil {
		return nil, err
	}
	plain, err := method.unpack(in, packed, start)
	return bufio.NewReader(&checkedMember{plain: plain, sum: crc32.NewIEEE(), want: f.CRC32}), err
}

// checkedMember ends with an error unless its content has the checksum that the archive lists.
type checkedMember struct {
	plain io.Reader
	sum   hash.Hash32
	want  uint32
}

func (c *checkedMember) Read(to []byte) (int, error) {
	n, err := c.plain.Read(to)
	c.sum.Write(to[:n])
	if errors.Is(err, io.EOF) && c.sum.Sum32() != c.want {
		err = zip.ErrChecksum
	}
	return n, err
}
