package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"runtime"
	"slices"
	"sync"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

const (
	// parquetBatch rows of the used columns are decoded at a time.
	parquetBatch   = 1024
	maxParquetText = 4096
)

var errLongText = errors.New("a cell is too long")

// isParquet tells the format's first bytes from a text file whose first column is PAR1.
func isParquet(start []byte) bool {
	return bytes.HasPrefix(start, []byte("PAR1")) && slices.ContainsFunc(start, func(b byte) bool { return b < '\t' || b == 0x15 })
}

// parquetFile is a source that streams the used columns, one page of each at a time.
type parquetFile struct {
	found  layout
	in     input
	file   *parquet.File
	groups []parquet.RowGroup
	// plain decodes each leaf's pages, once they are unpacked.
	plain []parquet.ColumnChunk
	// columns has the used ones that the file stores. It is nil before the first row.
	columns []*parquetColumn
	left    int64 // rows of the current group not yet in a batch
	row     int64 // rows returned from the whole file
	batch   int   // rows in the current batch
	taken   int   // rows returned from it
	cells   []cell
}

// parquetType has one way to read a column's values, or none if they are not numbers, dates or words.
type parquetType struct {
	// number is for plain numbers, and is much the faster.
	number  func(parquet.Value) float64
	convert func(parquet.Value) cell
}

func (t parquetType) isUsable() bool { return t.number != nil || t.convert != nil }

type parquetColumn struct {
	// index is among the header's columns, and leaf among the schema's leaves.
	index, leaf int
	glanced     bool
	parquetType
	reader parquet.ColumnChunkValueReader
	values []parquet.Value
	cells  []cell
	text   []byte
	// longest is the most bytes of text that a cell has had.
	longest int
	// These are the budget's shares for the current chunk's pages, and for the text.
	chunkShare, textShare *budget.Budget
}

func (p *parquetFile) layout() *layout { return &p.found }

// guard reports a failure or a panic of the decoder as a damaged file.
func guard(in input, kind string, f func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%v", r)
		}
		if err != nil && !invalid.Is(err) {
			err = in.errorf("this %s is cut short or damaged (%.200s); save or copy it again", kind, err.Error())
		}
	}()
	return f()
}

func openParquet(in input) (source, error) {
	p := &parquetFile{in: in, found: layout{format: "Parquet", typesColumns: true}}
	return p, guard(in, "Parquet file", p.readFooter)
}

func (p *parquetFile) readFooter() (err error) {
	if err := checkParquetFooter(p.in); err != nil {
		return err
	}
	p.file, err = parquet.OpenFile(p.in, p.in.size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return err
	}
	for j, c := range p.file.Root().Columns() {
		if !typeOf(c).isUsable() {
			p.found.unusable = append(p.found.unusable, j)
		}
		p.found.header = append(p.found.header, spelling.Normalize(c.Name()))
	}
	p.cells = make([]cell, len(p.found.header))
	p.addPartitions()
	p.groups = p.file.RowGroups()
	var rows int64
	for _, g := range p.groups {
		if g.NumRows() < 0 {
			return errors.New("a row group has a negative length")
		}
		rows += g.NumRows()
	}
	if rows != p.file.NumRows() {
		return errors.New("its row groups do not add up to its rows")
	}
	p.found.rows = rows
	if len(p.groups) > 0 {
		p.plain, err = plainChunks(p.file)
	}
	return err
}

func (p *parquetFile) chooseColumns() error {
	p.columns = []*parquetColumn{}
	stored := p.file.Root().Columns()
	for _, j := range p.found.used {
		if j >= len(stored) { // a partition
			continue
		}
		own := typeOf(stored[j])
		if !own.isUsable() {
			return p.in.errorf("column %q is a time of day, a list or some other type that a formula cannot use; make a number, a date or a word of it", stored[j].Name())
		}
		glanced := slices.Contains(p.found.glanced, j)
		if glanced && stored[j].Type().Kind() != parquet.ByteArray { // only text can mark a total
			p.cells[j] = numberCell(absent)
			continue
		}
		if err := p.in.take(parquetColumnBytes, parquetColumns); err != nil {
			return err
		}
		p.columns = append(p.columns, &parquetColumn{
			index: j, leaf: stored[j].Index(), glanced: glanced, textShare: p.in.budget.Share(),
			parquetType: own, values: make([]parquet.Value, parquetBatch), cells: make([]cell, parquetBatch),
		})
	}
	return nil
}

