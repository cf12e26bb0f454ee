package compute

import (
	"math"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/random"
)

const (
	// A sample has about this many of a shard's patterns at each level of a column, or all of a rarer level.
	patternsForLevel = 2
	// Whole numbers below this may be levels. A missing value is one more, and all other values together another.
	levelLimit   = 4096
	missingLevel = levelLimit
	otherLevel   = levelLimit + 1
)

// thin keeps each pattern with a known chance, and divides its count by that, so sums over the
// sample are unbiased. The chance is 1/thinning, or more for a large count or a rare level.
// The first pattern is always kept, so that no sample is empty.
func thin(rows *frame.Frame, thinning int, key random.Key) *frame.Frame {
	oneIn := make([]float64, rows.Len())
	for i, count := range rows.Counts {
		oneIn[i] = math.Ceil(float64(thinning) / count)
	}
	for _, column := range rows.Columns {
		favourRareLevels(oneIn, column, rows.Len()/thinning/patternsForLevel)
	}
	oneIn[0] = 1

	stream := key.Stream()
	var kept []int32
	for i := range oneIn {
		if stream.Uniform()*oneIn[i] < 1 {
			kept = append(kept, int32(i))
		}
	}
	sample := rows.Pick(kept)
	for k, i := range kept {
		sample.Counts[k] *= oneIn[i]
	}
	return sample
}

// favourRareLevels passes over a column with more than mostLevels, which would swell the sample.
func favourRareLevels(oneIn, column []float64, mostLevels int) {
	var patterns [otherLevel + 1]int
	levels := 0
	for _, x := range column {
		level := levelOf(x)
		if patterns[level] == 0 {
			levels++
		}
		patterns[level]++
	}
	if levels > mostLevels {
		return
	}
	for i, x := range column {
		oneIn[i] = min(oneIn[i], float64(max(1, patterns[levelOf(x)]/patternsForLevel)))
	}
}

func levelOf(x float64) int {
	switch {
	case x >= 0 && x < levelLimit && x == float64(int(x)):
		return int(x)
	case math.IsNaN(x):
		return missingLevel
	}
	return otherLevel
}
