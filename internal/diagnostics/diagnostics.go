// Package diagnostics summarises MCMC draws. R-hat, effective sample sizes and
// Monte Carlo error follow Vehtari, Gelman, Simpson, Carpenter and Bürkner
// (2021), and agree with R's posterior package.
package diagnostics

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"

	"github.com/bdfusion/bdf/internal/result"
)

// Summarizer summarises quantities that have one shape of draws. It keeps
// scratch space, so it is not safe for concurrent use.
type Summarizer struct {
	chains, draws int
	// half is the length of a split chain. Of an odd number of draws, the middle is dropped.
	half int
	// slot gives each draw's place among the split chains, or -1.
	slot []int32
	// scores holds the normal score of each rank.
	scores []float64

	sorted, spare []ranked
	split         []float64
	ess           essEstimator
}

// NewSummarizer returns a Summarizer for the given number of chains, each of at least 4 draws.
func NewSummarizer(chains, draws int) *Summarizer {
	s := &Summarizer{chains: chains, draws: draws, half: draws / 2}
	for c := range chains {
		for i := range draws {
			switch {
			case i < s.half:
				s.slot = append(s.slot, int32(2*c*s.half+i))
			case i >= draws-s.half:
				s.slot = append(s.slot, int32(2*c*s.half+i-draws%2))
			default:
				s.slot = append(s.slot, -1)
			}
		}
	}
	s.split, s.scores = make([]float64, 2*chains*s.half), make([]float64, 2*chains*s.half)
	for rank := range s.scores {
		s.scores[rank] = s.score(float64(rank))
	}
	s.sorted, s.spare = make([]ranked, chains*draws), make([]ranked, chains*draws)
	return s
}

// score is Blom's normal score for a rank counted from 0.
func (s *Summarizer) score(rank float64) float64 {
	return mathext.NormalQuantile((rank + 5./8) / (float64(len(s.split)) + 1./4))
}

// Interval summarises x, which holds each chain's finite draws in turn.
func (s *Summarizer) Interval(x []float64) result.Interval {
	for i, v := range x {
		s.sorted[i] = ranked{v, s.slot[i]}
	}
	sortRanked(s.sorted, s.spare)
	mean, variance := meanAndVariance(x)
	return result.Interval{Mean: mean, SD: math.Sqrt(variance), Lower: s.quantile(0.025), Upper: s.quantile(0.975)}
}

// Describe is Interval for any two or more values.
func Describe(x []float64) result.Interval {
	s := &Summarizer{slot: make([]int32, len(x)), sorted: make([]ranked, len(x)), spare: make([]ranked, len(x))}
	return s.Interval(x)
}

// Posterior is Interval with diagnostics, which are NaN for a constant.
func (s *Summarizer) Posterior(x []float64) result.Posterior {
	nan := result.Number(math.NaN())
	p := result.Posterior{Interval: s.Interval(x), MCSE: nan, ESSBulk: nan, ESSTail: nan, RHat: nan}
	if s.sorted[0].value == s.sorted[len(x)-1].value {
		return p
	}
	essOf := func(f func(float64) float64) float64 {
		for i, v := range x {
			if s.slot[i] >= 0 {
				s.split[s.slot[i]] = f(v)
			}
		}
		return s.ess.estimate(s.split, s.half)
	}
	p.MCSE = result.Number(p.SD / math.Sqrt(essOf(func(v float64) float64 { return v })))
	p.ESSTail = result.Number(min(essOf(atMost(s.quantile(0.05))), essOf(atMost(s.quantile(0.95)))))

	s.normalise(s.sorted)
	bulk := rHat(s.split, s.half)
	p.ESSBulk = result.Number(s.ess.estimate(s.split, s.half))
	s.normalise(s.folded())
	p.RHat = result.Number(max(bulk, rHat(s.split, s.half)))
	return p
}

func atMost(limit float64) func(float64) float64 {
	return func(v float64) float64 {
		if v <= limit {
			return 1
		}
		return 0
	}
}

// quantile is R's default, type 7.
func (s *Summarizer) quantile(p float64) float64 {
	whole, fraction := math.Modf(p * float64(len(s.sorted)-1))
	low, high := s.sorted[int(whole)].value, s.sorted[min(int(whole)+1, len(s.sorted)-1)].value
	if fraction == 0 || low == high {
		return low
	}
	return float64((1-fraction)*low) + float64(fraction*high)
}

// folded returns the distances from the median in ascending order, by merging
// the two sides of the sorted draws.
func (s *Summarizer) folded() []ranked {
	median := s.quantile(0.5)
	above := len(s.sorted) / 2
	below := above - 1
	for i := range s.spare {
		if above == len(s.sorted) || below >= 0 && median-s.sorted[below].value < s.sorted[above].value-median {
			s.spare[i] = ranked{value: median - s.sorted[below].value, slot: s.sorted[below].slot}
			below--
		} else {
			s.spare[i] = ranked{value: s.sorted[above].value - median, slot: s.sorted[above].slot}
			above++
		}
	}
	return s.spare
}

// normalise fills split with normal scores. Ties share their mean rank.
func (s *Summarizer) normalise(sorted []ranked) {
	if s.draws%2 == 1 {
		sorted = slices.DeleteFunc(slices.Clone(sorted), func(r ranked) bool { return r.slot < 0 })
	}
	for from := 0; from < len(sorted); {
		to := from + 1
		for to < len(sorted) && sorted[to].value == sorted[from].value {
			to++
		}
		score := s.scores[(from+to-1)/2]
		if (to-from)%2 == 0 {
			score = s.score(float64(from+to-1) / 2)
		}
		for ; from < to; from++ {
			s.split[sorted[from].slot] = score
		}
	}
}

func meanAndVariance(x []float64) (mean, variance float64) {
	for _, v := range x {
		mean += v - x[0]
	}
	mean = x[0] + mean/float64(len(x))
	for _, v := range x {
		variance += (v - mean) * (v - mean)
	}
	return mean, variance / float64(len(x)-1)
}

// variances returns the mean variance within chains of length n, and the
// estimate of the marginal variance that adds the variance between them.
func variances(x []float64, n int) (within, total float64, means []float64) {
	for chain := range slices.Chunk(x, n) {
		mean, variance := meanAndVariance(chain)
		means = append(means, mean)
		within += variance
	}
	within /= float64(len(means))
	_, between := meanAndVariance(means)
	return within, within*float64(n-1)/float64(n) + between, means
}

func rHat(x []float64, n int) float64 {
	within, total, _ := variances(x, n)
	return math.Sqrt(total / within)
}

// EBFMI is the energy Bayesian fraction of missing information of one chain.
func EBFMI(energy []float64) float64 {
	var jumps float64
	for i := 1; i < len(energy); i++ {
		jumps += (energy[i] - energy[i-1]) * (energy[i] - energy[i-1])
	}
	_, variance := meanAndVariance(energy)
	return jumps / float64(len(energy)) / variance
}
