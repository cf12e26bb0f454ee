package gformula

import (
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/random"
)

// Resample splits a resample of the whole table among shards with the given numbers of rows.
func Resample(key random.Key, rows []float64) []float64 {
	resampleSize := floats.Sum(rows)
	people := make([]float64, len(rows))
	s := key.For("resample").Stream()
	s.Multinomial(people, resampleSize, rows)
	return people
}

// resampler draws people from a shard with replacement, as counts by pattern.
// Every row is equally likely, whatever its weight.
type resampler struct {
	counts, people []float64
	crowded        bool
	// patternOf lists each person's pattern, unless the shard is crowded.
	patternOf []int32
}

func newResampler(covariates *frame.Frame) *resampler {
	r := &resampler{
		counts:  covariates.Counts,
		people:  make([]float64, covariates.Len()),
		crowded: covariates.Total() >= crowdedPattern*float64(covariates.Len()),
	}
	if r.crowded {
		return r
	}
	for pattern, count := range r.counts {
		for range int(count) {
			r.patternOf = append(r.patternOf, int32(pattern))
		}
	}
	return r
}

// resample returns each pattern's new count. They last until the next call.
func (r *resampler) resample(draw Draw) []float64 {
	resampleSize := draw.People
	s := draw.Key.For("people").Stream()
	if r.crowded {
		s.Multinomial(r.people, resampleSize, r.counts)
		return r.people
	}
	clear(r.people)
	rows := len(r.patternOf)
	for range int(resampleSize) {
		row := min(int(s.Uniform()*float64(rows)), rows-1)
		r.people[r.patternOf[row]]++
	}
	return r.people
}
