package tape

import (
	"slices"
	"unsafe"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Rows is the table that a program runs on.
type Rows struct {
	Columns [][]float64
	// Weights has one entry for each row that is run.
	Weights []float64
	// Index, if set, gives the position in Columns of each row that is run.
	Index []int32
}

// RowsOf presents a frame's patterns, each weighted by its count.
func RowsOf(f *frame.Frame) Rows { return Rows{Columns: f.Columns, Weights: f.Counts} }

// Draw is one setting of the parameters and the random numbers.
type Draw struct {
	Theta []float64
	Key   random.Key
}

// Sum runs the program on every row for each draw, passing over the rows once.
// It writes each draw's outputs to its own equal part of out.
func (p *Program) Sum(rows Rows, draws []Draw, out []float64) {
	clear(out)
	p.AddSum(rows, draws, out)
}

// AddSum is Sum, but adds to what out holds.
func (p *Program) AddSum(rows Rows, draws []Draw, out []float64) {
	m := p.machines.Get().(*machine)
	defer p.machines.Put(m)
	outputs := len(out) / len(draws)
	together := max(leastDrawsTogether, cacheBytes/2/8/max(1, p.sums*vec.Lanes+p.numbers))
	for from := 0; from < len(draws); from += together {
		to := min(from+together, len(draws))
		p.pass(m, &rows, draws[from:to], out[from*outputs:to*outputs])
	}
}

// A pass takes as many draws as keep their sums in cache, and at least enough to repay loading the blocks.
const leastDrawsTogether = 16

// pass clears a draw's sums just before its first block, and totals them just after its last, while they are in cache.
func (p *Program) pass(m *machine, rows *Rows, draws []Draw, out []float64) {
	count, outputs := len(rows.Weights), len(out)/len(draws)
	size := p.sums * vec.Lanes
	pitch := size
	if count <= p.blockRows { // each draw ends before the next begins
		pitch = 0
	}
	if need := size + pitch*(len(draws)-1); len(m.allSums) < need {
		m.allSums = aligned(need)
	}
	if need := p.numbers * len(draws); len(m.allNumbers) < need {
		m.allNumbers = make([]float64, need)
	}
	clear(m.blockSums)

	for start := 0; start < count; start += p.blockRows {
		end := min(start+p.blockRows, count)
		m.load(rows, start, end)
		m.planPrefetch(rows, end, min(end+p.blockRows, count))
		for d, draw := range draws {
			numbers, sums := m.allNumbers[d*p.numbers:], m.allSums[d*pitch:][:size]
			if start == 0 {
				p.prepare(numbers, draw.Theta)
				clear(sums)
			}
			m.runDraw(draw.Key, numbers, sums)
			if end == count {
				p.addTotals(out[d*outputs:], sums, m.blockSums, draw.Theta)
			}
		}
	}
}

// Scan runs the program for one draw, and shows visit the kept values of each
// block, which begins at row start. They last until visit returns.
func (p *Program) Scan(rows Rows, draw Draw, visit func(start int, kept [][]float64)) {
	m := p.machines.Get().(*machine)
	defer p.machines.Put(m)
	sums := make([]float64, p.sums*vec.Lanes)
	numbers := make([]float64, p.numbers)
	p.prepare(numbers, draw.Theta)
	kept := make([][]float64, len(p.kept))
	for start := 0; start < len(rows.Weights); start += p.blockRows {
		end := min(start+p.blockRows, len(rows.Weights))
		m.load(&rows, start, end)
		m.runDraw(draw.Key, numbers, sums)
		for i, v := range p.kept {
			kept[i] = m.registers[p.register[v]][:end-start]
		}
		visit(start, kept)
	}
}

// Columns returns the kept values for all rows.
func (p *Program) Columns(rows Rows, draw Draw) [][]float64 {
	columns := make([][]float64, len(p.kept))
	for i := range columns {
		columns[i] = make([]float64, len(rows.Weights))
	}
	p.Scan(rows, draw, func(start int, kept [][]float64) {
		for i, values := range kept {
			copy(columns[i][start:], values)
		}
	})
	return columns
}

// machine holds the registers for one run of a program at a time.
type machine struct {
	state
	registers   [][]float64
	inputs      []input
	block, draw []instruction
	// allSums has each draw's sums, and blockSums those that are the same for all.
	allSums, blockSums []float64
	allNumbers         []float64
	// upcoming is the part of the next block's memory that has yet to be prefetched.
	upcoming [][]float64
}

// input is a register that load fills: from a column, or with the weights if that is -1.
type input struct {
	register []float64
	column   int
}

func (p *Program) newMachine() *machine {
	m := &machine{state: state{kernels: p.kernels}, blockSums: aligned(p.sums * vec.Lanes)}
	// One spare cache line for each keeps registers from sharing cache sets.
	pitch := p.blockRows + cacheLine/8
	arena := aligned(p.registers * pitch)
	for r := range p.registers {
		m.registers = append(m.registers, arena[r*pitch:r*pitch+p.blockRows])
	}
	for r, x := range p.constants {
		fill(m.registers[r], x)
	}
	locate := func(values []Value) (registers [][]float64) {
		for _, v := range values {
			registers = append(registers, m.registers[p.register[v]])
		}
		return registers
	}
	bind := func(steps []step) (code []instruction) {
		for i := range steps {
			s := &steps[i]
			switch s.op {
			case opWeight:
				m.inputs = append(m.inputs, input{register: locate(s.outs)[0], column: -1})
			case opInput:
				m.inputs = append(m.inputs, input{register: locate(s.outs)[0], column: s.indexes[0]})
			default:
				code = append(code, m.bind(s, locate(s.outs), locate(s.args)))
			}
		}
		return code
	}
	m.block, m.draw = bind(p.blockSteps), bind(p.drawSteps)
	return m
}

// load copies a block in and computes what depends on the data alone. Padding
// repeats the last row with no weight, so it is finite whenever the data is.
func (m *machine) load(rows *Rows, start, end int) {
	count := end - start
	m.rows = vec.Padded(count)
	m.at.Start = start
	m.sums = m.blockSums
	for _, in := range m.inputs {
		dst := in.register[:m.rows]
		switch {
		case in.column < 0:
			copy(dst, rows.Weights[start:end])
			clear(dst[count:])
			continue
		case rows.Index == nil:
			copy(dst, rows.Columns[in.column][start:end])
		default:
			column := rows.Columns[in.column]
			for j, row := range rows.Index[start:end] {
				dst[j] = column[row]
			}
		}
		fill(dst[count:], dst[count-1])
	}
	for _, run := range m.block {
		run()
	}
}

// planPrefetch notes the next block's memory. runDraw prefetches it a piece at a
// time, so that it arrives while this block is being computed.
func (m *machine) planPrefetch(rows *Rows, start, end int) {
	m.upcoming = m.upcoming[:0]
	if start == end || rows.Index != nil {
		return
	}
	for _, in := range m.inputs {
		if in.column < 0 {
			m.upcoming = append(m.upcoming, rows.Weights[start:end])
		} else {
			m.upcoming = append(m.upcoming, rows.Columns[in.column][start:end])
		}
	}
}

func (m *machine) runDraw(key random.Key, numbers, sums []float64) {
	m.numbers = numbers
	m.at.Key = key
	m.sums = sums
	for _, run := range m.draw {
		if last := len(m.upcoming) - 1; last >= 0 {
			column := m.upcoming[last]
			if len(column) > prefetchRows {
				column, m.upcoming[last] = column[:prefetchRows], column[prefetchRows:]
			} else {
				m.upcoming = m.upcoming[:last]
			}
			m.kernels.Prefetch(column)
		}
		run()
	}
}

// Prefetching much more than this at once would stall the processor.
const prefetchRows = 64

func fill(dst []float64, x float64) {
	for i := range dst {
		dst[i] = x
	}
}

const cacheLine = 64 // bytes

// aligned returns n zeros that begin on a cache line.
func aligned(n int) []float64 {
	buffer := make([]float64, n+cacheLine/8)
	skip := int(-uintptr(unsafe.Pointer(&buffer[0])) % cacheLine / 8)
	return slices.Clip(buffer[skip : skip+n])
}
