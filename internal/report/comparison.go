package report

import (
	"fmt"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// Comparison is what `bdf compare` prints for a person.
func Comparison(c *result.Comparison) string {
	rows := [][]string{{"Method", "rNDE", "95% interval"}}
	var notes strings.Builder
	for _, e := range c.Estimates {
		i := result.Interval{Lower: float64(e.Lower), Upper: float64(e.Upper), SD: float64(e.Upper-e.Lower) / 4}
		row := []string{e.Method, Figure(float64(e.Estimate), i.SD), interval(i)}
		if e.Undefined != "" {
			row[2] = "undefined"
			notes.WriteString(Wrap(fmt.Sprintf("%-9s", e.Method), "Undefined: "+e.Undefined+"."))
		} else if e.Warnings != nil {
			notes.WriteString(Wrap(fmt.Sprintf("%-9s", e.Method), strings.Join(e.Warnings, " ")))
		}
		rows = append(rows, row)
	}
	legend := Wrap("  ", "naive ignores the confounder. dg and ix correct it by the delta-gamma and interaction formulas. Their intervals are from 200 resamples of the main table, and leave out the external table's error.")
	return Plain(Wrap("", question(c.Contrast)) + "\n" + Grid("lrr", rows) + "\n" + legend + "\n" + notes.String() + warningLines(c.Warnings))
}
