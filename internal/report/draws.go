package report

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// indexColumns are those that R's posterior package reserves.
var indexColumns = []string{".chain", ".iteration", ".draw"}

// WriteCSV writes draws as posterior::as_draws_df reads them, at full precision.
func WriteCSV(w io.Writer, d *result.Draws) error {
	out, row := csv.NewWriter(w), append([]string{}, indexColumns...)
	for _, name := range d.Names {
		if strings.ContainsAny(name[:1], "=+-@\t\r") { // a spreadsheet would run it
			name = "'" + name
		}
		row = append(row, name)
	}
	err := out.Write(row)
	for i := 0; i < len(d.Columns[0]) && err == nil; i++ {
		row[0], row[1], row[2] = strconv.Itoa(i/d.PerChain()+1), strconv.Itoa(i%d.PerChain()+1), strconv.Itoa(i+1)
		for k, column := range d.Columns {
			row[len(indexColumns)+k] = strconv.FormatFloat(column[i], 'g', -1, 64)
		}
		err = out.Write(row)
	}
	out.Flush()
	return out.Error()
}
