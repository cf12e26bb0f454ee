package table

import (
	"math"
	"math/bits"
	"slices"
)

// Counter counts identical rows, keeping them in order of first appearance.
type Counter struct {
	width   int
	cells   []float64 // row after row
	counts  []float64
	origins []Origin
	// slots is an open-addressed hash table. An entry holds 32 bits of hash,
	// then the pattern's index plus one.
	slots []uint64
}

// NewCounter returns a Counter for rows of the given width.
func NewCounter(width int) *Counter {
	return &Counter{width: width, slots: make([]uint64, 256)}
}

// Len returns the number of patterns.
func (c *Counter) Len() int { return len(c.counts) }

// Add counts a row, which must hold no NaN, count times.
func (c *Counter) Add(row []float64, count float64, origin Origin) {
	hash := hashRow(row)
	mask := uint64(len(c.slots) - 1)
	at := hash & mask
	for ; c.slots[at] != 0; at = (at + 1) & mask {
		if c.slots[at]>>32 == hash {
			if i := int(uint32(c.slots[at])) - 1; slices.Equal(row, c.cells[i*c.width:(i+1)*c.width]) {
				c.counts[i] += count
				return
			}
		}
	}
	if len(c.counts) == cap(c.counts) {
		// Doubling copies far less than append's gentle growth of large slices.
		room := max(64, len(c.counts))
		c.cells, c.counts, c.origins = slices.Grow(c.cells, room*c.width), slices.Grow(c.counts, room), slices.Grow(c.origins, room)
	}
	c.cells, c.counts, c.origins = append(c.cells, row...), append(c.counts, count), append(c.origins, origin)
	c.slots[at] = hash<<32 | uint64(len(c.counts))
	if 2*len(c.counts) > len(c.slots) {
		c.grow()
	}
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

// hashRow returns 32 bits.
func hashRow(row []float64) uint64 {
	hash := uint64(0x2545f4914f6cdd1d)
	for _, x := range row {
		high, low := bits.Mul64(hash^math.Float64bits(x+0), 0x9e3779b97f4a7c15) // x+0 turns -0 into 0
		hash = high ^ low
	}
	return (hash ^ hash>>32) & math.MaxUint32
}

// Take returns the patterns as a frame, and empties the Counter.
func (c *Counter) Take() *Frame {
	f := NewFrame(c.width, c.Len())
	copy(f.Counts, c.counts)
	f.Origins = slices.Clone(c.origins)
	for i := range c.Len() {
		for j, x := range c.cells[i*c.width : (i+1)*c.width] {
			f.Columns[j][i] = x
		}
	}
	c.cells, c.counts, c.origins = c.cells[:0], c.counts[:0], c.origins[:0]
	clear(c.slots)
	return f
}
