package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// effectRows has a header, and leaves out the naive column if it would be empty.
func effectRows(effects []result.Effect) [][]string {
	rows := [][]string{{"Effect", "Scale", "Mean", "95% interval", "MC error", "Means compared", "Naive"}}
	for _, e := range effects {
		compared, naive := "", ""
		if e.First != nil {
			compared = Figure(e.First.Mean, e.First.SD) + " vs " + Figure(e.Second.Mean, e.Second.SD)
		}
		if e.Naive != nil {
			naive = Figure(*e.Naive, e.Shown().SD)
		}
		shown := e.Shown()
		centre, mcse := Figure(shown.Mean, shown.SD), significant(float64(e.MCSE), 1)
		if e.LongTailed() {
			centre, mcse = centre+" (median)", ""
		}
		rows = append(rows, []string{e.Name, scaleOf(e), centre, interval(shown), mcse, compared, naive})
	}
	if !hasNaive(effects) {
		for i := range rows {
			rows[i] = rows[i][:6]
		}
	}
	return rows
}

func hasNaive(effects []result.Effect) bool {
	return slices.ContainsFunc(effects, func(e result.Effect) bool { return e.Naive != nil })
}

// robustRows sets a joint fit's effects beside the robust ones. It is nil if there are none.
func robustRows(effects []result.Effect) [][]string {
	rows := [][]string{{"Effect", "Joint", "Robust", "95% interval", ""}}
	for _, e := range effects {
		if e.Robust == nil {
			continue
		}
		verdict := "agrees"
		if e.Robust.Disagrees {
			verdict = "DISAGREES"
		}
		i, joint := robustInterval(e.Robust), e.Shown()
		rows = append(rows, []string{e.Name, Figure(joint.Mean, joint.SD), Figure(i.Mean, i.SD), interval(i), verdict})
	}
	if len(rows) == 1 {
		return nil
	}
	return rows
}

func robustInterval(r *result.Robust) result.Interval {
	return result.Interval{Mean: r.Estimate, SD: (r.Upper - r.Lower) / 4, Lower: r.Lower, Upper: r.Upper}
}

// effectNotes explains the figures that stand beside the effects.
func effectNotes(r *result.Result) (notes []string) {
	if slices.ContainsFunc(r.Effects, result.Effect.LongTailed) {
		notes = append(notes, "Median: shown where a long tail makes the mean a poor summary.")
	}
	if hasNaive(r.Effects) {
		notes = append(notes, "Naive: the estimate that ignores "+and(r.Contrast.Unmeasured)+naiveRows(r.Tables)+".")
	}
	if robustRows(r.Effects) != nil {
		notes = append(notes, "Robust: what `inference: robust` would give, to first order. Unlike the joint posterior, it survives a wrong model.")
	}
	var eValues []string
	for _, e := range r.Effects {
		if e.EValue != nil {
			eValues = append(eValues, fmt.Sprintf("%s %s (%s for its interval)", e.Name, fixed(e.EValue.Estimate, 2), fixed(e.EValue.Limit, 2)))
		}
	}
	if eValues != nil {
		notes = append(notes, "E-value: "+strings.Join(eValues, ", ")+". To explain the effect away, a further confounder would need risk ratios this large with both the exposure and the outcome.")
	}
	return notes
}

// glossary defines each effect, naming together those that differ only in subgroup.
func glossary(effects []result.Effect) []string {
	var lines []string
	for i := 0; i < len(effects); {
		first, names := effects[i], []string(nil)
		for ; i < len(effects) && effects[i].Description == first.Description; i++ {
			name := effects[i].Name
			if subgroup := effects[i].Subgroup; subgroup != "" && !strings.Contains(name, "[") {
				name += " (where " + subgroup + ")"
			}
			names = append(names, name)
		}
		lines = append(lines, strings.Join(names, ", ")+": "+first.Description+".")
	}
	return lines
}

func scaleOf(e result.Effect) string {
	if e.Type == "PM" {
		return "proportion"
	}
	return strings.ReplaceAll(e.Scale, "_", " ")
}

// axisOf is the same for effects that can share an axis, as a time and a risk cannot.
func axisOf(e result.Effect) string {
	if e.Measure == result.RMST && scaleOf(e) == result.Difference {
		return "difference in mean time"
	}
	return scaleOf(e)
}
