package vec

import "math"

// plain is the reference that the assembly must match bit for bit.
var plain = Kernels{
	Name:      "go",
	Add:       pairwise(func(a, b float64) float64 { return a + b }),
	Sub:       pairwise(func(a, b float64) float64 { return a - b }),
	Mul:       pairwise(func(a, b float64) float64 { return a * b }),
	Div:       pairwise(func(a, b float64) float64 { return a / b }),
	Max:       pairwise(greater),
	Min:       pairwise(lesser),
	Equal:     pairwise(func(a, b float64) float64 { return indicator(a == b, a, b) }),
	Less:      pairwise(func(a, b float64) float64 { return indicator(a < b, a, b) }),
	LessEqual: pairwise(func(a, b float64) float64 { return indicator(a <= b, a, b) }),
	Exp:       elementwise(Exp),
	Log:       elementwise(Log),
	Sqrt:      elementwise(math.Sqrt),
	Expit:     elementwise(Expit),
	ScaledExp: scaledExpPlain,
	Odds:      oddsPlain,
	Logistic:  logisticPlain,
	Linear:    linearPlain,
	Dots:      dotsPlain,
	Mul3:      mul3Plain,
	MulAdd:    mulAddPlain,
	Linear3:   linear3Plain,
	Dots3:     dots3Plain,
	Prefetch:  func([]float64) {},
}

// Plain returns the implementation in plain Go, which accepts vectors of any length.
func Plain() *Kernels { return &plain }

// pairwise and elementwise are small enough to be inlined along with f.
func pairwise(f func(a, b float64) float64) func(dst, a, b []float64) {
	return func(dst, a, b []float64) {
		a, b = a[:len(dst)], b[:len(dst)]
		for i := range dst {
			dst[i] = f(a[i], b[i])
		}
	}
}

func elementwise(f func(x float64) float64) func(dst, x []float64) {
	return func(dst, x []float64) {
		x = x[:len(dst)]
		for i := range dst {
			dst[i] = f(x[i])
		}
	}
}

func scaledExpPlain(dst, scale, x, shift []float64) {
	for i := range dst {
		dst[i] = scale[i] * Exp(x[i]-shift[i])
	}
}

func oddsPlain(log, with, against, eta, sign []float64) {
	for i := range log {
		log[i], with[i], against[i] = odds(eta[i], sign[i])
	}
}

func logisticPlain(factor, score, with, against, sign []float64, up, down float64) {
	for i := range factor {
		factor[i], score[i] = logistic(with[i], against[i], sign[i], up, down)
	}
}

func linearPlain(dst, base []float64, shift float64, columns [][]float64, coefficients []float64) {
	for start := 0; start < len(dst); start += 4 {
		if len(dst)-start < 4 {
			linearTail(dst, base, shift, columns, coefficients, start)
			return
		}
		// Four rows at a time keep four independent sums in flight.
		b := (*[4]float64)(base[start:])
		s0, s1, s2, s3 := b[0]+shift, b[1]+shift, b[2]+shift, b[3]+shift
		for k, column := range columns {
			c := coefficients[k]
			x := (*[4]float64)(column[start:])
			s0 = math.FMA(c, x[0], s0)
			s1 = math.FMA(c, x[1], s1)
			s2 = math.FMA(c, x[2], s2)
			s3 = math.FMA(c, x[3], s3)
		}
		*(*[4]float64)(dst[start:]) = [4]float64{s0, s1, s2, s3}
	}
}

func linearTail(dst, base []float64, shift float64, columns [][]float64, coefficients []float64, start int) {
	for i := start; i < len(dst); i++ {
		sum := base[i] + shift
		for k, column := range columns {
			sum = math.FMA(coefficients[k], column[i], sum)
		}
		dst[i] = sum
	}
}

func dotsPlain(x []float64, columns [][]float64, sums []float64) {
	for k, column := range columns {
		column := column[:len(x)]
		lanes := (*[Lanes]float64)(sums[k*Lanes:])
		for i, v := range x {
			lanes[i%Lanes] = math.FMA(v, column[i], lanes[i%Lanes])
		}
	}
}

func mul3Plain(dst, a, b, c []float64) {
	for i := range dst {
		dst[i] = a[i] * b[i] * c[i]
	}
}

func mulAddPlain(dst, a, b, c []float64) {
	for i := range dst {
		dst[i] = float64(a[i]*b[i]) + c[i]
	}
}

func linear3Plain(dst, columns [][]float64, coefficients []float64, rows int) {
	for i := range rows {
		s0, s1, s2 := coefficients[0], coefficients[1], coefficients[2]
		for k, column := range columns {
			c := (*[3]float64)(coefficients[3*(k+1):])
			s0 = math.FMA(c[0], column[i], s0)
			s1 = math.FMA(c[1], column[i], s1)
			s2 = math.FMA(c[2], column[i], s2)
		}
		dst[0][i], dst[1][i], dst[2][i] = s0, s1, s2
	}
}

func dots3Plain(x, columns [][]float64, sums []float64, rows int) {
	for k := range columns {
		for j := range 3 {
			dotsPlain(x[j][:rows], columns[k:k+1], sums[(3*k+j)*Lanes:])
		}
	}
}
