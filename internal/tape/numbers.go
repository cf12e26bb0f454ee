package tape

import (
	"math"

	"github.com/bdfusion/bdf/internal/vec"
)

// What a step needs of θ is the same for every block, so it is prepared once for each draw.

// numberCount is the number of values that prepare writes.
func (s *step) numberCount() int {
	switch s.op {
	case opLogistic:
		return min(1, len(s.scalars)) * 2
	case opLinear:
		if s.exp {
			return 1 + vec.Padded(len(s.indexes))
		}
		return 1 + len(s.indexes)
	case opLinear3:
		return 3 * (1 + len(s.args))
	case opLookUp:
		return firstSlot + len(s.indexes)
	}
	return 0
}

// placeNumbers lays out those of all steps.
func (p *Program) placeNumbers() {
	for i := range p.drawSteps {
		s := &p.drawSteps[i]
		if count := s.numberCount(); count > 0 {
			s.firstNumber = p.numbers
			p.numbers += count
			p.readsTheta = append(p.readsTheta, s)
		}
	}
}

func (p *Program) prepare(numbers, theta []float64) {
	for _, s := range p.readsTheta {
		s.prepare(numbers[s.firstNumber:s.firstNumber+s.numberCount()], theta, p.kernels)
	}
}

func (s *step) prepare(numbers, theta []float64, kernels *vec.Kernels) {
	switch s.op {
	case opLogistic:
		numbers[0] = vec.Exp(s.shift(theta))
		numbers[1] = 1 / numbers[0]
	case opLinear:
		numbers[0] = s.shift(theta)
		coefficients := numbers[1:]
		s.gather(coefficients, theta)
		if s.exp {
			clear(coefficients[len(s.indexes):])
			kernels.Exp(coefficients, coefficients)
		}
	case opLinear3:
		for j := range s.parts {
			numbers[j] = s.parts[j].shift(theta)
			for k, index := range s.parts[j].indexes {
				numbers[3*(k+1)+j] = theta[index]
			}
		}
	case opLookUp:
		numbers[noSlot], numbers[undefinedSlot] = 0, math.NaN()
		s.gather(numbers[firstSlot:], theta)
	}
}

func (s *step) gather(coefficients, theta []float64) {
	for k, index := range s.indexes {
		coefficients[k] = theta[index]
	}
}

// shift adds up the terms whose column is the same in every row.
func (s *step) shift(theta []float64) float64 {
	var sum float64
	for _, c := range s.scalars {
		if c.times != nil {
			c.scale *= c.times(theta)
		}
		sum += float64(theta[c.index] * c.scale)
	}
	return sum
}
