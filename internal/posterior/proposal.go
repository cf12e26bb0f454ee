package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

// In a Geometry's coordinates a large table's posterior is almost a standard normal, so that
// can propose draws which depend on no chain's state. Each needs one value of the likelihood
// and no gradient, and thousands can travel together.

// wideShare of the proposals have a t distribution in each coordinate. Its tails are heavier
// than any posterior's under a normal prior, which bounds the ratio of the two densities.
const wideShare = 0.1

// Proposal is a distribution of z, and the verdict of a trial of it.
type Proposal struct {
	// Centre is near the posterior's mean, which in many dimensions is not its mode.
	Centre []float64           `json:"centre"`
	Trial  diagnostics.Weights `json:"trial"`
	// Fault says why it is too poor to use, or is empty.
	Fault string `json:"fault,omitempty"`
}

// freedom grows with the dimension, or hardly any wide proposal would be accepted.
func (p *Proposal) freedom() float64 { return 3 + math.Floor(math.Sqrt(float64(len(p.Centre)))) }

// Draw returns a proposal.
func (p *Proposal) Draw(stream *random.Stream) []float64 {
	z := slices.Clone(p.Centre)
	wide, half := stream.Uniform() < wideShare, p.freedom()/2
	for i := range z {
		x := stream.Normal()
		if wide {
			x /= math.Sqrt(stream.Gamma(half) / half)
		}
		z[i] += x
	}
	return z
}

func (p *Proposal) logDensity(z []float64) float64 {
	freedom := p.freedom()
	logPeak := special.LogGamma((freedom+1)/2) - special.LogGamma(freedom/2) - vec.Log(freedom*math.Pi)/2
	narrow, wide := vec.Log(1-wideShare), vec.Log(wideShare)
	for i, centre := range p.Centre {
		x := z[i] - centre
		narrow += special.LogNormalPDF(x)
		wide += logPeak - (freedom+1)/2*special.Log1p(x*x/freedom)
	}
	return special.LogAddExp(narrow, wide)
}

// Point is a value of z, evaluated.
type Point struct {
	Z, Theta []float64
	// LogDensity is the posterior's, and -Inf where it has none. LogWeight is that less the proposal's.
	LogDensity, LogWeight float64
}

// Weigh evaluates some values of z in one call of the likelihood. Each one's bits depend on it alone.
func (m *Map) Weigh(p *Proposal, zs [][]float64) ([]Point, error) {
	points := make([]Point, len(zs))
	density := m.NewDensity(nil)
	var thetas []float64
	var inside []*Point
	for k, z := range zs {
		theta := slices.Clone(density.Theta(z))
		points[k] = Point{Z: z, Theta: theta, LogDensity: math.Inf(-1), LogWeight: math.Inf(-1)}
		if m.system.Admissible(theta) && isFinite(floats.Sum(theta)) {
			points[k].LogDensity = density.logPrior(z)
			thetas = append(thetas, theta...)
			inside = append(inside, &points[k])
		}
	}
	if inside == nil {
		return points, nil
	}
	likelihoods := make([]float64, len(inside))
	if err := m.Shortcuts.Value(m.geometry.Nodes, thetas, likelihoods); err != nil {
		return nil, err
	}
	for k, point := range inside {
		point.LogDensity += likelihoods[k]
		if !isFinite(point.LogDensity) {
			point.LogDensity = math.Inf(-1)
		}
		point.LogWeight = point.LogDensity - p.logDensity(point.Z)
	}
	return points, nil
}

// logPrior is the prior's log density in z, which has the Jacobians. Theta must have just been called at z.
func (d *Density) logPrior(z []float64) float64 {
	open, distance := d.theta, d.lastDistance()
	if walls := d.geometry.Walls; walls != nil {
		distance = d.priorDistance(walls.confine(open))
	}
	log := -floats.Dot(distance, distance) / 2
	for _, w := range d.geometry.Walls {
		log += w.logSlope(open)
	}
	for _, w := range d.geometry.Warps {
		logSlope, _ := w.logSlope(z[w.Axis])
		log += logSlope
	}
	return log
}
