package tape

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/vec"
)

// A block is as long as it can be while its registers fit in cache. Its length
// never affects a result.
const (
	maxBlockRows = 512
	cacheBytes   = 512 << 10
)

// Program is a compiled tape. It is safe for concurrent use.
type Program struct {
	kernels *vec.Kernels
	// blockSteps run once for each block, and drawSteps for each draw in it.
	blockSteps, drawSteps []step
	sharedOdds            []step
	register              []int32 // by Value
	registers             int
	constants             map[int32]float64 // by register
	kept                  []Value
	blockRows             int
	// Each output is a total of shares of the sums, which have vec.Lanes each.
	sums   int
	shares []share
	// A draw has this many numbers, which the steps in readsTheta prepare.
	numbers    int
	readsTheta []*step
	machines   sync.Pool
}

// Compile finishes the program, which computes all that was accumulated and the
// values in keep. Scan gives the latter.
func (b *Builder) Compile(kernels *vec.Kernels, keep ...Value) *Program {
	p := &Program{kernels: kernels, kept: keep, constants: map[int32]float64{}}
	steps := b.liveSteps(keep)
	values := slices.Clone(b.values)
	p.numberSums(steps)
	steps = fuseTrios(fuseProducts(steps, len(values), keep), &values)
	p.placeSums(steps)
	p.drawSteps = steps[:0] // filtered in place
	for _, s := range steps {
		if s.op == opLogistic && s.scalars != nil {
			p.sharedOdds = append(p.sharedOdds, s)
		}
		if s.stage == perBlock {
			p.blockSteps = append(p.blockSteps, s)
		} else {
			p.drawSteps = append(p.drawSteps, s)
		}
	}
	// Inputs are all copied in before anything is computed from them.
	// Only opInput and opWeight sort before opAdd.
	slices.SortStableFunc(p.blockSteps, func(a, b step) int { return cmp.Compare(min(a.op, opAdd), min(b.op, opAdd)) })
	p.allocate(values)
	p.placeNumbers()
	rowsInCache := cacheBytes / 8 / max(1, p.registers)
	p.blockRows = max(vec.Stride, min(maxBlockRows, rowsInCache/vec.Stride*vec.Stride))
	p.machines.New = func() any { return p.newMachine() }
	return p
}

// Cost estimates the work for one row and one draw, in vector operations.
func (p *Program) Cost() int {
	cost := 0
	for _, s := range p.drawSteps {
		cost += len(s.args)
	}
	return cost
}

// Shifts adds up the sizes of the shifts that Builder.ShareOdds left to the factors.
func (p *Program) Shifts(theta []float64) float64 {
	var sum float64
	for _, s := range p.sharedOdds {
		sum += math.Abs(s.shift(theta))
	}
	return sum
}

func (b *Builder) liveSteps(keep []Value) []step {
	needed := make([]bool, len(b.values))
	for _, v := range keep {
		needed[v] = true
	}
	live := make([]step, 0, len(b.steps))
	for _, s := range slices.Backward(b.steps) {
		if s.accumulates() || slices.ContainsFunc(s.outs, func(v Value) bool { return needed[v] }) {
			for _, a := range s.args {
				needed[a] = true
			}
			live = append(live, s)
		}
	}
	slices.Reverse(live)
	return live
}

// allocate gives each value a register, and reuses it after the last read. A
// value that is read more often than it is computed keeps its register.
func (p *Program) allocate(values []valueInfo) {
	const forever = -1
	steps := slices.Concat(p.blockSteps, p.drawSteps)
	lastRead := make([]int, len(values))
	for i, s := range steps {
		for _, v := range slices.Concat(s.args, s.outs) {
			if values[v].stage < s.stage {
				lastRead[v] = forever
			} else {
				lastRead[v] = i
			}
		}
	}
	for _, v := range p.kept {
		lastRead[v] = forever
	}

	p.register = make([]int32, len(values))
	for v, info := range values {
		if info.stage == constant && lastRead[v] == forever {
			p.register[v] = int32(p.registers)
			p.constants[p.register[v]] = info.number
			p.registers++
		}
	}
	var free []int32
	release := func(i int, values []Value) {
		for _, v := range values {
			if lastRead[v] == i {
				free = append(free, p.register[v])
				lastRead[v] = forever
			}
		}
	}
	for i, s := range steps {
		if s.op != opCall { // a kernel may work in place
			release(i, s.args)
		}
		for _, v := range s.outs {
			if len(free) == 0 {
				free = append(free, int32(p.registers))
				p.registers++
			}
			p.register[v], free = free[len(free)-1], free[:len(free)-1]
		}
		release(i, s.args)
		release(i, s.outs)
	}
}
