package main

import (
	"slices"

	"github.com/mmcloughlin/avo/reg"
)

// Go's calling convention for assembly saves none of them.
const neonRegisters = 32

// span is a range of a kernel's instructions.
type span struct{ first, last int }

// lifetimes gives the instructions over which each register must keep its value.
func (k *neonKernel) lifetimes() map[reg.VecVirtual]span {
	lives := map[reg.VecVirtual]span{}
	for at, in := range k.instructions {
		for _, r := range in.registers {
			life, seen := lives[r]
			if !seen {
				life.first = at
			}
			life.last = at
			lives[r] = life
		}
	}
	// What enters a loop is needed again on the next turn. Inner loops are listed first.
	for _, loop := range k.loops {
		for r, life := range lives {
			if life.first < loop.first && life.last > loop.first {
				life.last = max(life.last, loop.last)
				lives[r] = life
			}
		}
	}
	return lives
}

// allocate numbers the vector registers by a linear scan, and returns the kernel's lines.
// It leaves out copies that nothing reads, and those whose source can be taken over.
func (k *neonKernel) allocate() (lines []string) {
	lives := k.lifetimes()
	numbers := map[reg.VecVirtual]int{}
	var busyUntil [neonRegisters]int
	for at, in := range k.instructions {
		if in.optional && lives[in.registers[0]].last == at {
			continue
		}
		if in.optional && len(in.registers) == 2 && lives[in.registers[1]].last == at {
			dst, src := in.registers[0], in.registers[1]
			numbers[dst] = numbers[src]
			busyUntil[numbers[dst]] = lives[dst].last
			continue
		}
		var operands []any
		for _, r := range in.registers {
			if lives[r].first == at {
				numbers[r] = slices.IndexFunc(busyUntil[:], func(last int) bool { return last < at })
				if numbers[r] < 0 {
					panic(k.name + " needs too many registers: unroll it less")
				}
				busyUntil[numbers[r]] = lives[r].last
			}
			operands = append(operands, numbers[r])
		}
		lines = append(lines, in.encode(operands...))
	}
	return lines
}
