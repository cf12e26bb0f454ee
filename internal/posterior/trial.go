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
	// The verdict comes from the values at this many proposals.
	trialDraws = 200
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
		g.Gradients += residualDraws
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

// meanResidualGradient averages the residuals about the centre. That is the best
// shift of the normal, to first order. roughness is their variance.
func (m *Map) meanResidualGradient(l Likelihood, centre []float64, stream *random.Stream) (mean, roughness []float64, err error) {
	residuals, err := m.residualGradients(l, centre, stream)
	mean, roughness = make([]float64, m.size), make([]float64, m.size)
	for _, residual := range residuals {
		for i, r := range residual {
			mean[i] += r / residualDraws
			roughness[i] += r * r / residualDraws
		}
	}
	for i := range mean {
		roughness[i] -= mean[i] * mean[i]
		mean[i] = max(-longestShift, min(longestShift, mean[i])) // beyond that, the first order says nothing
	}
	return mean, roughness, err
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
