// Package tape turns formulas over columns into straight-line programs of
// vector kernels, and runs them on blocks of rows that stay in cache.
//
// The likelihood and the g-formula are both compilers onto a tape. They state
// each quantity for each value of the variables, and the Builder removes the
// waste: it folds constants, computes equal expressions once, drops what nothing
// reads, and moves what does not depend on the parameters out of the loop over
// draws. A value's bits depend on how it was stated, and not on what else is computed.
package tape

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/vec"
)

// Value is a quantity with one number for each row. Equal expressions from one
// Builder are equal Values.
type Value int32

// Zero and One are these constants in every Builder.
const (
	Zero Value = iota
	One
)

// Term is a column tied to a parameter, or to an output.
type Term struct {
	Index  int
	Column Value
	// Exp ties it to exp(θ[Index]), and not to θ[Index]. The terms of one step must agree in this.
	Exp bool
}

// Func is a step written in Go. It fills each of out from in, row by row; all
// have one length, and none overlap.
type Func func(at Position, out, in [][]float64)

// Position tells a random Func which numbers are its own.
type Position struct {
	Key   random.Key // of the current draw
	Start int        // the index of the block's first row
}

// stage says how often a value changes.
type stage uint8

const (
	constant stage = iota
	perBlock
	perDraw
)

type opcode uint8

// bind relies on the order within each run of kernels that have one signature.
const (
	opInput opcode = iota
	opWeight
	opAdd
	opSub
	opMul
	opDiv
	opMax
	opMin
	opEqual
	opLess
	opLessEqual
	opExp
	opLog
	opSqrt
	opExpit
	opScaledExp
	opMul3
	opMulAdd
	opOdds
	opLogistic
	opLinear
	opLinear3
	opLookUp
	opCall
	opTally
	opAccumulate
	opAccumulate3
	opNothing
)

type step struct {
	op      opcode
	stage   stage
	outs    []Value
	args    []Value
	indexes []int    // opInput: the column. Otherwise one for each of args[1:], or for each of a factor's levels.
	scalars []scalar // terms whose column is constant
	fn      Func
	// exp is set if the terms' coefficients are exp(θ).
	exp bool
	// linearOutput is that of AccumulateLinear, the only accumulation that is perBlock.
	linearOutput int

	// Compile sets these. sums numbers the sum that each column feeds, and
	// firstSum is where the step's lie. parts are the three that a step merges.
	sums     []int
	firstSum int
	parts    []step
	// firstNumber is where the step's own lie, among those prepared for a draw.
	firstNumber int
}

func (s *step) accumulates() bool { return s.op == opAccumulate || s.op == opTally }

// scalar is θ[index]·scale, and if times is set, times that. by is then the same as a Value.
type scalar struct {
	index int
	scale float64
	by    Value
	times uniform
}

type valueInfo struct {
	stage      stage
	number     float64 // of a constant
	indicators []indicator
}

// Builder records a program.
type Builder struct {
	values    []valueInfo
	steps     []step
	constants map[uint64]Value
	known     map[string][]Value
	// exponentials maps x to exp(x), where another step has computed that on the way.
	exponentials map[Value]Value
	// shifted holds the steps that only add a multiple of θ to a vector.
	shifted map[Value]step
	// uniforms and offsets are kept only under ShareOdds.
	uniforms map[Value]uniform
	offsets  map[Value]offset

	// ShareOdds lets logistic terms whose predictors differ by a shift share one
	// exponential, since exp(η+c) = exp(η)·exp(c). Their factors are then bounded
	// only by exp(±c), so the caller must watch Program.Shifts.
	ShareOdds bool
}

// NewBuilder returns an empty Builder.
func NewBuilder() *Builder {
	b := &Builder{
		constants: map[uint64]Value{}, known: map[string][]Value{}, exponentials: map[Value]Value{},
		shifted: map[Value]step{}, uniforms: map[Value]uniform{}, offsets: map[Value]offset{},
	}
	b.Const(0)
	b.Const(1)
	return b
}

// Steps counts the steps recorded so far.
func (b *Builder) Steps() int { return len(b.steps) }

// Const returns a value that is x in every row.
func (b *Builder) Const(x float64) Value {
	if x == 0 {
		x = 0 // -0 too
	}
	v, ok := b.constants[math.Float64bits(x)]
	if !ok {
		v = Value(len(b.values))
		b.values = append(b.values, valueInfo{stage: constant, number: x})
		b.constants[math.Float64bits(x)] = v
	}
	return v
}

// Constant returns v's number, if it is a constant.
func (b *Builder) Constant(v Value) (float64, bool) {
	return b.values[v].number, b.values[v].stage == constant
}

// Input returns one of the columns of the Rows that the program is run on.
func (b *Builder) Input(column int) Value {
	return b.record(step{op: opInput, stage: perBlock, indexes: []int{column}}, "", 1)[0]
}

// Weight returns the rows' weights. It is zero in the rows that pad a block, so
// everything accumulated must be a multiple of it.
func (b *Builder) Weight() Value {
	return b.record(step{op: opWeight, stage: perBlock}, "", 1)[0]
}

