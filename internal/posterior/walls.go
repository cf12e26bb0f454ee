package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

// Cut points must ascend. Those on either side of a rare level are so close that a
// trajectory meets the wall between them, and diverges. The sampler then works with
// a gap g that may have either sign, and the true gap is width·log(1 + exp(g/width)).
// That is g itself a few widths from the wall, so the posterior stays near normal.

const (
	// About one run in 70 has a trajectory that goes this many standard deviations in a given direction.
	nearWall = 5
	// A level that the main table shows repels its cut points. The wall is out of reach if
	// the log density has fallen by repelled where only closedShare of the gap is left, as it has with 18 rows.
	repelled    = 25
	closedShare = 0.1
)

// Wall places the cut point To beside its neighbour From. Both are indexes in θ.
type Wall struct {
	From  int     `json:"from"`
	To    int     `json:"to"`
	Width float64 `json:"width"`
}

// Walls are in an order in which each From has been placed already.
type Walls []Wall

func (w Wall) sign() float64 { return float64(w.To - w.From) }

func (w Wall) gap(theta []float64) float64 { return w.sign() * (theta[w.To] - theta[w.From]) }

// logSlope is that of the true gap in the sampler's.
func (w Wall) logSlope(open []float64) float64 { return -special.LogAddExp(0, -w.gap(open)/w.Width) }

// confine takes the sampler's gaps to the true ones. Without walls it returns its argument.
func (walls Walls) confine(open []float64) []float64 {
	return walls.mapGaps(open, func(gap float64) float64 { return special.LogAddExp(0, gap) })
}

// open is the inverse of confine.
func (walls Walls) open(theta []float64) []float64 {
	return walls.mapGaps(theta, func(gap float64) float64 { return gap + special.Log1mExp(-gap) })
}

// mapGaps applies f to each gap, in units of its wall's width.
func (walls Walls) mapGaps(from []float64, f func(float64) float64) []float64 {
	if walls == nil {
		return from
	}
	to := slices.Clone(from)
	for _, w := range walls {
		to[w.To] = to[w.From] + w.sign()*w.Width*f(w.gap(from)/w.Width)
	}
	return to
}

// pullBack turns a gradient in θ into one in the open coordinates, in place. It adds
// that of the log Jacobian, which it returns.
func (walls Walls) pullBack(gradient, open []float64) (logJacobian float64) {
	inGap := make([]float64, len(walls))
	for k, w := range slices.Backward(walls) {
		logSlope := w.logSlope(open)
		slope := vec.Exp(logSlope)
		logJacobian += logSlope
		inGap[k] = gradient[w.To]*slope + w.sign()*(1-slope)/w.Width
		gradient[w.From] += gradient[w.To]
		gradient[w.To] = 0
	}
	for k, w := range walls {
		gradient[w.To] += inGap[k]
		gradient[w.From] -= inGap[k]
	}
	return logJacobian
}

func (p *Posterior) admissible(theta []float64) bool {
	return p.system.Admissible(p.walls.confine(theta))
}

// softened returns what, times the prior's density at the open coordinates, is the posterior in
// them. So it has the Jacobian, and trades that density for the prior's at θ itself.
func (p *Posterior) softened(walls Walls, l Likelihood) Likelihood {
	return func(nodes int, opens, out []float64) error {
		var thetas []float64
		for open := range slices.Chunk(opens, p.size) {
			thetas = append(thetas, walls.confine(open)...)
		}
		if err := l(nodes, thetas, out); err != nil {
			return err
		}
		for k := range len(opens) / p.size {
			open, own := opens[k*p.size:][:p.size], out[k*(p.size+1):][:p.size+1]
			p.addPrior(own, 1, thetas[k*p.size:][:p.size])
			own[p.size] += walls.pullBack(own, open)
			p.addPrior(own, -1, open)
		}
		return nil
	}
}

// addPrior adds a multiple of the log prior to a gradient and the value that follows it.
func (p *Posterior) addPrior(out []float64, times float64, theta []float64) {
	distance := p.priorDistance(theta)
	floats.AddScaled(out[:p.size], -times, p.whiten.transposedTimes(distance))
	out[p.size] -= times * floats.Dot(distance, distance) / 2
}

// allWalls lists every gap, as wide as its prior. Each model's run outwards from the
// cut point that its prior knows best, so that one which is held fixed stays a coordinate.
func (p *Posterior) allWalls() (walls Walls) {
	for _, m := range p.system.Models {
		if !m.Traits.CutPoints {
			continue
		}
		first, end := m.First+m.Coefficients(), m.First+m.Size()
		anchor := first
		for i := first; i < end; i++ {
			if p.priorSD(i) < p.priorSD(anchor) {
				anchor = i
			}
		}
		for i := anchor + 1; i < end; i++ {
			walls = append(walls, Wall{From: i - 1, To: i})
		}
		for i := anchor - 1; i >= first; i-- {
			walls = append(walls, Wall{From: i + 1, To: i})
		}
	}
	for k, w := range walls {
		walls[k].Width = floats.Norm(w.along(p.scale), 2)
	}
	return walls
}

// along gives the gap's change along each of some axes.
func (w Wall) along(axes *mat.Dense) []float64 {
	change := floats.SubTo(make([]float64, len(axes.RawRowView(w.To))), axes.RawRowView(w.To), axes.RawRowView(w.From))
	floats.Scale(w.sign(), change)
	return change
}

// softenNearWalls moves a finished search into open coordinates if any wall is within reach.
// The mode may have been on one, so it begins again from start.
func (s *search) softenNearWalls(start []float64) error {
	walls := s.allWalls()
	near, err := s.anyWithinReach(walls)
	if err != nil || !near {
		return err
	}
	p, l := s.Posterior, s.likelihood
	climb := func(theta []float64) error {
		s.Posterior = new(*p)
		s.walls = slices.Clone(walls)
		s.likelihood = p.softened(s.walls, l)
		s.axes = mat.DenseCopyOf(p.scale)
		return s.find(walls.open(theta), p.scale)
	}
	if s.converged() {
		start = s.at.theta
	}
	if err := climb(start); err != nil || !s.settled {
		return err
	}
	// The first mode shows each gap's standard deviation, which is the best width.
	mode := walls.confine(s.at.theta)
	for k, w := range walls {
		walls[k].Width = vec.Exp(w.logSlope(s.at.theta)) * floats.Norm(w.along(s.axes), 2)
	}
	return climb(mode)
}

func (s *search) anyWithinReach(walls Walls) (bool, error) {
	for _, w := range walls {
		along := w.along(s.axes)
		sd := floats.Norm(along, 2)
		deviations := w.gap(s.at.theta) / sd
		switch {
		case deviations >= nearWall && s.settled:
			continue
		case !s.converged() || s.system.Parameters[w.To].Bias:
			return true, nil
		}
		values, err := s.evaluate(s.nodes, s.moved(s.at.theta, -(1-closedShare)*deviations/sd, along))
		if err != nil {
			return false, err
		}
		if fall := s.at.logDensity - values[0].logDensity; fall < repelled || math.IsInf(fall, 0) {
			return true, nil
		}
	}
	return false, nil
}
