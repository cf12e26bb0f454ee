package posterior

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
)

// A gaussian response that reads a continuous unmeasured variable has two sources of variance, which only
// the prior and the response's shape tell apart. The posterior may give it all to the unmeasured variable: if
// that is strong, or if the response is skewed and the table is large. This is factor analysis's Heywood case.
// The likelihood is then flat in log σ down to where rounding swamps it, which no nodes and no metric can mend.

const (
	// A residual is negligible if lowering log σ by 1 changes the log density by less than this.
	negligibleFall = 0.5
	// A draw has lost its residual if log σ is this far below the mode's, which leaves under 2% of the variance.
	lostResidual = 2
	// A bias parameter has been pulled from its prior if it is more than this many standard deviations away.
	pulledDeviations = 4
)

// sharedVariance is a gaussian response's model, with the continuous unmeasured variables that it reads.
type sharedVariance struct {
	response    string
	confounders []string
	logSigma    int // its index in θ
}

func sharedVariances(s *model.System) (all []sharedVariance) {
	for _, m := range s.Models {
		if !m.Traits.LocationScale || m.Unmeasured() {
			continue
		}
		shared := sharedVariance{response: m.Name, logSigma: m.First + m.Size() - 1}
		for _, parent := range m.Parents {
			if v := s.Variables[parent]; v.Unmeasured && v.Levels == nil {
				shared.confounders = append(shared.confounders, v.Name)
			}
		}
		if shared.confounders != nil {
			all = append(all, shared)
		}
	}
	return all
}

// SplitResiduals divides some parameters into the log σ of responses that share their variance with an unmeasured variable, and the others.
func SplitResiduals(s *model.System, parameters []int) (residuals, others []int) {
	all := sharedVariances(s)
	for _, i := range parameters {
		if slices.ContainsFunc(all, func(shared sharedVariance) bool { return shared.logSigma == i }) {
			residuals = append(residuals, i)
		} else {
			others = append(others, i)
		}
	}
	return residuals, others
}

// refuseHeywoodCase is for a geometry that seems to need more nodes. A rule that misses
// a peak of a curved term could mislead it, so such systems go on to finer rules.
func (s *search) refuseHeywoodCase(g *Geometry) error {
	if g.QuadratureShift <= MaterialShift || likelihood.HasCurves(s.system) {
		return nil
	}
	for _, shared := range sharedVariances(s.system) {
		lowered := slices.Clone(s.at.theta)
		lowered[shared.logSigma]--
		values, err := s.evaluate(s.nodes, lowered)
		if err != nil {
			return err
		}
		if math.Abs(values[0].logDensity-s.at.logDensity) < negligibleFall {
			return invalid.Errorf("the joint posterior cannot be sampled, even at its mode. %s", s.explainHeywoodCase(shared, s.walls.confine(s.at.theta)))
		}
	}
	return nil
}

// ExplainLostResidual gives the cause and the remedy if theta is a Heywood case, and is otherwise empty. It lacks the last full stop.
func (m *Map) ExplainLostResidual(theta []float64) string {
	for _, shared := range sharedVariances(m.system) {
		if theta[shared.logSigma] < m.geometry.Origin[shared.logSigma]-lostResidual {
			return m.explainHeywoodCase(shared, theta)
		}
	}
	return ""
}

func (p *Posterior) explainHeywoodCase(shared sharedVariance, theta []float64) string {
	cause := fmt.Sprintf("There the unmeasured %s accounts for all the variance of %s, and leaves it no residual.", invalid.List(shared.confounders), shared.response)
	if pull := p.ExplainPull(theta); pull != "" {
		return cause + " " + pull
	}
	return fmt.Sprintf("%s The prior allows that, and the main table cannot rule it out. Add `inference: robust`. "+
		"If that warns of %s, and the two populations are alike, let the source speak of the residual too, with `borrow: all` and `inflation: 1`",
		cause, p.system.Parameters[shared.logSigma])
}

// ExplainPull says which bias parameter theta takes farthest from its prior, and what to
// do about it. It is empty if all are near their prior, and lacks the last full stop.
func (p *Posterior) ExplainPull(theta []float64) string {
	farthest, deviations := 0, 0.0
	for i, parameter := range p.system.Parameters {
		if distance := math.Abs(theta[i]-p.mean[i]) / p.priorSD(i); parameter.Bias && distance > deviations {
			farthest, deviations = i, distance
		}
	}
	if deviations <= pulledDeviations {
		return ""
	}
	return fmt.Sprintf("The main table has pulled %s %.0f standard deviations from its prior, as it does when the confounder can make up for a wrong model, such as a gaussian one of a skewed variable. "+
		"Add `inference: robust`, under which only the prior speaks of the confounder's effects", p.system.Parameters[farthest], deviations)
}
