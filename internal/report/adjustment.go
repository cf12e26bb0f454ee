package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// unadjusted lists the effects that the stated graph does not correct for an unmeasured variable.
func unadjusted(c result.Contrast, u string) (effects []string) {
	for _, a := range c.Adjustments {
		if !slices.Contains(a.For, u) {
			effects = append(effects, a.Effect)
		}
	}
	return effects
}

// adjustedClause ends the question. It says "adjusted" only of a variable for which every effect is.
func adjustedClause(c result.Contrast) string {
	var all, summed []string
	for _, u := range c.Unmeasured {
		if c.Adjustments != nil && unadjusted(c, u) == nil {
			all = append(all, u)
		} else {
			summed = append(summed, u)
		}
	}
	text := ""
	if all != nil {
		text += ", adjusted for the unmeasured " + and(all)
	}
	if summed != nil {
		text += ", summing over the unmeasured " + and(summed)
	}
	return text
}

// adjustmentNotes says which effects are corrected for each variable that corrects only some.
func adjustmentNotes(c result.Contrast) (notes []string) {
	for _, u := range c.Unmeasured {
		others := unadjusted(c, u)
		var adjusted []string
		for _, a := range c.Adjustments {
			if slices.Contains(a.For, u) {
				adjusted = append(adjusted, a.Effect)
			}
		}
		if adjusted != nil && others != nil { // with none adjusted, there is a warning
			notes = append(notes, fmt.Sprintf("Adjusted for %s: %s. Not adjusted for it: %s, where the formulas do not make it a confounder.", u, and(adjusted), and(others)))
		}
	}
	return notes
}

// questionNotes is what must be read with the question.
func questionNotes(c result.Contrast) []string {
	var sizes []string
	for _, s := range c.Subgroups {
		size := Count(s.Rows)
		if s.Expected {
			size = "about " + size
		}
		sizes = append(sizes, size+" with "+s.Name)
	}
	if sizes == nil {
		return adjustmentNotes(c)
	}
	return append(adjustmentNotes(c), "Rows in each subgroup: "+strings.Join(sizes, "; ")+".")
}
