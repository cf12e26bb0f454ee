package main

import (
	"fmt"
	"strings"
)

// encoding writes an instruction, given the numbers of its vector registers with the destination first.
type encoding func(registers ...any) string

// text is an instruction that Go's assembler knows.
func text(format string) encoding {
	return func(registers ...any) string { return fmt.Sprintf(format, registers...) }
}

// word is an instruction on float64s that Go's assembler lacks. Its comment is in
// GNU syntax, and internal/vec's tests compare that with what objdump reads.
func word(mnemonic string, opcode int) encoding {
	fields := []int{0, 5, 16} // the lowest bits of Rd, Rn and Rm
	return func(registers ...any) string {
		bits := opcode
		var names []string
		for i, r := range registers {
			bits |= r.(int) << fields[i]
			names = append(names, fmt.Sprintf("v%d.2d", r))
		}
		return fmt.Sprintf("WORD $0x%08x // %s %s", bits, mnemonic, strings.Join(names, ", "))
	}
}

var (
	fadd  = word("fadd", 0x4e60d400)
	fsub  = word("fsub", 0x4ee0d400)
	fmul  = word("fmul", 0x6e60dc00)
	fdiv  = word("fdiv", 0x6e60fc00)
	fsqrt = word("fsqrt", 0x6ee1f800)
	fcmeq = word("fcmeq", 0x4e60e400)
	fcmge = word("fcmge", 0x6e60e400)
	fcmgt = word("fcmgt", 0x6ee0e400)

	fmla          = reversed("VFMLA", "D2")
	integerAdd    = reversed("VADD", "D2")
	bitwiseAnd    = reversed("VAND", "B16")
	bitwiseOr     = reversed("VORR", "B16")
	bitwiseSelect = reversed("VBSL", "B16")
	vectorMove    = text("VMOV V%[2]d.B16, V%[1]d.B16")
)

// reversed is an instruction on three registers, which Go's assembler lists in reverse.
func reversed(mnemonic, shape string) encoding {
	return text(mnemonic + " V%[3]d." + shape + ", V%[2]d." + shape + ", V%[1]d." + shape)
}

func shiftBy(mnemonic string, bits uint8) encoding {
	return text(fmt.Sprint(mnemonic, " $", bits, ", V%[2]d.D2, V%[1]d.D2"))
}
