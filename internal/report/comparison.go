package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// Comparison is what `bdf compare` prints for a person.
func Comparison(c *result.Comparison) string {
	var text strings.Builder
	text.WriteString(heading(c.Contrast, c.Warnings))
	var notes []string
	for _, effect := range c.Effects {
		rows := [][]string{{"Method", effect.Name, "95% interval", "Main rows", "External rows"}}
		for _, e := range effect.Estimates {
			i := result.Interval{Lower: float64(e.Lower), Upper: float64(e.Upper), SD: float64(e.Upper-e.Lower) / 4}
			row := []string{e.Method, Figure(float64(e.Estimate), i.SD), interval(i), countIfAny(e.Rows), countIfAny(e.ExternalRows)}
			note := strings.Join(e.Warnings, " ")
			if e.Undefined != "" {
				row[2], row[3], row[4] = "undefined", "", ""
				note = "Undefined: " + e.Undefined + "."
			}
			if line := Wrap(fmt.Sprintf("%-12s", e.Method), note); note != "" && !slices.Contains(notes, line) {
				notes = append(notes, line)
			}
			rows = append(rows, row)
		}
		text.WriteString(Grid("lrrrr", rows) + "\n")
	}
	text.WriteString(Wrap("  ", legend(c)))
	if notes != nil {
		text.WriteString("\n")
	}
	return Plain(text.String() + strings.Join(notes, "") + warningLines(c.Warnings))
}

func countIfAny(rows int64) string {
	if rows == 0 {
		return ""
	}
	return Count(rows)
}

func legend(c *result.Comparison) string {
	text := "naive ignores the confounder. bdf-sim and bdf-cf are by " + c.Inference + " inference. external uses only the external fits, over the main table's covariates. " +
		"calibrated is naive plus the change that adjusting makes in the external table; it assumes least, so a bdf estimate far from it is in doubt."
	if slices.ContainsFunc(c.Estimates, func(e result.Estimate) bool { return e.Method == "dg" }) {
		text += " dg and ix correct naive by the delta-gamma and interaction formulas. Their intervals are from 200 resamples of the main table, and leave out the external table's error."
	}
	return text
}
