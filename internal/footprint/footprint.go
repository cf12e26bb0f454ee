// Package footprint estimates the bytes that the parts of a fit will take, before they are made.
//
// Each estimate has the shape of the work, and constants that err on the large
// side. TestARunThatIsAcceptedStaysWithinItsLimit, in cmd/bdf, holds them against real peaks.
package footprint

import (
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
)

const floatBytes = 8

// Rows is one copy of so many patterns, with their counts and origins.
func Rows(patterns, columns int) float64 { return floatBytes * float64(patterns) * float64(columns+2) }

// Matrices is those that have a row and a column for each parameter: the search's, and each chain's metric with its checkpoint.
func Matrices(s *model.System, chains int) float64 {
	const ofSearch, ofChain = 32, 6
	size := float64(len(s.Parameters))
	return floatBytes * size * size * float64(ofSearch+ofChain*chains)
}

// Draws is so many draws, which have so many values in all, while they are summarised.
func Draws(draws, values int64) float64 {
	const drawBytes, copies = 400, 3
	return drawBytes*float64(draws) + copies*floatBytes*float64(values)
}

// Clusters is each cluster's or stratum's total of some scores. design may be nil.
func Clusters(design *frame.Design, scores int) float64 {
	if design == nil {
		return 0
	}
	const entryBytes, copies = 200, 2
	units := float64(len(design.Sizes))
	if design.Clustered() {
		for _, stratum := range design.Sizes {
			units += stratum.Units
		}
	}
	return units * (entryBytes + copies*floatBytes*float64(scores))
}

// Names bounds the parameters' names, each of which may hold a level of every variable, and is stored and reported.
func Names(variables []model.Variable) float64 {
	const copies = 4
	bytes := 0
	for _, v := range variables {
		longest := 0
		for _, level := range v.Levels {
			longest = max(longest, len(level))
		}
		bytes += longest
	}
	return copies * model.MaxParameters * float64(bytes)
}
