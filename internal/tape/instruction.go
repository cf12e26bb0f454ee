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
type instruction struct {
	*step
	in, out [][]float64

	unary  func(dst, x []float64)
	binary func(dst, x, y []float64)

	coefficients []float64   // opLinear
	firstSum     int         // opAccumulate
	trimmed      [][]float64 // opCall: out then in, cut to the block's length
}

func (in *instruction) bind(k *vec.Kernels) {
	switch in.op {
	case opAdd:
		in.binary = k.Add
	case opSub:
		in.binary = k.Sub
	case opMul:
		in.binary = k.Mul
	case opDiv:
		in.binary = k.Div
	case opMax:
		in.binary = k.Max
	case opMin:
		in.binary = k.Min
	case opEqual:
		in.binary = k.Equal
	case opLess:
		in.binary = k.Less
	case opLessEqual:
		in.binary = k.LessEqual
	case opExp:
		in.unary = k.Exp
	case opLog:
		in.unary = k.Log
	case opSqrt:
		in.unary = k.Sqrt
	case opExpit:
		in.unary = k.Expit
	case opLinear:
		in.coefficients = make([]float64, len(in.indexes))
	case opCall:
		in.trimmed = append(append(in.trimmed, in.out...), in.in...)
	}
}

// shift adds up the terms whose column is constant.
func (s *step) shift(theta []float64) float64 {
	var sum float64
	for _, c := range s.scalars {
		sum += theta[c.index] * c.scale
	}
	return sum
}

func (in *instruction) run(s *state) {
	switch {
	case in.binary != nil:
		in.binary(in.out[0][:s.rows], in.in[0], in.in[1])
	case in.unary != nil:
		in.unary(in.out[0][:s.rows], in.in[0])
	case in.op == opLinear:
		for k, index := range in.indexes {
			in.coefficients[k] = s.theta[index]
		}
		s.kernels.Linear(in.out[0][:s.rows], in.in[0], in.shift(s.theta), in.in[1:], in.coefficients)
	case in.op == opAccumulate:
		columns := in.in[1:]
		s.kernels.Dots(in.in[0][:s.rows], columns, s.sums[in.firstSum:in.firstSum+len(columns)*vec.Lanes])
	case in.op == opOdds:
		s.kernels.Odds(in.out[0][:s.rows], in.out[1], in.out[2], in.in[0], in.in[1])
	case in.op == opLogistic:
		up := 1.0
		if in.scalars != nil {
			up = vec.Exp(in.shift(s.theta))
		}
		s.kernels.Logistic(in.out[0][:s.rows], in.out[1], in.in[0], in.in[1], in.in[2], up, 1/up)
	case in.op == opScaledExp:
		s.kernels.ScaledExp(in.out[0][:s.rows], in.in[0], in.in[1], in.in[2])
	case in.op == opCall:
		for i := range in.trimmed {
			in.trimmed[i] = in.trimmed[i][:s.rows]
		}
		in.fn(s.at, in.trimmed[:len(in.out)], in.trimmed[len(in.out):])
	}
}
