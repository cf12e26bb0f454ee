// Package simulate makes synthetic registries and cohorts, with analyses for them.
package simulate

import (
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Column is one of a design's variables. If it has Levels, its values index them.
type Column struct {
	Name       string
	Levels     []string
	Unmeasured bool
}

// Design is a population.
type Design struct {
	Name    string
	Columns []Column
	// Person draws one person's values.
	Person func(s *random.Stream, row []float64)
	// Analysis is the analysis file, less its first lines that name the main table.
	Analysis string
	// Rows and ExternalRows are the usual sizes of the two tables.
	Rows, ExternalRows int64
}

// Designs lists those that `bdf simulate` offers.
func Designs() []Design {
	return []Design{Paper(Scenario{Interaction: true, ExposureInduced: true, Confounding: 1.5}), Registry(), Wide(), Vaccine(), Costs(), Cancer()}
}

func flip(s *random.Stream, logOdds float64) float64 {
	if s.Uniform() < vec.Expit(logOdds) {
		return 1
	}
	return 0
}

// pick draws a level with probability proportional to its weight.
func pick(s *random.Stream, weights ...float64) int {
	var total float64
	for _, w := range weights {
		total += w
	}
	u := s.Uniform() * total
	for level, w := range weights[:len(weights)-1] {
		u -= w
		if u < 0 {
			return level
		}
	}
	return len(weights) - 1
}

func indicator(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
