package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// Study is what `bdf study` prints for a person.
func Study(r *result.Study) string {
	condition := func(c result.Condition) []string {
		return []string{yesOrNo(c.ExposureInduced), yesOrNo(c.Transportable), yesOrNo(c.Interaction), Count(c.N1)}
	}
	header := []string{"A causes U", "Transportable", "Interaction", "n1"}
	var text strings.Builder
	fmt.Fprintf(&text, "The rNDE in %d replicates, with seed %d. The external table has a tenth of n1 rows.\n", r.Replicates, r.Seed)
	for _, measure := range []struct {
		title string
		cell  func(result.Cell) string
	}{
		{"Bias", func(c result.Cell) string { return fixed(math.Round(float64(c.Bias)*1e4)/1e4+0, 4) }},
		{"Coverage of 95% intervals, in percent", func(c result.Cell) string { return fixed(float64(c.Coverage), 1) }},
		{"Mean width of 95% intervals", func(c result.Cell) string { return fixed(float64(c.Width), 3) }},
	} {
		rows := [][]string{slices.Concat(header, r.Methods)}
		for cells := range slices.Chunk(r.Cells, len(r.Methods)) {
			row := condition(cells[0].Condition)
			for _, c := range cells {
				row = append(row, measure.cell(c))
			}
			rows = append(rows, row)
		}
		text.WriteString("\n" + measure.title + "\n" + Grid("lllr"+strings.Repeat("r", len(r.Methods)), rows))
	}
	rows := [][]string{append(header, "Transportability warning", "Separated external table")}
	for _, a := range r.Alarms {
		rows = append(rows, append(condition(a.Condition), fixed(a.Transportability, 1), fixed(a.Separated, 1)))
	}
	return text.String() + "\nPercent of replicates with\n" + Grid("lllrrr", rows)
}

func yesOrNo(holds bool) string {
	if holds {
		return "yes"
	}
	return "no"
}
