package frame

import (
	"math"
	"math/bits"
	"slices"
)

// maxGrowth is the most patterns that a Counter makes room for at once.
const maxGrowth = 1 << 18

// Counter counts identical rows, keeping them in order of first appearance.
type Counter struct {
	frame Frame
	// columns are the frame's, with their room to grow.
	columns [][]float64
	// slots is an open-addressed hash table. An entry holds 32 bits of hash,
	// then the pattern's index plus one.
	slots []uint64
}

// NewCounter returns a Counter for rows of the given width.
func NewCounter(width int) *Counter {
	return &Counter{frame: Frame{Columns: make([][]float64, width)}, columns: make([][]float64, width), slots: make([]uint64, 256)}
}

// Len returns the number of patterns.
func (c *Counter) Len() int { return c.frame.Len() }

// Frame returns the patterns, which last until the Counter is next changed.
func (c *Counter) Frame() *Frame {
	for j, column := range c.columns {
		c.frame.Columns[j] = column[:c.Len()]
	}
	return &c.frame
}

// Reset empties the Counter, and keeps its memory.
func (c *Counter) Reset() {
	f := &c.frame
	f.Counts, f.Origins = f.Counts[:0], f.Origins[:0]
	clear(c.slots)
}

// Add counts a row count times. Any NaN in it must be math.NaN(), whose bits are hashed.
func (c *Counter) Add(row []float64, count float64, origin Origin) {
	c.AddHashed(row, HashRow(row), count, origin)
}

// AddHashed is Add, given the row's HashRow. It returns the index of its pattern.
func (c *Counter) AddHashed(row []float64, hash uint64, count float64, origin Origin) int {
	f := &c.frame
	mask := uint64(len(c.slots) - 1)
	at := hash & mask
	for ; c.slots[at] != 0; at = (at + 1) & mask {
		if i := int(uint32(c.slots[at])) - 1; c.slots[at]>>32 == hash && c.holds(i, row) {
			f.Counts[i] += count
			return i
		}
	}
	pattern := f.Len()
	if pattern == cap(f.Counts) {
		c.makeRoom()
	}
	for j, column := range c.columns[:len(row)] {
		column[pattern] = row[j]
	}
	f.Counts = append(f.Counts, count)
	f.Origins = append(f.Origins, origin)
	c.slots[at] = hash<<32 | uint64(f.Len())
	if 2*f.Len() > len(c.slots) {
		c.grow()
	}
	return pattern
}

// Repeat counts one more row of a pattern.
func (c *Counter) Repeat(pattern int) { c.frame.Counts[pattern]++ }

// makeRoom quadruples, which touches far less memory than append's gentle growth of large slices.
func (c *Counter) makeRoom() {
	f := &c.frame
	size := f.Len() + max(256, min(3*f.Len(), maxGrowth))
	for j, column := range c.columns {
		// Large slices begin on a page, so without a stagger a row's cells would compete for one set of the cache.
		stagger := min(8*(j%64), size/64)
		c.columns[j] = make([]float64, stagger+size)[stagger:]
		copy(c.columns[j], column)
		f.Columns[j] = nil
	}
	f.Counts = append(make([]float64, 0, size), f.Counts...)
	f.Origins = slices.Grow(f.Origins, size-f.Len())
}

func (c *Counter) holds(pattern int, row []float64) bool {
	for j, x := range row {
		if held := c.columns[j][pattern]; held != x && !(math.IsNaN(held) && math.IsNaN(x)) {
			return false
		}
	}
	return true
}

func (c *Counter) grow() {
	old := c.slots
	c.slots = make([]uint64, 2*len(old))
	mask := uint64(len(c.slots) - 1)
	for _, entry := range old {
		if entry == 0 {
			continue
		}
		at := entry >> 32 & mask
		for c.slots[at] != 0 {
			at = (at + 1) & mask
		}
		c.slots[at] = entry
	}
}

// HashRow returns 32 bits.
func HashRow(row []float64) uint64 {
	hash := uint64(0x2545f4914f6cdd1d)
	for _, x := range row {
		high, low := bits.Mul64(hash^math.Float64bits(x+0), 0x9e3779b97f4a7c15) // x+0 turns -0 into 0
		hash = high ^ low
	}
	return (hash ^ hash>>32) & math.MaxUint32
}
