package diagnostics

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const (
	// Two groups are modes if Ashman's D is above this. Cutting a normal in half gives 2.7, and a uniform 3.5.
	leastSeparation = 5
	// Each has at least this share of the draws, and this many.
	leastModeShare = 0.02
	leastModeDraws = 20
	// Chains whose draws have a greater autocorrelation within a group are slow, and may only seem apart.
	greatestAutocorrelation = 0.9
)

// Modes describes draws that fall into two groups.
type Modes struct {
	// Lower and Upper are the groups' means, and Separation is their distance in standard deviations.
	Lower, Upper, Separation float64
}

// TwoModes takes each chain's draws in turn. ok says that they form two
// separate groups, and that the chains move freely within each.
func TwoModes(x []float64) (modes Modes, ok bool) {
	sorted := slices.Sorted(slices.Values(x))
	cut := bestCut(sorted, max(leastModeDraws, int(leastModeShare*float64(len(x)))))
	if cut == 0 {
		return modes, false
	}
	lower, lowerVariance := stat.MeanVariance(sorted[:cut], nil)
	upper, upperVariance := stat.MeanVariance(sorted[cut:], nil)
	modes = Modes{Lower: lower, Upper: upper, Separation: (upper - lower) / math.Sqrt((lowerVariance+upperVariance)/2)}

	var lowerDraws, upperDraws []float64
	for _, value := range x {
		if value < sorted[cut] {
			lowerDraws = append(lowerDraws, value)
		} else {
			upperDraws = append(upperDraws, value)
		}
	}
	return modes, modes.Separation > leastSeparation && movesFreely(lowerDraws) && movesFreely(upperDraws)
}

// bestCut leaves the least variance within two groups of at least that size. It is 0 if there are too few values.
func bestCut(sorted []float64, least int) (cut int) {
	mean := stat.Mean(sorted, nil)
	var excess, best float64
	for k := 1; k <= len(sorted)-least; k++ {
		excess += sorted[k-1] - mean
		between := excess * excess / float64(k) / float64(len(sorted)-k)
		if k >= least && between > best {
			cut, best = k, between
		}
	}
	return cut
}

// movesFreely uses the mean squared jump, which is twice the variance times one less the autocorrelation.
func movesFreely(draws []float64) bool {
	if len(draws) < leastModeDraws {
		return false
	}
	jumps := floats.Distance(draws[1:], draws[:len(draws)-1], 2)
	return jumps*jumps/float64(len(draws)-1) > 2*stat.Variance(draws, nil)*(1-greatestAutocorrelation)
}
