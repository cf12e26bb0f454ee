package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/study"
)

func warningLines(warnings []result.Warning) string {
	var text strings.Builder
	for i, w := range warnings {
		if i == 0 {
			text.WriteString("\n")
		}
		text.WriteString(Wrap("Warning  ", w.Message))
	}
	return text.String()
}

// Comparison is what `bdf compare` prints for a person.
func Comparison(c *study.Comparison) string {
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

// Sweep is what `bdf sweep` prints for a person.
func Sweep(s *study.Sweep) string {
	var text strings.Builder
	text.WriteString(Wrap("", question(s.Contrast)))
	var header []string
	for _, axis := range s.Axes {
		header = append(header, axis.Name)
		fmt.Fprintf(&text, "The prior of %s is %s with SD %s.\n", axis.Name, Figure(axis.PriorMean, axis.PriorSD), Figure(axis.PriorSD, 0))
	}
	for k, e := range s.Points[0].Effects {
		rows := [][]string{append(slices.Clone(header), e.Name, "95% interval")}
		for _, p := range s.Points {
			var row []string
			for _, x := range p.Values {
				row = append(row, fmt.Sprintf("%.4g", x))
			}
			rows = append(rows, append(row, Figure(p.Effects[k].Mean, p.Effects[k].SD), interval(p.Effects[k].Interval)))
		}
		text.WriteString("\n" + Grid("rrrr", rows))
		tipped := false
		for _, t := range s.Tipping {
			if t.Effect != e.Name {
				continue
			}
			at := header[0] + " = " + Figure(t.Values[0], 0)
			if tipped = true; len(header) == 2 {
				at += fmt.Sprintf(", with %s = %.4g", header[1], t.Values[1])
			}
			text.WriteString(Wrap("  ", fmt.Sprintf("Tipping point: the %s end of the interval reaches %v at %s.", t.End, study.Null(e), at)))
		}
		if !tipped {
			text.WriteString(Wrap("  ", fmt.Sprintf("No tipping point: neither end of the interval crosses %v along %s in this grid.", study.Null(e), header[0])))
		}
	}
	return Plain(text.String() + warningLines(s.Warnings))
}

// Study is what `bdf study` prints for a person.
func Study(r *study.Results) string {
	condition := func(c study.Condition) []string {
		yes := map[bool]string{true: "yes", false: "no"}
		return []string{yes[c.ExposureInduced], yes[c.Transportable], yes[c.Interaction], Count(c.N1)}
	}
	header := []string{"A causes U", "Transportable", "Interaction", "n1"}
	var text strings.Builder
	fmt.Fprintf(&text, "The rNDE in %d replicates, with seed %d. The external table has a tenth of n1 rows.\n", r.Replicates, r.Seed)
	for _, measure := range []struct {
		title string
		cell  func(study.Cell) string
	}{
		{"Bias", func(c study.Cell) string { return fixed(math.Round(float64(c.Bias)*1e4)/1e4+0, 4) }},
		{"Coverage of 95% intervals, in percent", func(c study.Cell) string { return fixed(float64(c.Coverage), 1) }},
		{"Mean width of 95% intervals", func(c study.Cell) string { return fixed(float64(c.Width), 3) }},
	} {
		rows := [][]string{slices.Concat(header, study.Methods)}
		for cells := range slices.Chunk(r.Cells, len(study.Methods)) {
			row := condition(cells[0].Condition)
			for _, c := range cells {
				row = append(row, measure.cell(c))
			}
			rows = append(rows, row)
		}
		text.WriteString("\n" + measure.title + "\n" + Grid("lllrrrrrr", rows))
	}
	rows := [][]string{append(header, "Transportability warning", "Separated external table")}
	for _, a := range r.Alarms {
		rows = append(rows, append(condition(a.Condition), fixed(a.Transportability, 1), fixed(a.Separated, 1)))
	}
	return text.String() + "\nPercent of replicates with\n" + Grid("lllrrr", rows)
}
