package tape

import "github.com/bdfusion/bdf/internal/vec"

// state is what instructions read besides their registers.
type state struct {
	kernels *vec.Kernels
	rows    int // in this block, with padding
	theta   []float64
	sums    []float64
	at      Position
}

// instruction is a step bound to one machine's registers.
type instruction func()

// shift adds up the terms whose column is constant.
func (s *step) shift(theta []float64) float64 {
	var sum float64
	for _, c := range s.scalars {
		sum += float64(theta[c.index] * c.scale)
	}
	return sum
}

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
		return func() {
			up := 1.0
			if s.scalars != nil {
				up = vec.Exp(s.shift(m.theta))
			}
			k.Logistic(out[0][:m.rows], out[1], in[0], in[1], in[2], up, 1/up)
		}
	case opLinear, opLinear3:
		return m.bindLinear(s, out, in)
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

func (m *state) bindLinear(s *step, out, in [][]float64) instruction {
	if s.op == opLinear {
		padded := make([]float64, vec.Padded(len(s.indexes)))
		coefficients := padded[:len(s.indexes)]
		return func() {
			for k, index := range s.indexes {
				coefficients[k] = m.theta[index]
			}
			if s.exp {
				clear(padded[len(coefficients):])
				m.kernels.Exp(padded, padded)
			}
			m.kernels.Linear(out[0][:m.rows], in[0], s.shift(m.theta), in[1:], coefficients)
		}
	}
	coefficients := make([]float64, 3*(1+len(in)))
	return func() {
		for j := range s.parts {
			coefficients[j] = s.parts[j].shift(m.theta)
			for k, index := range s.parts[j].indexes {
				coefficients[3*(k+1)+j] = m.theta[index]
			}
		}
		m.kernels.Linear3(out, in, coefficients, m.rows)
	}
}
