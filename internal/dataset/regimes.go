package dataset

import (
	"slices"

	"github.com/bdfusion/bdf/internal/spelling"
)

// warnOfFractionalTreatments is for {a: 0.5}, where a chance of treatment was probably meant.
func (l *loader) warnOfFractionalTreatments(main *readTable) {
	for _, e := range l.analysis.Effects {
		for _, r := range e.Rules() {
			x, _ := spelling.ParseNumber(r.Value.Value)
			if c := main.column(r.Variable.Value); isFraction(x) && c != nil && slices.Equal(c.Distinct, []float64{0, 1}) {
				l.warnings.Add("fractional_treatment", "%s sets %s to %v for everybody, but it is 0 or 1 in every row. For that chance of a 1, list [0, 1] for it under `factors`, and write its rule as {probability: %[3]v}.",
					e.Name, r.Variable.Value, x)
			}
		}
	}
}
