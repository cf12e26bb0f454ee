package nuts

import "math"

// A leapfrog errs even on a standard normal, so its step must shrink as d^(-1/4). But the
// motion on that normal is a rotation, which can be made exactly, and then only the rest
// of the force is left to the kicks (Shahbaba, Lan, Johnson and Neal, 2014). Both
// integrators are reversible and keep volume, so either leaves any target exact.

const (
	// Three steps of longestRotation give draws of the normal that are as good, for its mean
	// and its tails, as seven leapfrogs do. More would end nearer to the start's mirror image.
	longestRotation = 1.0
	// A step of longRotation is only tuned on a target that is near normal. A trajectory
	// then also ends once its momentum has turned through a right angle.
	longRotation = 0.75
)

// longestStep bounds the tuning of the step size.
func (s *State) longestStep() float64 {
	if s.Rotates {
		return longestRotation
	}
	return math.Inf(1)
}

// join appends next to s, and reports whether the trajectory may go on.
func (t *tree) join(s, next *span, step float64) bool {
	onward := s.extend(next)
	if t.rotates && math.Abs(step) >= longRotation {
		return onward && dot(s.first, s.last) > 0
	}
	return onward
}

// advance moves p on by one step, which takes one gradient.
func (t *tree) advance(p *point, step float64) error {
	if t.rotates {
		return t.rotate(p, step)
	}
	return t.leapfrog(p, step)
}

func (t *tree) leapfrog(p *point, step float64) error {
	addScaled(p.momentum, step/2, p.force)
	if t.metric == nil {
		addScaled(p.position, step, p.momentum)
	}
	for i, row := range t.metric {
		p.position[i] += step * dot(row, p.momentum)
	}
	err := t.evaluate(p)
	addScaled(p.momentum, step/2, p.force)
	return err
}

// rotate takes no metric.
func (t *tree) rotate(p *point, step float64) error {
	p.kickByResidual(step / 2)
	sin, cos := math.Sincos(step)
	for i, x := range p.position {
		p.position[i] = cos*x + sin*p.momentum[i]
		p.momentum[i] = cos*p.momentum[i] - sin*x
	}
	err := t.evaluate(p)
	p.kickByResidual(step / 2)
	return err
}

// kickByResidual applies the force less the standard normal's, which is -position.
func (p *point) kickByResidual(time float64) {
	for i, x := range p.position {
		p.momentum[i] += time * (p.force[i] + x)
	}
}

func addScaled(dst []float64, scale float64, x []float64) {
	x = x[:len(dst)]
	for i := range dst {
		dst[i] += scale * x[i]
	}
}
