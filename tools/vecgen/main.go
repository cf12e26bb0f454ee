// Vecgen generates the AVX-512 and AVX2 kernels of internal/vec.
//
// Each kernel is written once, against the operations in isa.go, and mirrors
// its twin in internal/vec operation for operation. Constants are read from
// that package's variables, so the two cannot drift apart.
package main

import "github.com/mmcloughlin/avo/build"

func main() {
	build.ConstraintExpr("!noasm")
	for _, m := range []isa{avx512, avx2} {
		arithmetic(m)
		transcendental(m)
		linear(m)
		linear3(m)
		dots(m)
		dots3(m)
	}
	prefetch()
	build.Generate()
}
