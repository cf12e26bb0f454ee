package empirical

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// A value is found by its rank as in a radix sort. Each pass settles some more
// leading bits of its key, until few enough values share those to be tallied.
const (
	// maxTally is the most distinct values that a cell holds.
	maxTally = 1 << 16
	// The first split is the finest, since a key's first 12 bits are only its sign and exponent.
	firstSplitBits = 20
	laterSplitBits = 15
	keyBits        = 64
	// maxCells are filled in one pass.
	maxCells = 32
)

const signBit = 1 << (keyBits - 1)

// keyOf maps numbers to integers in the same order.
func keyOf(x float64) uint64 {
	if x < 0 {
		return ^math.Float64bits(x)
	}
	return math.Float64bits(x) | signBit
}

func valueOf(key uint64) float64 {
	if key&signBit == 0 {
		return math.Float64frombits(^key)
	}
	return math.Float64frombits(key &^ signBit)
}

// cell counts the rows whose keys begin with some bits: by value while those are
// few, and otherwise in buckets by the bits that come next.
type cell struct {
	prefix     uint64
	prefixBits int
	// before counts the rows in lower cells.
	before  float64
	tally   map[uint64]float64
	buckets []float64
}

func newCell(prefix uint64, prefixBits int, before float64) *cell {
	return &cell{prefix: prefix, prefixBits: prefixBits, before: before}
}

func (c *cell) isExact() bool { return c.buckets == nil }

func (c *cell) holds(key uint64) bool { return key>>(keyBits-c.prefixBits) == c.prefix }

func (c *cell) splitBits() int {
	if c.prefixBits == 0 {
		return firstSplitBits
	}
	return laterSplitBits
}

func (c *cell) add(key uint64, count float64) {
	if !c.isExact() {
		c.buckets[key<<c.prefixBits>>(keyBits-c.splitBits())] += count
		return
	}
	if c.tally == nil {
		c.tally = map[uint64]float64{}
	}
	c.tally[key] += count
	if len(c.tally) > maxTally {
		c.split()
	}
}

func (c *cell) split() {
	c.buckets = make([]float64, 1<<c.splitBits())
	for key, count := range c.tally {
		c.add(key, count)
	}
	c.tally = nil
}

// Tie is the rows that share a value.
type Tie struct {
	Value float64
	// Count is their number, and Before that of the rows with lower values.
	Count, Before float64
}

// ties lists an exact cell's values in ascending order.
func (c *cell) ties() []Tie {
	var ties []Tie
	before := c.before
	for _, key := range slices.Sorted(maps.Keys(c.tally)) {
		ties = append(ties, Tie{Value: valueOf(key), Count: c.tally[key], Before: before})
		before += c.tally[key]
	}
	return ties
}

// search is a cell, and the ascending ranks that are wanted from it.
type search struct {
	*cell
	ranks []float64
}

// narrow returns a search of each bucket that has a wanted rank. Their cells are yet to be filled.
func (s search) narrow() []search {
	var narrower []search
	before, ranks := s.before, s.ranks
	for bucket, count := range s.buckets {
		within := 0
		for within < len(ranks) && ranks[within] <= before+count {
			within++
		}
		if within > 0 {
			part := newCell(s.prefix<<s.splitBits()|uint64(bucket), s.prefixBits+s.splitBits(), before)
			narrower = append(narrower, search{cell: part, ranks: ranks[:within]})
		}
		ranks = ranks[within:]
		before += count
	}
	return narrower
}

// advance records the ranks that a filled cell shows, or else returns narrower searches.
func (s search) advance(found map[float64]Tie) []search {
	if !s.isExact() {
		return s.narrow()
	}
	ranks := s.ranks
	for _, tie := range s.ties() {
		for len(ranks) > 0 && ranks[0] <= tie.Before+tie.Count {
			found[ranks[0]] = tie
			ranks = ranks[1:]
		}
	}
	return nil
}

// Ranked returns the value at each rank, from 1 to Count. For up to 16 quantiles
// it takes at most three passes, and seldom more than one.
func (s *Sample) Ranked(ranks ...float64) ([]Tie, error) {
	found := map[float64]Tie{}
	pending := search{cell: s.root, ranks: slices.Sorted(slices.Values(ranks))}.advance(found)
	for len(pending) > 0 {
		batch := pending[:min(len(pending), maxCells)]
		pending = slices.Clone(pending[len(batch):]) // so that filled cells can be freed
		if err := s.fill(batch); err != nil {
			return nil, err
		}
		for _, filled := range batch {
			pending = append(pending, filled.advance(found)...)
		}
	}
	ties := make([]Tie, len(ranks))
	for i, rank := range ranks {
		tie, ok := found[rank]
		if !ok || rank < 1 {
			return nil, fmt.Errorf("%v rows have no rank %v", s.Count, rank)
		}
		ties[i] = tie
	}
	return ties, nil
}

func (s *Sample) fill(searches []search) error {
	return s.read(func(x, count float64) {
		key := keyOf(x)
		for _, search := range searches {
			if search.holds(key) {
				search.add(key, count)
			}
		}
	})
}
