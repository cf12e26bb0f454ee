//go:build !noasm

package vec

import "math"

// Every arm64 processor that Go runs on has NEON.
func assembly() []*Kernels { return []*Kernels{&neon} }

var neon = Kernels{
	Name: "neon",
	Add:  addNEON, Sub: subNEON, Mul: mulNEON, Div: divNEON, Max: maxNEON, Min: minNEON,
	Equal: equalNEON, Less: lessNEON, LessEqual: lessEqualNEON,
	Mul3: mul3NEON, MulAdd: mulAddNEON, Linear3: linear3NEON, Dots3: dots3NEON,
	Exp: expNEON, Log: logNEON, Sqrt: sqrtNEON, Expit: expitNEON, ScaledExp: scaledExpNEON,
	Odds: oddsNEON, Logistic: logisticNEON, Linear: linearNEON, Dots: dotsNEON, Prefetch: prefetchNEON,
}

// inBothLanes lays a constant out as a whole register, so that a plain load broadcasts it.
func inBothLanes[T float64 | uint64](constant T) [2]uint64 {
	if x, isFloat := any(constant).(float64); isFloat {
		return [2]uint64{math.Float64bits(x), math.Float64bits(x)}
	}
	return [2]uint64{uint64(constant), uint64(constant)}
}
