// Vecgen generates the AVX-512, AVX2 and NEON kernels of internal/vec.
//
// Each kernel mirrors its twin in internal/vec operation for operation. Constants
// are read from that package's variables, so the two cannot drift apart.
//
// An elementwise kernel is written once, in elementwise.go, against the operations
// in machine.go. A kernel over columns is written for x86 (columns.go, trios.go) and
// for NEON (neon_columns.go), since its shape follows the registers. List a new
// kernel in internal/vec's assembly_amd64.go and assembly_arm64.go.
package main

import (
	"flag"
	"log"

	"github.com/mmcloughlin/avo/build"
)

var neonPath = flag.String("neon", "", "write the NEON kernels to this path with .s added, and their stubs with .go")

func main() {
	build.ConstraintExpr("!noasm")
	for _, m := range []isa{avx512, avx2} {
		arithmetic(machine{m.unrolled(4)})
		transcendental(machine{m})
		linear(m)
		linear3(m)
		dots(m)
		dots3(m)
	}
	prefetch()
	build.Generate() // which parses the flags

	if *neonPath == "" {
		return
	}
	// Four registers a value give four chains to the four pipes of an Apple or Neoverse V core.
	m := neon{neonFile: &neonFile{}, unroll: 4}
	arithmetic(machine{m})
	transcendental(machine{m})
	m.linear()
	m.linear3()
	m.dots()
	m.dots3()
	m.prefetch()
	if err := m.write(*neonPath); err != nil {
		log.Fatal(err)
	}
}
