package checks

import "math"

// lifeBins divide the time up to a horizon. Times in whole days, for eleven years,
// each have their own, and the estimates are then exact.
const lifeBins = 4000

// lifeTable gives the Aalen–Johansen estimate of each cause's cumulative incidence, in bounded memory.
// Bin 0 is time 0, bin j ends at horizon·j/lifeBins, and one more has all later times.
type lifeTable struct {
	horizon float64
	// By bin, the weight that is first at risk there, that is last at risk there, and that has each cause's event.
	entering, leaving []float64
	events            [][]float64

	rows, weight, squaredWeights float64
	lastExit                     float64
}

func newLifeTable(horizon float64, causes int) *lifeTable {
	t := &lifeTable{horizon: horizon, entering: make([]float64, lifeBins+2), leaving: make([]float64, lifeBins+2)}
	for range causes {
		t.events = append(t.events, make([]float64, lifeBins+2))
	}
	return t
}

func (t *lifeTable) bin(time float64) int {
	const rounding = 1e-9
	return int(min(lifeBins+1, math.Ceil(time/t.horizon*lifeBins-rounding)))
}

// censored stands for the cause of a spell that ends without an event.
const censored = -1

// add takes a pattern of count rows, with its whole weight.
func (t *lifeTable) add(entry, exit float64, cause int, count, weight float64) {
	first, last := 0, t.bin(exit)
	if entry > 0 {
		first = min(t.bin(entry)+1, last)
	}
	t.entering[first] += weight
	t.leaving[last] += weight
	if cause != censored {
		t.events[cause][last] += weight
	}
	t.rows += count
	t.weight += weight
	t.squaredWeights += weight * weight / count
	t.lastExit = max(t.lastExit, exit)
}

// dispersion is the variance of a weighted count of events, over its mean.
func (t *lifeTable) dispersion() float64 { return t.squaredWeights / t.weight }

// count is the weight of a cause's events by a time.
func (t *lifeTable) count(cause int, time float64) (sum float64) {
	for _, events := range t.events[cause][:t.bin(time)+1] {
		sum += events
	}
	return sum
}

// incidence gives F(time) for one cause, with its standard error by the delta method.
// With n at risk in a bin, d events of any cause there, c of this one, and S before it,
//
//	Var F(t) = Σ (F(t) - F)²·d/(n(n - d)) + S²·c(n - c)/n³ - 2(F(t) - F)·S·c/n².
func (t *lifeTable) incidence(cause int, time float64) (risk, se float64) {
	// The variance is squared·F(t)² + linear·F(t) + constant.
	var atRisk, squared, linear, constant float64
	survival := 1.0
	for j := range t.bin(time) + 1 {
		atRisk += t.entering[j]
		var all float64
		for _, events := range t.events {
			all += events[j]
		}
		n, own := atRisk, t.events[cause][j]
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
		atRisk -= t.leaving[j]
	}
	return risk, math.Sqrt(t.dispersion() * max(0, (squared*risk+linear)*risk+constant))
}
