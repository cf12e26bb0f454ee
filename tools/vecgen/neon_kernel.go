package main

import (
	"fmt"
	"go/token"
	"go/types"

	"github.com/mmcloughlin/avo/reg"
)

// general is a general-purpose register.
type general string

// at addresses a float64 by its index from the pointer in g.
func (g general) at(index int) string { return fmt.Sprintf("%d(%s)", 8*index, g) }

// The linker has R16 and R17, the platform R18, the assembler R27 and the runtime R28 to R30.
var usableGenerals = []general{
	"R0", "R1", "R2", "R3", "R4", "R5", "R6", "R7", "R8", "R9", "R10", "R11", "R12", "R13", "R14", "R15",
	"R19", "R20", "R21", "R22", "R23", "R24",
}

// constantTable points at the table of constants, in a kernel that has any.
const constantTable general = "R25"

type instruction struct {
	encode    encoding
	registers []reg.VecVirtual
	// optional says that it only copies a constant or a register to registers[0].
	optional bool
}

// neonKernel is one function, whose vector registers have no numbers yet.
type neonKernel struct {
	name, parameters string
	offsets          map[string]int64
	argumentBytes    int64

	instructions []instruction
	loops        []span
	generals     int // the number in use
	// constantIn gives the table's offset for each register that holds a constant.
	constantIn map[reg.VecVirtual]int
	vectors    *reg.Collection
}

func newNeonKernel(name, parameters string) *neonKernel {
	k := &neonKernel{
		name: name, parameters: parameters,
		offsets: map[string]int64{}, constantIn: map[reg.VecVirtual]int{}, vectors: reg.NewCollection(),
	}
	function, err := types.Eval(token.NewFileSet(), nil, token.NoPos, "func("+parameters+")")
	if err != nil {
		panic(err)
	}
	for p := range function.Type.(*types.Signature).Params().Variables() {
		if _, isSlice := p.Type().(*types.Slice); isSlice {
			k.offsets[p.Name()+"_base"] = k.argumentBytes
			k.offsets[p.Name()+"_len"] = k.argumentBytes + 8
		} else {
			k.offsets[p.Name()] = k.argumentBytes
		}
		k.argumentBytes += types.SizesFor("gc", "arm64").Sizeof(p.Type())
	}
	return k
}

// argument addresses a parameter of eight bytes, or a slice's name_base or name_len.
func (k *neonKernel) argument(name string) string {
	offset, exists := k.offsets[name]
	if !exists {
		panic(k.name + " has no argument " + name)
	}
	return fmt.Sprintf("%s+%d(FP)", name, offset)
}

// register borrows one of avo's names for a vector of 128 bits.
func (k *neonKernel) register() reg.VecVirtual { return k.vectors.XMM() }

func (k *neonKernel) emit(encode encoding, registers ...reg.VecVirtual) {
	k.instructions = append(k.instructions, instruction{encode: encode, registers: registers})
}

// line emits an instruction that has no vector register.
func (k *neonKernel) line(format string, operands ...any) {
	k.emit(text(fmt.Sprintf(format, operands...)))
}

func (k *neonKernel) loadConstant(dst reg.VecVirtual, offset int) {
	k.constantIn[dst] = offset
	load := text(fmt.Sprintf("FMOVQ %d(%s), F%%d", offset, constantTable))
	k.instructions = append(k.instructions, instruction{encode: load, registers: value{dst}, optional: true})
}

// move reads a constant afresh, since the load units have less to do than the vector units.
func (k *neonKernel) move(dst, src reg.VecVirtual) {
	if offset, isConstant := k.constantIn[src]; isConstant {
		k.loadConstant(dst, offset)
		delete(k.constantIn, dst) // a copy is made to be overwritten
		return
	}
	k.instructions = append(k.instructions, instruction{encode: vectorMove, registers: value{dst, src}, optional: true})
}

// general takes a register until the enclosing loop or the kernel ends.
func (k *neonKernel) general() general {
	k.generals++
	return usableGenerals[k.generals-1]
}

// fetch returns a new register with what is at an address, or in another register.
func (k *neonKernel) fetch(from string) general {
	g := k.general()
	k.line("MOVD %s, %s", from, g)
	return g
}

func (k *neonKernel) integer(argument string) general { return k.fetch(k.argument(argument)) }

// advance moves pointers on by a number of float64s.
func (k *neonKernel) advance(elements int, pointers ...general) {
	for _, p := range pointers {
		k.line("ADD $%d, %s", 8*elements, p)
	}
}

// loop runs body, and takes step from left, for as long as left is at least step.
func (k *neonKernel) loop(label string, left general, step int, body func()) {
	generals := k.generals
	first := len(k.instructions)
	k.line("CMP $%d, %s", step, left)
	k.line("BLT %s_done", label)
	k.line("%s:", label)
	body()
	k.line("SUB $%d, %s", step, left)
	k.line("CMP $%d, %s", step, left)
	k.line("BGE %s", label)
	k.line("%s_done:", label)
	k.loops = append(k.loops, span{first: first, last: len(k.instructions) - 1})
	k.generals = generals
}
