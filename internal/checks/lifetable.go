package checks

import (
	"math"

	"github.com/bdfusion/bdf/internal/tally"
)

// lifeTable gives the Aalen–Johansen estimate of each cause's cumulative incidence.
type lifeTable struct{ *tally.LifeTable }

// dispersion is the variance of a weighted count of events, over its mean.
func (t lifeTable) dispersion() float64 { return t.SquaredWeights / t.Weight }

// count is the weight of a cause's events by a time.
func (t lifeTable) count(cause int, time float64) (sum float64) {
	for _, events := range t.Events[cause][:t.Bin(time)+1] {
		sum += events
	}
	return sum
}

// incidence gives F(time) for one cause, with its standard error by the delta method.
// With n at risk in a bin, d events of any cause there, c of this one, and S before it,
//
//	Var F(t) = Σ (F(t) - F)²·d/(n(n - d)) + S²·c(n - c)/n³ - 2(F(t) - F)·S·c/n².
func (t lifeTable) incidence(cause int, time float64) (risk, se float64) {
	// The variance is squared·F(t)² + linear·F(t) + constant.
	var atRisk, squared, linear, constant float64
	survival := 1.0
	for j := range t.Bin(time) + 1 {
		atRisk += t.Entering[j]
		var all float64
		for _, events := range t.Events {
			all += events[j]
		}
		n, own := atRisk, t.Events[cause][j]
		if all > 0 {
			risk += survival * own / n
			greenwood, cross := 0.0, survival*own/(n*n)
			if n-all > 1e-9*n {
				greenwood = all / (n * (n - all))
			}
			squared += greenwood
			linear -= 2 * (greenwood*risk + cross)
			constant += greenwood*risk*risk + 2*cross*risk + cross*survival*(n-own)/n
			survival *= max(0, 1-all/n)
		}
		atRisk -= t.Leaving[j]
	}
	return risk, math.Sqrt(t.dispersion() * max(0, (squared*risk+linear)*risk+constant))
}
