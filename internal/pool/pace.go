package pool

import (
	"cmp"
	"slices"
	"time"
)

// pace is how one worker did in some rounds, in which all had the same tasks.
type pace struct {
	address string
	// round is the mean time that it took to answer, as the coordinator saw it, so the network counts.
	round time.Duration
	// bytes is the size of its shards.
	bytes int64
	// runs counts those that it served, or is 0 if unknown.
	runs int
}

// tolerance is how much longer a worker may make a round than it would be without that worker.
type tolerance struct {
	factor float64
	margin time.Duration
}

// The gap between these keeps a worker near either from going to and fro.
var (
	toStay   = tolerance{factor: 2, margin: 2 * time.Millisecond}
	toReturn = tolerance{factor: 1.25, margin: time.Millisecond}
)

func (t tolerance) limit(without time.Duration) time.Duration {
	return scale(without, t.factor) + t.margin
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

// bestRound estimates the shortest round that the quickest of the workers could
// make by taking all the shards. It errs long, since it takes no time to be fixed.
func bestRound(paces []pace) time.Duration {
	paces = slices.Clone(paces)
	slices.SortFunc(paces, func(a, b pace) int {
		return cmp.Compare(float64(a.round)/float64(a.bytes), float64(b.round)/float64(b.bytes))
	})
	var allBytes, keptBytes int64
	for _, p := range paces {
		allBytes += p.bytes
	}
	var longest time.Duration
	var estimates []time.Duration
	for _, p := range paces {
		keptBytes += p.bytes
		longest = max(longest, p.round)
		estimates = append(estimates, scale(longest, float64(allBytes)/float64(keptBytes)))
	}
	return slices.Min(estimates)
}

// isSlow reports whether one of some workers holds their rounds back. Workers that
// are slow alike do not, and one is excused for serving more runs than the others.
func isSlow(p pace, among []pace, t tolerance) bool {
	fewestRuns := slices.MinFunc(among, func(a, b pace) int { return cmp.Compare(a.runs, b.runs) }).runs
	if fewestRuns > 0 {
		p.round = scale(p.round, float64(fewestRuns)/float64(p.runs))
	}
	return p.round > t.limit(bestRound(among))
}
