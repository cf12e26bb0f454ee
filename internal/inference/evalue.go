package inference

import (
	"math"

	"github.com/bdfusion/bdf/internal/result"
)

// eValue is that of VanderWeele and Ding (2017) for a ratio of risks or of positive
// means: the least ratio that a further confounder would need with both the
// exposure and the outcome, to explain it away. ratio summarises its draws.
func eValue(ratio result.Interval) *result.EValue {
	if !(ratio.Lower > 0) {
		return nil
	}
	limit := min(max(1, ratio.Lower), ratio.Upper) // the point of the interval nearest to 1
	return &result.EValue{Estimate: strengthToExplain(ratio.Mean), Limit: strengthToExplain(limit)}
}

func strengthToExplain(ratio float64) float64 {
	ratio = max(ratio, 1/ratio)
	return ratio + math.Sqrt(ratio*(ratio-1))
}
