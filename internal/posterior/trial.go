package posterior

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/random"
)

// A Proposal is tried before it is used. A chain cannot show what its proposals never reach,
// so the trial also looks far out along the axes on which the posterior is least normal.

const (
	// The centre comes from the gradients at centringDraws, and the verdict from the values at trialDraws more.
	centringDraws = 48
	trialDraws    = 200
	// A centre that moved by a standard deviation is measured again, up to this many times in all.
	centringSteps = 3
	longestShift  = 2

	// With a lower rate, a chain of the default length has too few effective draws for R-hat to pass.
	leastAcceptance = 0.6
	// Weights have too heavy a tail beyond this shape, if any is also materialWeight times their mean.
	heaviestTail   = 0.7
	materialWeight = 5

	scoutedAxes = 6
	// Far out, the log density must have fallen by leastFallShare of a normal's fall, or by farFall.
	leastFallShare = 0.4
	farFall        = 9
)

// scoutDistances are in standard deviations. A second mode as wide as the first cannot hide between two.
var scoutDistances = []float64{3, 5, 7, 10, 14, 20}

// HasHeavyTail reports whether some weights show the proposal to be too light somewhere.
func HasHeavyTail(w diagnostics.Weights) bool {
	return w.ParetoK > heaviestTail && w.Largest > materialWeight
}

// TryProposal sets g's Proposal. It uses no seed, so the verdict depends on the analysis and data alone.
func (p *Posterior) TryProposal(g *Geometry, l Likelihood) error {
	m := p.Compile(g)
	stream := random.Seed(0).For("trial").Stream()
	proposal := &Proposal{Centre: make([]float64, p.size)}
	g.Proposal = proposal
	var roughness []float64
	for range centringSteps {
		shift, variances, err := m.meanResidualGradient(l, proposal.Centre, &stream)
		if err != nil {
			return err
		}
		g.Gradients += centringDraws
		floats.Add(proposal.Centre, shift)
		roughness = variances
		if floats.Norm(shift, 2) < 1 {
			break
		}
	}

	zs := make([][]float64, trialDraws)
	for k := range zs {
		zs[k] = proposal.Draw(&stream)
	}
	points, err := m.Weigh(proposal, slices.Concat(zs, [][]float64{make([]float64, p.size)}, scouts(roughness)))
	if err != nil {
		return err
	}
	logWeights := make([]float64, trialDraws)
	for k := range logWeights {
		logWeights[k] = points[k].LogWeight
	}
	proposal.Trial = diagnostics.DescribeWeights(logWeights)
	mode, far := points[trialDraws], points[trialDraws+1:]
	proposal.Fault = cmp.Or(faultFarOut(mode, far), faultOfWeights(proposal.Trial))
	if g.ShortOfMode {
		proposal.Fault = "the search did not reach the posterior's mode"
	}
	return nil
}

// meanResidualGradient averages, over a normal about the centre, what the posterior's gradient has beyond
// the normal's. That is the best shift of the normal, to first order. roughness is its variance.
func (m *Map) meanResidualGradient(l Likelihood, centre []float64, stream *random.Stream) (mean, roughness []float64, err error) {
	zs := make([][]float64, centringDraws)
	for k := range zs {
		for _, c := range centre {
			zs[k] = append(zs[k], c+stream.Normal())
		}
	}
	gradients, err := m.gradientsAt(l, zs)
	mean, roughness = make([]float64, m.size), make([]float64, m.size)
	for k, gradient := range gradients {
		if gradient == nil {
			continue
		}
		for i, slope := range gradient {
			residual := slope + zs[k][i] - centre[i]
			mean[i] += residual / centringDraws
			roughness[i] += residual * residual / centringDraws
		}
	}
	for i := range mean {
		roughness[i] -= mean[i] * mean[i]
		mean[i] = max(-longestShift, min(longestShift, mean[i])) // beyond that, the first order says nothing
	}
	return mean, roughness, err
}

// gradientsAt is LogDensity for several z, in one call of the likelihood. It gives nil where the density is not finite.
func (m *Map) gradientsAt(l Likelihood, zs [][]float64) ([][]float64, error) {
	// The first pass only gathers each θ, and the second is handed the answers.
	var thetas, answers []float64
	gathering := m.NewDensity(func(_ int, theta, _ []float64) error {
		thetas = append(thetas, theta...)
		return nil
	})
	answering := m.NewDensity(func(_ int, _, out []float64) error {
		answers = answers[copy(out, answers):]
		return nil
	})
	for _, z := range zs {
		_, _ = gathering.LogDensity(z, make([]float64, m.size)) // its likelihood cannot fail
	}
	if thetas == nil {
		return nil, nil
	}
	answers = make([]float64, len(thetas)/m.size*(m.size+1))
	if err := l(m.geometry.Nodes, thetas, answers); err != nil {
		return nil, err
	}
	gradients := make([][]float64, len(zs))
	for k, z := range zs {
		gradient := make([]float64, m.size)
		if log, _ := answering.LogDensity(z, gradient); isFinite(log + floats.Dot(gradient, gradient)) {
			gradients[k] = gradient
		}
	}
	return gradients, nil
}

// scouts lists points far out along the roughest axes.
func scouts(roughness []float64) (zs [][]float64) {
	axes := make([]int, len(roughness))
	floats.ArgsortStable(slices.Clone(roughness), axes)
	for _, axis := range axes[max(0, len(axes)-scoutedAxes):] {
		for _, distance := range scoutDistances {
			for _, sign := range []float64{1, -1} {
				z := make([]float64, len(roughness))
				z[axis] = sign * distance
				zs = append(zs, z)
			}
		}
	}
	return zs
}

func faultFarOut(mode Point, far []Point) string {
	for _, point := range far {
		distance := floats.Norm(point.Z, 2)
		if mode.LogDensity-point.LogDensity < min(farFall, leastFallShare*distance*distance/2) {
			return fmt.Sprintf("the posterior has a heavy tail or a second mode, %.0f standard deviations from the first", distance)
		}
	}
	return ""
}

func faultOfWeights(w diagnostics.Weights) string {
	switch {
	case HasHeavyTail(w):
		return fmt.Sprintf("the posterior has a heavier tail than the proposals (Pareto k is %.2f)", w.ParetoK)
	case !(w.Acceptance >= leastAcceptance):
		return fmt.Sprintf("the posterior is so far from normal that only %.0f%% of proposals would be accepted", math.Floor(100*w.Acceptance))
	}
	return ""
}