func (p *parquetFile) next() ([]cell, int64, error) {
	if p.columns == nil {
		if err := p.chooseColumns(); err != nil {
			return nil, 0, err
		}
	}
	for p.taken == p.batch {
		if p.left == 0 && len(p.groups) == 0 {
			return nil, 0, io.EOF
		}
		if err := guard(p.in, "Parquet file", p.readBatch); err != nil {
			return nil, 0, err
		}
	}
	for _, c := range p.columns {
		p.cells[c.index] = c.cells[p.taken]
	}
	p.taken++
	p.row++
	return p.cells, p.row, nil
}

// openGroup points each column at the next row group.
func (p *parquetFile) openGroup() error {
	all := p.file.Metadata().RowGroups
	metadata := &all[len(all)-len(p.groups)]
	group := p.groups[0]
	for _, c := range p.columns {
		described := &metadata.Columns[c.leaf].MetaData
		chunk := group.ColumnChunks()[c.leaf]
		if parquet.Kind(described.Type) != chunk.Type().Kind() {
			return errors.New("a column's type is not the one in its schema")
		}
		headerBytes, err := checkParquetPages(p.in, described)
		if err != nil {
			return err
		}
		c.chunkShare.Release()
		c.chunkShare = p.in.budget.Share()
		if err := c.chunkShare.Take(pageCopies*float64(headerBytes), parquetPages); err != nil {
			return p.in.errorf("%w", err)
		}
		if described.Codec == format.LZO {
			return p.in.errorf("it is compressed with LZO, which bdf does not read; save it again with Snappy or Zstandard")
		}
		plain, _ := p.plain[c.leaf].(*parquet.FileColumnChunk) // a file has no other kind
		pages := newUnpacker(p.in, p.file.Root().Columns()[c.index], described, c.chunkShare)
		c.reader = parquet.NewColumnChunkValueReader(unpackedChunk{FileColumnChunk: plain, pages: pages})
	}
	p.left = group.NumRows()
	p.groups = p.groups[1:]
	return nil
}

func (p *parquetFile) readBatch() error {
	if p.left == 0 {
		if err := p.openGroup(); err != nil {
			return err
		}
	}
	p.taken = 0
	p.batch = int(min(p.left, parquetBatch))
	p.left -= int64(p.batch)
	// Each of a few goroutines takes every so many columns.
	errs := make([]error, len(p.columns))
	step := min(runtime.GOMAXPROCS(0), mostCores)
	var reading sync.WaitGroup
	for first := range min(step, len(p.columns)) {
		reading.Go(func() {
			for k := first; k < len(p.columns); k += step {
				errs[k] = guard(p.in, "Parquet file", func() error { return p.readColumn(p.columns[k]) })
			}
		})
	}
	reading.Wait()
	return cmp.Or(errs...)
}

func (p *parquetFile) readColumn(c *parquetColumn) error {
	err := c.read(p.batch)
	if errors.Is(err, errLongText) {
		return p.in.errorf("column %q has a cell longer than the limit of %d bytes; make a number or a word of it", p.found.header[c.index], maxParquetText)
	}
	if err == nil {
		err = c.textShare.Grow(float64(2*cap(c.text)+rowCopies*c.longest), parquetColumns)
	}
	if invalid.Is(err) {
		return p.in.errorf("in column %q, %w", invalid.Clip(p.found.header[c.index]), err)
	}
	if err == nil && p.left == 0 {
		_ = c.reader.Close() // it only frees buffers
	}
	return err
}

// read copies any text, since a page's memory is used again for the next.
func (c *parquetColumn) read(count int) error {
	c.text = c.text[:0]
	for done := 0; done < count; {
		n, err := c.reader.ReadValues(c.values[:count-done])
		if err != nil && (n == 0 || !errors.Is(err, io.EOF)) {
			return err
		}
		if n == 0 {
			return io.ErrNoProgress
		}
		for _, v := range c.values[:n] {
			if err := c.store(&c.cells[done], v); err != nil {
				return err
			}
			done++
		}
	}
	return nil
}

func (c *parquetColumn) store(to *cell, v parquet.Value) error {
	switch {
	case v.IsNull():
		to.setNumber(absent)
		return nil
	case c.number != nil:
		to.setNumber(c.number(v))
		return nil
	}
	*to = c.convert(v)
	if c.glanced {
		to.text = to.text[:min(len(to.text), maxParquetText)]
	}
	if len(to.text) > maxParquetText {
		return errLongText
	}
	c.longest = max(c.longest, len(to.text))
	from := len(c.text)
	c.text = append(c.text, to.text...)
	to.text = c.text[from:]
	return nil
}

