package tape

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/vec"
)

// share adds a multiple of a sum to an output.
type share struct {
	output, sum int
	scale       float64
	// times, if set, gives a further multiple.
	times func(theta []float64) float64
	// once is set if the sum is the same for every draw.
	once bool
	// tally, if set, stands for the shares of all a factor's slots, whose sums begin at sum.
	tally *tally
}

// tally has the output of each level. Every row is in one slot, so together they serve the constant columns.
type tally struct {
	levels    []int
	constants []scalar
}

// numberSums gives each accumulated column a sum. Constant columns share one.
func (p *Program) numberSums(steps []step) {
	for i := range steps {
		s := &steps[i]
		if s.op == opTally {
			p.numberSlots(s)
		}
		if s.op != opAccumulate {
			continue
		}
		for _, output := range s.indexes {
			p.addShares(s, output, 1)
			s.sums = append(s.sums, p.sums)
			p.sums++
		}
		for _, c := range s.scalars {
			p.addShares(s, c.index, c.scale)
		}
		if s.scalars != nil {
			s.args = append(slices.Clone(s.args), One)
			s.sums = append(s.sums, p.sums)
			p.sums++
		}
	}
}

// numberSlots gives each of a tally's slots a sum.
func (p *Program) numberSlots(s *step) {
	p.shares = append(p.shares, share{sum: p.sums, tally: &tally{levels: s.indexes, constants: s.scalars}})
	for range firstSlot + len(s.indexes) {
		s.sums = append(s.sums, p.sums)
		p.sums++
	}
}

// addShares sends the next sum to where one of a step's terms wants it.
func (p *Program) addShares(s *step, index int, scale float64) {
	own := share{output: index, sum: p.sums, scale: scale, once: s.stage == perBlock}
	if s.exp {
		own.times = func(theta []float64) float64 { return vec.Exp(theta[index]) }
	}
	p.shares = append(p.shares, own)
	if own.once {
		own.output = s.linearOutput
		own.times = func(theta []float64) float64 { return theta[index] }
		p.shares = append(p.shares, own)
	}
}

// placeSums lays the sums out as the kernels want them, once steps have been merged.
func (p *Program) placeSums(steps []step) {
	place := make([]int, p.sums)
	next := 0
	for i := range steps {
		s := &steps[i]
		if s.op == opAccumulate3 {
			for k := range s.parts[0].sums {
				s.sums = append(s.sums, s.parts[0].sums[k], s.parts[1].sums[k], s.parts[2].sums[k])
			}
		}
		s.firstSum = next
		for _, sum := range s.sums {
			place[sum] = next
			next++
		}
	}
	for i := range p.shares {
		p.shares[i].sum = place[p.shares[i].sum]
	}
}

func (p *Program) addTotals(out, drawSums, blockSums, theta []float64) {
	last, total := -1, 0.0 // a sum's shares are adjacent
	for i := range p.shares {
		s := &p.shares[i]
		switch {
		case s.tally != nil:
			s.tally.addTotals(out, drawSums[s.sum*vec.Lanes:])
			continue
		case s.sum != last && s.once:
			total = vec.Total(blockSums[s.sum*vec.Lanes:])
		case s.sum != last:
			total = vec.Total(drawSums[s.sum*vec.Lanes:])
		}
		last = s.sum
		scale := s.scale
		if s.times != nil {
			scale *= s.times(theta)
		}
		out[s.output] += float64(scale * total)
	}
}

// addTotals leaves every level's output undefined if any row's level is. It uses up the sums.
func (t *tally) addTotals(out, sums []float64) {
	totals := sums[:firstSlot+len(t.levels)]
	for slot := range totals {
		totals[slot] = vec.Total(sums[slot*vec.Lanes:])
	}
	for _, c := range t.constants {
		sum := out[c.index]
		for _, total := range totals {
			sum += float64(c.scale * total)
		}
		out[c.index] = sum
	}
	if totals[undefinedSlot] != 0 {
		fill(totals, math.NaN())
	}
	for k, output := range t.levels {
		out[output] += totals[firstSlot+k]
	}
}
