//go:build !noasm

package vec

import "golang.org/x/sys/cpu"

func assembly() []*Kernels {
	var usable []*Kernels
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ {
		usable = append(usable, &avx512)
	}
	if cpu.X86.HasAVX2 && cpu.X86.HasFMA {
		usable = append(usable, &avx2)
	}
	return usable
}

var avx512 = Kernels{
	Name: "avx512",
	Add:  addAVX512, Sub: subAVX512, Mul: mulAVX512, Div: divAVX512, Max: maxAVX512, Min: minAVX512,
	Equal: equalAVX512, Less: lessAVX512, LessEqual: lessEqualAVX512,
	Mul3: mul3AVX512, MulAdd: mulAddAVX512, Linear3: linear3AVX512, Dots3: dots3AVX512,
	Exp: expAVX512, Log: logAVX512, Sqrt: sqrtAVX512, Expit: expitAVX512, ScaledExp: scaledExpAVX512,
	Odds: oddsAVX512, Logistic: logisticAVX512, Linear: linearAVX512, Dots: dotsAVX512, Prefetch: prefetch,
}

var avx2 = Kernels{
	Name: "avx2",
	Add:  addAVX2, Sub: subAVX2, Mul: mulAVX2, Div: divAVX2, Max: maxAVX2, Min: minAVX2,
	Equal: equalAVX2, Less: lessAVX2, LessEqual: lessEqualAVX2,
	Mul3: mul3AVX2, MulAdd: mulAddAVX2, Linear3: linear3AVX2, Dots3: dots3AVX2,
	Exp: expAVX2, Log: logAVX2, Sqrt: sqrtAVX2, Expit: expitAVX2, ScaledExp: scaledExpAVX2,
	Odds: oddsAVX2, Logistic: logisticAVX2, Linear: linearAVX2, Dots: dotsAVX2, Prefetch: prefetch,
}
