package tally

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
)

// lifeBins divide the time up to a horizon. Times in whole days, for eleven years,
// each have their own, and the estimates are then exact.
const lifeBins = 4000

// LifeTable has a group's spells in bounded memory.
// Bin 0 is time 0, bin j ends at Horizon·j/lifeBins, and one more has all later times.
type LifeTable struct {
	Horizon float64
	// By bin, the weight that is first at risk there, that is last at risk there, and that has each cause's event.
	Entering, Leaving []float64
	Events            [][]float64

	Rows, Weight, SquaredWeights float64
	LastExit                     float64
}

// Bin returns that of a time.
func (t *LifeTable) Bin(time float64) int {
	const rounding = 1e-9
	return int(min(lifeBins+1, math.Ceil(float64(time/t.Horizon*lifeBins)-rounding)))
}

// add takes a pattern of count rows, with its whole weight.
func (t *LifeTable) add(s spell, count, weight float64) {
	first, last := 0, t.Bin(s.exit)
	if s.entry > 0 {
		first = min(t.Bin(s.entry)+1, last)
	}
	t.Entering[first] += weight
	t.Leaving[last] += weight
	if s.cause != censored {
		t.Events[s.cause][last] += weight
	}
	t.Rows += count
	t.Weight += weight
	t.SquaredWeights += weight * weight / count
	t.LastExit = max(t.LastExit, s.exit)
}

// LifeTables asks for a LifeTable of each group.
type LifeTables struct {
	Spells
	Horizon float64 `json:"horizon"`

	Tables []*LifeTable `json:"-"`
}

// An answer has each table's totals and bins, and then each one's LastExit.
const lifeTotals = 3

func lifeTableSums(causes int) int { return lifeTotals + (2+causes)*(lifeBins+2) }

func (p *LifeTables) shape(s *model.System) (shape, error) {
	causes := p.causes(s)
	if causes == nil {
		return shape{}, errNotInSystem
	}
	if p.Horizon <= 0 {
		return shape{}, errors.New("its horizon is not positive")
	}
	return shape{sums: len(p.Groups) * lifeTableSums(len(causes)), maxima: len(p.Groups)}, nil
}

// tablesIn returns tables whose bins are an answer's own memory.
func (p *LifeTables) tablesIn(values []float64, causes int) (tables []*LifeTable) {
	size := lifeTableSums(causes)
	for k := range p.Groups {
		own := values[k*size:][:size]
		bins := slices.Collect(slices.Chunk(own[lifeTotals:], lifeBins+2))
		tables = append(tables, &LifeTable{
			Horizon: p.Horizon, Entering: bins[0], Leaving: bins[1], Events: bins[2:],
			Rows: own[0], Weight: own[1], SquaredWeights: own[2], LastExit: max(0, values[len(p.Groups)*size+k]),
		})
	}
	return tables
}

func (p *LifeTables) read(s *model.System, merged []float64) {
	p.Tables = p.tablesIn(merged, len(p.causes(s)))
}

func (p *LifeTables) compile(c *compiler) (counter, error) {
	scan, causes := p.scanner(c), len(p.causes(c.system))
	return func(rows shard, out []float64) *scoreReader {
		tables, weights := p.tablesIn(out, causes), c.system.LikelihoodWeights(rows.Frame)
		scan(rows.Frame, func(s spell) {
			if s.group != noGroup {
				tables[s.group].add(s, rows.Counts[s.pattern], weights[s.pattern])
			}
		})
		size := lifeTableSums(causes)
		for k, t := range tables {
			copy(out[k*size:], []float64{t.Rows, t.Weight, t.SquaredWeights})
			out[len(tables)*size+k] = t.LastExit
		}
		return nil
	}, nil
}