// Linear returns base + Σ θ[term.Index]·term.Column.
func (b *Builder) Linear(base Value, terms []Term) Value {
	terms, factors := b.findFactors(terms)
	terms, shifts := b.splitOffsets(terms)
	sum := b.recordLinear(b.withTerms(opLinear, base, terms))
	for _, f := range factors {
		sum = b.lookUp(sum, f)
	}
	return b.recordLinear(step{op: opLinear, stage: perDraw, args: []Value{sum}, scalars: shifts})
}

func (b *Builder) recordLinear(s step) Value {
	base := s.args[0]
	if len(s.indexes)+len(s.scalars) == 0 {
		return base
	}
	sum := b.record(s, "", 1)[0]
	switch {
	case len(s.indexes) > 0:
	case base != Zero:
		b.shifted[sum] = s
	case b.ShareOdds:
		b.uniforms[sum] = (&step{scalars: s.scalars}).shift
	}
	return sum
}

// Accumulate adds Σ_rows x·term.Column to output term.Index, for each term. An Exp
// term's sum is multiplied by exp(θ[term.Index]), as the chain rule has it.
func (b *Builder) Accumulate(x Value, terms ...Term) {
	if x == Zero {
		return
	}
	terms, factors := b.findFactors(terms)
	s := b.withTerms(opAccumulate, x, terms)
	for _, f := range factors {
		tally := b.tally(x, f)
		if f.times == nil {
			tally.scalars, s.scalars = s.scalars, nil
		}
		b.steps = append(b.steps, tally)
	}
	if len(s.indexes)+len(s.scalars) > 0 {
		b.steps = append(b.steps, s)
	}
}

// AccumulateLinear adds Σ_rows x·Linear(terms) to an output, and its gradient to the
// terms' own. x and the columns must read only the data, so one pass serves every draw.
func (b *Builder) AccumulateLinear(output int, x Value, terms []Term) {
	s := b.withTerms(opAccumulate, x, terms)
	s.stage = perBlock
	s.linearOutput = output
	if len(s.indexes)+len(s.scalars) > 0 {
		b.steps = append(b.steps, s)
	}
}

func (b *Builder) withTerms(op opcode, first Value, terms []Term) step {
	s := step{op: op, stage: perDraw, args: []Value{first}}
	for _, t := range terms {
		s.exp = t.Exp
		if scale, isConstant := b.Constant(t.Column); !isConstant || t.Exp {
			s.args = append(s.args, t.Column)
			s.indexes = append(s.indexes, t.Index)
		} else if scale != 0 {
			s.scalars = append(s.scalars, scalar{index: t.Index, scale: scale})
		}
	}
	return s
}

// Call applies fn, a pure function of args. Calls with one name must have one fn.
func (b *Builder) Call(name string, outputs int, fn Func, args ...Value) []Value {
	return b.record(step{op: opCall, args: args, fn: fn}, name, outputs)
}

// Random is Call for an fn that reads its Position, and so differs by draw.
func (b *Builder) Random(name string, outputs int, fn Func, args ...Value) []Value {
	return b.record(step{op: opCall, stage: perDraw, args: args, fn: fn}, name, outputs)
}

// record returns the outputs of s, folded or found if they can be.
func (b *Builder) record(s step, name string, outputs int) []Value {
	for _, a := range s.args {
		s.stage = max(s.stage, b.values[a].stage)
	}
	if s.stage == constant {
		return b.fold(s, outputs)
	}
	key := s.key(name)
	if outs, ok := b.known[key]; ok {
		return slices.Clone(outs)
	}
	for range outputs {
		s.outs = append(s.outs, Value(len(b.values)))
		b.values = append(b.values, valueInfo{stage: s.stage})
	}
	s.args = slices.Clone(s.args)
	if len(b.steps) == cap(b.steps) { // steps are large, and append's gentle growth would copy each five times
		b.steps = slices.Grow(b.steps, len(b.steps))
	}
	b.steps = append(b.steps, s)
	b.known[key] = s.outs
	return slices.Clone(s.outs)
}

// fold runs a step of constants on one row.
func (b *Builder) fold(s step, outputs int) []Value {
	var out, in [][]float64
	for _, a := range s.args {
		in = append(in, []float64{b.values[a].number})
	}
	for range outputs {
		out = append(out, []float64{0})
	}
	oneRow := &state{kernels: vec.Plain(), rows: 1}
	run := oneRow.bind(&s, out, in)
	run()
	outs := make([]Value, outputs)
	for i := range outs {
		outs[i] = b.Const(out[i][0])
	}
	return outs
}

func (s *step) key(name string) string {
	key := binary.AppendUvarint([]byte{byte(s.op)}, uint64(len(s.args)))
	for _, a := range s.args {
		key = binary.AppendUvarint(key, uint64(a))
	}
	key = binary.AppendUvarint(key, uint64(len(s.indexes)))
	for _, i := range s.indexes {
		key = binary.AppendUvarint(key, uint64(i))
	}
	for _, c := range s.scalars {
		key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(c.index)), math.Float64bits(c.scale))
		key = binary.AppendUvarint(key, uint64(c.by))
	}
	if s.exp {
		name += " exp"
	}
	return string(key) + name
}
