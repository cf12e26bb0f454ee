package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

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
	// columns is in the order of used.
	columns []*parquetColumn
	// left counts the current group's rows not yet in a batch. taken of the batch's rows have been given.
	left, row    int64
	batch, taken int
	cells        []cell
}

type parquetColumn struct {
	leaf    int
	convert func(parquet.Value) cell
	reader  parquet.ColumnChunkValueReader
	values  []parquet.Value
	cells   []cell
	text    []byte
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
	p := &parquetFile{in: in, found: layout{format: "Parquet"}}
	return p, guard(in, "Parquet file", func() (err error) {
		if err := checkParquetFooter(in); err != nil {
			return err
		}
		if p.file, err = parquet.OpenFile(in, in.size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true)); err != nil {
			return err
		}
		for _, c := range p.file.Root().Columns() {
			if converter(c) == nil {
				p.found.unusable = append(p.found.unusable, len(p.found.header))
			}
			p.found.header = append(p.found.header, spelling.Normalize(c.Name()))
		}
		rows := p.file.NumRows()
		for _, g := range p.file.RowGroups() {
			if rows -= g.NumRows(); g.NumRows() < 0 {
				return errors.New("a row group has a negative length")
			}
		}
		if p.groups, p.cells = p.file.RowGroups(), make([]cell, len(p.found.header)); rows != 0 {
			return errors.New("its row groups do not add up to its rows")
		}
		return nil
	})
}

func (p *parquetFile) next() ([]cell, int64, error) {
	for len(p.columns) < len(p.found.used) {
		c := p.file.Root().Columns()[p.found.used[len(p.columns)]]
		convert := converter(c)
		if convert == nil {
			return nil, 0, p.in.errorf("column %q is a date, a time, a list or some other type that a formula cannot use; make a number or a word of it", c.Name())
		}
		p.columns = append(p.columns, &parquetColumn{leaf: c.Index(), convert: convert, values: make([]parquet.Value, parquetBatch)})
	}
	for p.taken == p.batch {
		if p.left == 0 && len(p.groups) == 0 {
			return nil, 0, io.EOF
		}
		if err := guard(p.in, "Parquet file", p.readBatch); err != nil {
			return nil, 0, err
		}
	}
	for k, c := range p.columns {
		p.cells[p.found.used[k]] = c.cells[p.taken]
	}
	p.taken, p.row = p.taken+1, p.row+1
	return p.cells, p.row, nil
}

func (p *parquetFile) readBatch() error {
	if p.left == 0 {
		groups := p.file.Metadata().RowGroups
		for _, c := range p.columns {
			chunk := &groups[len(groups)-len(p.groups)].Columns[c.leaf].MetaData
			if parquet.Kind(chunk.Type) != p.groups[0].ColumnChunks()[c.leaf].Type().Kind() {
				return errors.New("a column's type is not the one in its schema")
			}
			if err := checkParquetPages(p.in, chunk); err != nil {
				return err
			}
			c.reader = parquet.NewColumnChunkValueReader(p.groups[0].ColumnChunks()[c.leaf])
		}
		p.left, p.groups = p.groups[0].NumRows(), p.groups[1:]
	}
	p.taken, p.batch = 0, int(min(p.left, parquetBatch))
	p.left -= int64(p.batch)
	for k, c := range p.columns {
		if err := c.read(p.batch); errors.Is(err, errLongText) {
			return p.in.errorf("column %q has a cell longer than the limit of %d bytes; make a number or a word of it", p.found.header[p.found.used[k]], maxParquetText)
		} else if err != nil {
			return err
		}
		if p.left == 0 {
			_ = c.reader.Close() // it only frees buffers
		}
	}
	return nil
}

// read copies any text, since a page's memory is used again for the next.
func (c *parquetColumn) read(count int) error {
	c.cells, c.text = c.cells[:0], c.text[:0]
	for len(c.cells) < count {
		n, err := c.reader.ReadValues(c.values[:count-len(c.cells)])
		if err != nil && (n == 0 || !errors.Is(err, io.EOF)) {
			return err
		}
		if n == 0 {
			return io.ErrNoProgress
		}
		for _, v := range c.values[:n] {
			converted := numberCell(absent)
			if !v.IsNull() {
				converted = c.convert(v)
			}
			if len(converted.text) > maxParquetText {
				return errLongText
			}
			from := len(c.text)
			c.text = append(c.text, converted.text...)
			converted.text = c.text[from:]
			c.cells = append(c.cells, converted)
		}
	}
	return nil
}

// converter returns nil for a column that is neither numbers nor words.
func converter(c *parquet.Column) func(parquet.Value) cell {
	if !c.Leaf() || c.Repeated() {
		return nil
	}
	signed := true
	if logical := c.Type().LogicalType(); logical != nil {
		switch t := logical.Value.(type) {
		case *format.DecimalType:
			return func(v parquet.Value) cell { return decimalCell(v, t.Scale) }
		case *format.IntType:
			signed = t.IsSigned
		case nil, *format.StringType, *format.EnumType, *format.NullType:
		default:
			return nil
		}
	}
	return map[parquet.Kind]func(parquet.Value) cell{
		parquet.Boolean:   func(v parquet.Value) cell { return logicalCell(v.Boolean()) },
		parquet.Float:     func(v parquet.Value) cell { return numberCell(fromSingle(v.Float())) },
		parquet.Double:    func(v parquet.Value) cell { return numberCell(v.Double()) },
		parquet.ByteArray: func(v parquet.Value) cell { return cell{text: v.ByteArray(), quoted: true} },
		parquet.Int32: func(v parquet.Value) cell {
			if signed {
				return numberCell(float64(v.Int32()))
			}
			return numberCell(float64(v.Uint32()))
		},
		parquet.Int64: func(v parquet.Value) cell {
			if signed {
				return numberCell(float64(v.Int64()))
			}
			return numberCell(float64(v.Uint64()))
		},
	}[c.Type().Kind()]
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
		if field := v.ByteArray(); unscaled.SetBytes(field).BitLen() == 8*len(field) && len(field) > 0 {
			unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(field))))
		}
	}
	text := fmt.Appendf(nil, "%ve%d", unscaled, -scale)
	if x, _, ok := spelling.ScanNumber(text); ok {
		return numberCell(x)
	}
	return cell{text: text}
}
