package dataset

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// A prior's variance is too small if the sandwich's is this many times as large: for a
	// model's typical coefficient, or for a confounder's own, which chance moves more.
	typicalExcess    = 1.5
	confounderExcess = 2
	// Chance moves the logarithm of that factor by less than this over the root of the rows.
	excessByChance = 12
	// A prior that is inflated by this much leaves a coefficient to the main table.
	vagueInflation = 10
)

// warnOfOverdispersedSource warns if a joint posterior's prior trusts a variance that the source's own rows contradict.
func (s *sharder) warnOfOverdispersedSource(from *source) {
	for _, fit := range from.fits {
		m := s.System.Model(fit.Name)
		if s.loader.analysis.Robust() || m == nil || m.Traits.HasLevels || fit.Sandwich == nil || fit.Covariance == nil || fit.Rows == 0 {
			continue
		}
		if !m.Mixed() && slices.Min(s.Prior.Blocks[m.Index].Inflation) >= vagueInflation {
			continue
		}
		if excess := excessVariance(m, fit); vec.Log(excess) > excessByChance/math.Sqrt(float64(fit.Rows)) {
			s.loader.warnings.Add("overdispersion", "The prior is too narrow: in %s, %s does not vary as its %s model says, and the data give its coefficients %.1f times the variance that the model does. Add `inference: robust`, whose prior does not rest on the model's variance.",
				from.name, m.Name, m.Family, excess)
		}
	}
}

// excessVariance is the sandwich's variance over the model's, or 1 if that is too little to matter.
func excessVariance(m *model.Model, fit prior.Fit) float64 {
	excess := 1.0
	var factors []float64
	for i, c := range fit.Coefficients {
		at := slices.IndexFunc(m.Columns, func(column model.Column) bool { return column.Name == c.Term })
		if at < 0 {
			continue
		}
		factor := fit.Sandwich[i][i] / fit.Covariance[i][i]
		factors = append(factors, factor)
		if m.Parameters()[at].Bias && !m.Unmeasured() && factor > confounderExcess {
			excess = max(excess, factor)
		}
	}
	slices.Sort(factors)
	if factors != nil && factors[(len(factors)-1)/2] > typicalExcess {
		excess = max(excess, factors[(len(factors)-1)/2])
	}
	return excess
}
