package nuts

import (
	"math"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// MaxDepth bounds the doublings of a trajectory.
	MaxDepth = 10
	// An energy error beyond this is a divergence.
	divergentError = 1000
)

// tree builds trajectories without allocating.
//
// With inverse metric LLᵀ, momenta are kept as Lᵀp. They are then standard
// normal, and the U-turn criterion needs no metric.
type tree struct {
	target      Target
	metric      [][]float64
	rotates     bool
	evaluations int64

	ends        [2]point // backward and forward
	whole, next span
	halves      [MaxDepth]span // by depth

	// Of the current transition.
	stream      *random.Stream
	startEnergy float64
	info        Info
}

// span summarises a stretch of trajectory, in the order in which it was built.
type span struct {
	first, last []float64 // the momenta at its ends
	rho         []float64 // the sum of its momenta
	logWeight   float64
	candidate   point
}

func newTree(target Target, n int) *tree {
	newSpan := func() span {
		return span{first: make([]float64, n), last: make([]float64, n), rho: make([]float64, n), candidate: newPoint(n)}
	}
	t := &tree{target: target, ends: [2]point{newPoint(n), newPoint(n)}, whole: newSpan(), next: newSpan()}
	for depth := range t.halves {
		t.halves[depth] = newSpan()
	}
	return t
}

func (t *tree) evaluate(p *point) (err error) {
	t.evaluations++
	p.logDensity, err = t.target(p.position, p.force)
	if err != nil {
		return err
	}
	if total := p.logDensity + dot(p.force, p.force); math.IsNaN(total) || math.IsInf(total, 0) {
		p.logDensity = math.Inf(-1)
		clear(p.force)
	}
	for j := range t.metric { // force = Lᵀ·gradient, in place
		var sum float64
		for i := j; i < len(t.metric); i++ {
			sum += t.metric[i][j] * p.force[i]
		}
		p.force[j] = sum
	}
	return nil
}

func (s *span) reset(p *point, logWeight float64) {
	copy(s.first, p.momentum)
	copy(s.last, p.momentum)
	copy(s.rho, p.momentum)
	s.candidate.set(p)
	s.logWeight = logWeight
}

// transition replaces current with the next draw, unless it fails.
func (t *tree) transition(current *point, stepSize float64, stream *random.Stream) (Info, error) {
	for i := range current.momentum {
		current.momentum[i] = stream.Normal()
	}
	t.stream = stream
	t.startEnergy = current.energy()
	t.info = Info{}
	t.ends[0].set(current)
	t.ends[1].set(current)
	t.whole.reset(current, 0)

	facing := 1 // the index into ends of the end whose momentum is whole.last
	for t.info.Depth < MaxDepth {
		side := int(2 * stream.Uniform())
		if side != facing { // last must be the end that grows
			t.whole.first, t.whole.last = t.whole.last, t.whole.first
			facing = side
		}
		direction := float64(2*side - 1)
		valid, err := t.build(&t.next, t.info.Depth, &t.ends[side], direction*stepSize)
		if err != nil {
			return Info{}, err
		}
		if !valid {
			break
		}
		t.info.Depth++
		// Favouring the new half moves further than choosing in proportion would.
		t.choose(&t.whole, &t.next, t.next.logWeight-t.whole.logWeight)
		t.whole.logWeight = special.LogAddExp(t.whole.logWeight, t.next.logWeight)
		if !t.join(&t.whole, &t.next, stepSize) {
			break
		}
	}

	current.set(&t.whole.candidate)
	t.info.LogDensity = current.logDensity
	t.info.Energy = current.energy()
	t.info.Acceptance /= float64(t.info.Leapfrogs)
	return t.info, nil
}

// build moves end on by 2^depth steps, and summarises them in out. They are not
// valid if they diverged or turned back.
func (t *tree) build(out *span, depth int, end *point, step float64) (valid bool, err error) {
	if depth == 0 {
		if err := t.advance(end, step); err != nil {
			return false, err
		}
		logWeight := t.startEnergy - end.energy()
		t.info.Leapfrogs++
		t.info.Acceptance += vec.Exp(min(0, logWeight))
		t.info.Divergent = logWeight < -divergentError
		out.reset(end, logWeight)
		return !t.info.Divergent, nil
	}
	second := &t.halves[depth]
	for _, half := range [2]*span{out, second} {
		if valid, err := t.build(half, depth-1, end, step); !valid {
			return false, err
		}
	}
	out.logWeight = special.LogAddExp(out.logWeight, second.logWeight)
	t.choose(out, second, second.logWeight-out.logWeight)
	return t.join(out, second, step), nil
}

// choose takes other's candidate for s with the given probability.
func (t *tree) choose(s, other *span, logProbability float64) {
	if logProbability >= 0 || t.stream.Uniform() < vec.Exp(logProbability) {
		s.candidate, other.candidate = other.candidate, s.candidate
	}
}

// extend appends next to s, and reports whether the trajectory may go on. It
// checks the whole, and each part with the adjacent point of the other, without
// which a near-normal target can hide a U-turn between the parts.
func (s *span) extend(next *span) bool {
	// For each stretch, the product of its summed momentum with the momentum at its first and last points.
	var whole, left, right struct{ first, last float64 }
	for i, rho := range s.rho {
		l, r := rho+next.first[i], s.last[i]+next.rho[i]
		rho += next.rho[i]
		s.rho[i] = rho
		whole.first += rho * s.first[i]
		whole.last += rho * next.last[i]
		left.first += l * s.first[i]
		left.last += l * next.first[i]
		right.first += r * s.last[i]
		right.last += r * next.last[i]
	}
	s.last, next.last = next.last, s.last
	return min(whole.first, whole.last, left.first, left.last, right.first, right.last) > 0
}

// findStepSize doubles or halves the step until one leapfrog's acceptance crosses 0.8.
func (t *tree) findStepSize(from *point, step float64, stream *random.Stream) (float64, error) {
	p, factor := &t.ends[0], 0.0
	for range 60 {
		p.set(from)
		for i := range p.momentum {
			p.momentum[i] = stream.Normal()
		}
		before := p.energy()
		if err := t.advance(p, step); err != nil {
			return 0, err
		}
		wanted := 0.5
		if vec.Exp(before-p.energy()) > usualAcceptance {
			wanted = 2
		}
		if factor != 0 && factor != wanted {
			break
		}
		factor = wanted
		step *= factor
	}
	return step, nil
}
