package sandwich

import (
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/vec"
)

// Block is the most patterns whose products are summed at once. It sets the order of addition, and so the bits.
const Block = 512

// kernels all give the same bits. A command refuses a bad choice of them before anything is computed.
func kernels() *vec.Kernels {
	if k, err := vec.Selected(); err == nil {
		return k
	}
	return vec.Plain()
}

// kernelsFor returns some that can take vectors of a given length.
func kernelsFor(length int) *vec.Kernels {
	if length == 0 || length%vec.Stride != 0 {
		return vec.Plain()
	}
	return kernels()
}

// products sums factor·score·scoreᵀ over patterns, at a cost that follows the columns of the Scores and not their entries.
type products struct {
	// triangle is the lower one, by rows. It lacks what crossed holds.
	triangle []float64
	// crossed has, for each entry that a sparse column has given, its products with the entries in dense.
	crossed [][]float64
	dense   []int
}

func newProducts(size int) products {
	return products{triangle: make([]float64, TriangleSize(size)), crossed: make([][]float64, size)}
}

func (p *products) at(j, k int) *float64 { return &p.triangle[TriangleSize(max(j, k))+min(j, k)] }

// workspace has a block as the kernels take it, padded with zeros.
type workspace struct {
	factors []float64
	columns [][]float64
	// scaled has three columns times the factors, and lanes their sums with each column.
	scaled [][]float64
	lanes  []float64
	// byRow has a few patterns' dense entries, each pattern's together.
	byRow []float64
}

var workspaces = sync.Pool{New: func() any {
	return &workspace{factors: make([]float64, Block), scaled: slices.Collect(slices.Chunk(make([]float64, 3*Block), Block))}
}}

func pad(dst, values []float64) []float64 {
	dst = dst[:vec.Padded(len(values))]
	clear(dst[copy(dst, values):])
	return dst
}

func zeros(buffer []float64, n int) []float64 {
	buffer = slices.Grow(buffer[:0], n)[:n]
	clear(buffer)
	return buffer
}

// add takes at most a Block of patterns.
func (p *products) add(factors []float64, s Scores) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	p.addDense(w, factors, s.Dense)
	if len(s.Sparse) > 0 && len(s.Dense) > 0 {
		p.addCrossed(w, factors, s)
	}
	for a, first := range s.Sparse {
		for _, second := range s.Sparse[:a+1] {
			p.addSparse(factors, first, second)
		}
	}
}

func (p *products) addDense(w *workspace, factors []float64, dense []Dense) {
	k := kernels()
	factors = pad(w.factors, factors)
	for len(w.columns) < len(dense) {
		w.columns = append(w.columns, make([]float64, Block))
	}
	for a, c := range dense {
		pad(w.columns[a], c.Values)
	}
	for from := 0; from < len(dense); from += 3 {
		to := min(from+3, len(dense))
		for a := range 3 {
			k.Mul(w.scaled[a][:len(factors)], factors, w.columns[min(from+a, to-1)])
		}
		w.lanes = zeros(w.lanes, 3*to*vec.Lanes)
		k.Dots3(w.scaled, w.columns[:to], w.lanes, len(factors))
		for a := from; a < to; a++ {
			for b := range a + 1 {
				*p.at(dense[a].Index, dense[b].Index) += vec.Total(w.lanes[(3*b+a-from)*vec.Lanes:])
			}
		}
	}
}

// addCrossed adds each pattern's dense entries, as one vector, to the sums of each of its sparse ones.
func (p *products) addCrossed(w *workspace, factors []float64, s Scores) {
	const tile = 16 // patterns, whose rows then stay in the fastest cache
	p.useDense(s.Dense)
	k, width := kernels(), vec.Padded(len(s.Dense))
	w.byRow = zeros(w.byRow, tile*width)
	row, multiple := make([][]float64, 1), make([]float64, 1)
	for from := 0; from < len(factors); from += tile {
		to := min(from+tile, len(factors))
		for a, c := range s.Dense {
			for i, x := range c.Values[from:to] {
				w.byRow[i*width+a] = x
			}
		}
		for _, c := range s.Sparse {
			for i, j := range c.Indexes[from:to] {
				if j == Absent {
					continue
				}
				if p.crossed[int(j)] == nil {
					p.crossed[int(j)] = make([]float64, width)
				}
				row[0] = w.byRow[i*width:]
				multiple[0] = factors[from+i] * c.Values[from+i]
				k.Linear(p.crossed[int(j)], p.crossed[int(j)], 0, row, multiple)
			}
		}
	}
}

// useDense makes crossed refer to the entries of some columns.
func (p *products) useDense(dense []Dense) {
	if slices.EqualFunc(p.dense, dense, func(j int, c Dense) bool { return j == c.Index }) {
		return
	}
	p.sum()
	for _, c := range dense {
		p.dense = append(p.dense, c.Index)
	}
}

func (p *products) addSparse(factors []float64, first, second Sparse) {
	for i, factor := range factors {
		j, k := first.Indexes[i], second.Indexes[i]
		if j != Absent && k != Absent {
			*p.at(int(j), int(k)) += float64(factor * first.Values[i] * second.Values[i])
		}
	}
}

// sum returns the triangle of all that has been added.
func (p *products) sum() []float64 {
	for j, sums := range p.crossed {
		if sums == nil {
			continue
		}
		for a, k := range p.dense {
			*p.at(j, k) += sums[a]
		}
	}
	clear(p.crossed)
	p.dense = nil
	return p.triangle
}

// addVectors adds factors[i]·vectors[i]·vectors[i]ᵀ for each i.
func (p *products) addVectors(factors []float64, vectors [][]float64) {
	columns := make([][]float64, len(p.crossed))
	for from := 0; from < len(vectors); from += Block {
		block := vectors[from:min(from+Block, len(vectors))]
		for j := range columns {
			columns[j] = columns[j][:0]
			for _, vector := range block {
				columns[j] = append(columns[j], vector[j])
			}
		}
		p.add(factors[from:from+len(block)], DenseScores(columns))
	}
}
