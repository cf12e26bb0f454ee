package report

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/bdfusion/bdf/internal/result"
)

// indexColumns are those that R's posterior package reserves.
var indexColumns = []string{".chain", ".iteration", ".draw"}

// WriteCSV writes draws as posterior::as_draws_df reads them, at full precision.
func WriteCSV(w io.Writer, d *result.Draws) error {
	out := csv.NewWriter(w)
	row := slices.Clone(indexColumns)
	for _, name := range d.Names {
		if strings.ContainsAny(name[:1], "=+-@\t\r") { // a spreadsheet would run it
			name = "'" + name
		}
		row = append(row, name)
	}
	err := out.Write(row)
	for i := 0; i < len(d.Columns[0]) && err == nil; i++ {
		for k, index := range indexes(d, i) {
			row[k] = strconv.Itoa(index)
		}
		for k, column := range d.Columns {
			row[len(indexColumns)+k] = strconv.FormatFloat(column[i], 'g', -1, 64)
		}
		err = out.Write(row)
	}
	out.Flush()
	return out.Error()
}

// WriteParquet writes the same columns as WriteCSV, in the same order.
func WriteParquet(w io.Writer, d *result.Draws) error {
	var schema columns
	for k, name := range append(slices.Clone(indexColumns), d.Names...) {
		kind := parquet.Leaf(parquet.DoubleType)
		if k < len(indexColumns) {
			kind = parquet.Int(32)
		}
		schema.fields = append(schema.fields, parquet.Group{name: kind}.Fields()...)
	}
	out := parquet.NewWriter(w, parquet.NewSchema("draws", schema), parquet.Compression(&parquet.Snappy))
	var row parquet.Row
	for i := range d.Columns[0] {
		row = row[:0]
		for _, index := range indexes(d, i) {
			row = append(row, parquet.Int32Value(int32(index)).Level(0, 0, len(row)))
		}
		for _, column := range d.Columns {
			row = append(row, parquet.DoubleValue(column[i]).Level(0, 0, len(row)))
		}
		if _, err := out.WriteRows([]parquet.Row{row}); err != nil {
			return err
		}
	}
	return out.Close()
}

// columns is a parquet.Group that keeps its order, where a plain one sorts by name.
type columns struct {
	parquet.Group
	fields []parquet.Field
}

func (c columns) Fields() []parquet.Field { return c.fields }

// indexes returns a draw's value in each of indexColumns.
func indexes(d *result.Draws, draw int) [3]int {
	return [3]int{draw/d.PerChain() + 1, draw%d.PerChain() + 1, draw + 1}
}