func typeOf(c *parquet.Column) parquetType {
	if !c.Leaf() || c.Repeated() {
		return parquetType{}
	}
	signed := true
	if logical := c.Type().LogicalType(); logical != nil {
		switch t := logical.Value.(type) {
		case *format.DecimalType:
			return parquetType{convert: func(v parquet.Value) cell { return decimalCell(v, t.Scale) }}
		case *format.DateType:
			return parquetType{convert: func(v parquet.Value) cell { return storedCell(float64(v.Int32()), daysFrom1970) }}
		case *format.TimestampType:
			return parquetType{convert: timestampConverter(t.Unit)}
		case *format.IntType:
			signed = t.IsSigned
		case nil, *format.StringType, *format.EnumType, *format.NullType:
		default:
			return parquetType{}
		}
	}
	return physicalType(c.Type().Kind(), signed)
}

func physicalType(kind parquet.Kind, signed bool) parquetType {
	switch {
	case kind == parquet.Boolean:
		return parquetType{convert: func(v parquet.Value) cell { return logicalCell(v.Boolean()) }}
	case kind == parquet.Float:
		return parquetType{number: func(v parquet.Value) float64 { return fromSingle(v.Float()) }}
	case kind == parquet.Double:
		return parquetType{number: func(v parquet.Value) float64 { return v.Double() }}
	case kind == parquet.Int96:
		return parquetType{convert: legacyTimestampCell}
	case kind == parquet.ByteArray:
		return parquetType{convert: func(v parquet.Value) cell { return cell{text: v.ByteArray(), quoted: true} }}
	case kind == parquet.Int32 && signed:
		return parquetType{number: func(v parquet.Value) float64 { return float64(v.Int32()) }}
	case kind == parquet.Int32:
		return parquetType{number: func(v parquet.Value) float64 { return float64(v.Uint32()) }}
	case kind == parquet.Int64 && signed:
		return parquetType{number: func(v parquet.Value) float64 { return float64(v.Int64()) }}
	case kind == parquet.Int64:
		return parquetType{number: func(v parquet.Value) float64 { return float64(v.Uint64()) }}
	}
	return parquetType{}
}

func timestampConverter(unit format.TimeUnit) func(parquet.Value) cell {
	var perMillisecond int64
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		perMillisecond = 1
	case *format.MicroSeconds:
		perMillisecond = 1e3
	case *format.NanoSeconds:
		perMillisecond = 1e6
	default:
		return nil
	}
	return func(v parquet.Value) cell {
		return storedCell(nearestMillisecond(v.Int64(), perMillisecond), millisecondsFrom1970)
	}
}

// legacyTimestampCell reads an INT96, as Spark and Impala write: nanoseconds of the day, and then a Julian day.
func legacyTimestampCell(v parquet.Value) cell {
	const julianDayOf1970 = 2440588
	words := v.Int96()
	nanoseconds := int64(words[1])<<32 | int64(words[0])
	days := float64(int32(words[2])) - julianDayOf1970
	return storedCell(days*spelling.MillisecondsInDay+nearestMillisecond(nanoseconds, 1e6), millisecondsFrom1970)
}

// nearestMillisecond divides as integers, since a float64 cannot hold every count of nanoseconds. A half rounds up.
func nearestMillisecond(ticks, perMillisecond int64) float64 {
	rest := float64(ticks%perMillisecond) / float64(perMillisecond)
	return float64(ticks/perMillisecond) + math.Floor(rest+0.5)
}

var trueText, falseText = []byte("TRUE"), []byte("FALSE")

func logicalCell(holds bool) cell {
	if holds {
		return cell{text: trueText}
	}
	return cell{text: falseText}
}

// decimalCell goes by way of text, so that it is rounded once.
func decimalCell(v parquet.Value, scale int32) cell {
	unscaled := new(big.Int)
	switch v.Kind() {
	case parquet.Int32:
		unscaled.SetInt64(int64(v.Int32()))
	case parquet.Int64:
		unscaled.SetInt64(v.Int64())
	default: // big-endian two's complement
		field := v.ByteArray()
		unscaled.SetBytes(field)
		if len(field) > 0 && field[0]&0x80 != 0 { // the sign bit
			unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(field))))
		}
	}
	text := fmt.Appendf(nil, "%ve%d", unscaled, -scale)
	if x, _, ok := spelling.ScanNumber(text); ok {
		return numberCell(x)
	}
	return cell{text: text}
}
