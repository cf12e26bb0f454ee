package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// Sweep is what `bdf sweep` prints for a person.
func Sweep(s *result.Sweep) string {
	var text strings.Builder
	text.WriteString(heading(s.Contrast, s.Warnings))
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
			tipped = true
			if len(header) == 2 {
				at += fmt.Sprintf(", with %s = %.4g", header[1], t.Values[1])
			}
			text.WriteString(Wrap("  ", fmt.Sprintf("Tipping point: the %s end of the interval reaches %v at %s.", t.End, e.Null(), at)))
		}
		if !tipped {
			text.WriteString(Wrap("  ", fmt.Sprintf("No tipping point: neither end of the interval crosses %v along %s in this grid.", e.Null(), header[0])))
		}
	}
	text.WriteString("\n" + Wrap("Checks   ", strings.Join(agreementVerdicts(s.Contrast, s.Checks, nil, s.Warnings), " ")))
	return Plain(text.String() + warningLines(s.Warnings))
}
