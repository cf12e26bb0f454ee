package tape

import "github.com/bdfusion/bdf/internal/vec"

// state is what instructions read besides their registers.
type state struct {
	kernels *vec.Kernels
	rows    int // in this block, with padding
	// numbers has what prepare made of the current draw's θ.
	numbers []float64
	sums    []float64
	at      Position
}

// instruction is a step bound to one machine's registers.
type instruction func()

// bind returns the instruction that does s with the given registers.
func (m *state) bind(s *step, out, in [][]float64) instruction {
	k := m.kernels
	switch s.op {
	case opAdd, opSub, opMul, opDiv, opMax, opMin, opEqual, opLess, opLessEqual:
		kernel := [...]func(dst, a, b []float64){k.Add, k.Sub, k.Mul, k.Div, k.Max, k.Min, k.Equal, k.Less, k.LessEqual}[s.op-opAdd]
		dst, a, b := out[0], in[0], in[1]
		return func() { kernel(dst[:m.rows], a, b) }
	case opExp, opLog, opSqrt, opExpit:
		kernel := [...]func(dst, x []float64){k.Exp, k.Log, k.Sqrt, k.Expit}[s.op-opExp]
		dst, x := out[0], in[0]
		return func() { kernel(dst[:m.rows], x) }
	case opScaledExp, opMul3, opMulAdd:
		kernel := [...]func(dst, a, b, c []float64){k.ScaledExp, k.Mul3, k.MulAdd}[s.op-opScaledExp]
		dst, a, b, c := out[0], in[0], in[1], in[2]
		return func() { kernel(dst[:m.rows], a, b, c) }
	case opOdds:
		return func() { k.Odds(out[0][:m.rows], out[1], out[2], in[0], in[1]) }
	case opLogistic:
		if s.scalars == nil {
			return func() { k.Logistic(out[0][:m.rows], out[1], in[0], in[1], in[2], 1, 1) }
		}
		at := s.firstNumber
		return func() { k.Logistic(out[0][:m.rows], out[1], in[0], in[1], in[2], m.numbers[at], m.numbers[at+1]) }
	case opLinear:
		at, columns := s.firstNumber, in[1:]
		return func() { k.Linear(out[0][:m.rows], in[0], m.numbers[at], columns, m.numbers[at+1:at+1+len(columns)]) }
	case opLinear3:
		from, to := s.firstNumber, s.firstNumber+s.numberCount()
		return func() { k.Linear3(out, in, m.numbers[from:to], m.rows) }
	case opLookUp:
		from, to := s.firstNumber, s.firstNumber+s.numberCount()
		return func() { lookUpRows(k, out[0][:m.rows], in[0], in[1], in[2], m.numbers[from:to]) }
	case opTally:
		from, to := s.firstSum*vec.Lanes, (s.firstSum+len(s.sums))*vec.Lanes
		return func() { tallyRows(k, in[0][:m.rows], in[1], in[2], in[3:], m.sums[from:to]) }
	case opAccumulate:
		first := s.firstSum * vec.Lanes
		x := in[0]
		columns := in[1:]
		return func() { k.Dots(x[:m.rows], columns, m.sums[first:first+len(columns)*vec.Lanes]) }
	case opAccumulate3:
		first := s.firstSum * vec.Lanes
		x := in[:3]
		columns := in[3:]
		return func() { k.Dots3(x, columns, m.sums[first:first+3*len(columns)*vec.Lanes], m.rows) }
	}
	trimmed := append(append([][]float64{}, out...), in...)
	return func() {
		for i := range trimmed {
			trimmed[i] = trimmed[i][:m.rows]
		}
		s.fn(m.at, trimmed[:len(out)], trimmed[len(out):])
	}
}
