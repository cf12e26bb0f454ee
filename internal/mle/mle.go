// Package mle fits regressions by maximum likelihood to a table that has
// all of their variables. Where no row has a gap, it gives the estimate and covariance that R would:
// glm, nnet::multinom, MASS::polr, MASS::glm.nb, MASS::gamma.shape or survival::survreg.
package mle

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/vec"
)

// Estimate is a fitted model, in the order of its parameters.
type Estimate struct {
	Mean       []float64
	Covariance *mat.SymDense
	// Bread is the inverse information at Mean. Unlike Covariance, it is not scaled by any estimate of dispersion.
	Bread *mat.SymDense

	// penalised is set if the estimate has Firth's penalty.
	penalised *problem
}

// UnboundedError says that the likelihood rises for ever along some parameters,
// as it does under separation.
type UnboundedError struct{ Parameters []model.Parameter }

func (e *UnboundedError) Error() string {
	return fmt.Sprintf("the likelihood has no maximum in %v", e.Parameters)
}

// ErrTooFewRows says that no degrees of freedom are left.
var ErrTooFewRows = errors.New("there are no more rows than parameters")

const (
	maxIterations = 300
	// The design is orthonormal, so these are changes in a typical row's predictor.
	convergedStep = 1e-10
	// The last step is still taken, so this leaves an error of about its square.
	resampledStep = 1e-3
	longestStep   = 5
	// A step this short is taken without asking whether the objective rose,
	// since rounding can hide that it did.
	trustedStep = 1e-4
	// A variance this large means that the steps stopped only because the score rounded to zero.
	flatVariance = 1e9
)

// Fit fits m. With firth it maximises the likelihood times Jeffreys' prior,
// which has a finite maximum even under separation; see SupportsFirth.
func Fit(s *model.System, m *model.Model, data *frame.Frame, firth bool, kernels *vec.Kernels) (*Estimate, error) {
	f, err := NewFitter(s, m, data, kernels)
	if err != nil {
		return nil, err
	}
	p := f.problem
	p.firth = firth && SupportsFirth(m)
	best, err := p.maximise(p.start(), convergedStep)
	if err != nil {
		return nil, err
	}

	var inverse mat.SymDense
	if err := best.factor.InverseTo(&inverse); err != nil || mat.Trace(&inverse) > flatVariance {
		return nil, p.unbounded(best.phi)
	}
	p.followGLM(best.phi, &inverse)
	estimate := p.original(best.phi, &inverse)
	estimate.Bread = estimate.Covariance
	if p.firth {
		estimate.penalised = p
	}
	if m.Traits.Dispersion != nil {
		at := p.evaluate(best.phi)
		if at == nil || at.factor.InverseTo(&inverse) != nil {
			return nil, p.unbounded(best.phi)
		}
		estimate.Bread = p.original(best.phi, &inverse).Covariance
	}
	return estimate, nil
}

// Fitter fits one model to the same patterns under many sets of counts, as a bootstrap does.
type Fitter struct {
	problem *problem
	system  *model.System
	data    *frame.Frame
	// origin is the estimate under the patterns' own counts, once it is known.
	origin []float64
}

// NewFitter prepares the design.
func NewFitter(s *model.System, m *model.Model, data *frame.Frame, kernels *vec.Kernels) (*Fitter, error) {
	p, err := newProblem(s, m, data, kernels)
	return &Fitter{problem: p, system: s, data: data}, err
}

// Estimate returns the maximum with other counts for the patterns. The first call
// must be with their own; later ones start from there, and may be concurrent.
func (f *Fitter) Estimate(counts []float64) ([]float64, error) {
	p := *f.problem
	p.setWeights(f.system.LikelihoodWeights(&frame.Frame{Columns: f.data.Columns, Counts: counts}))
	start, tolerance := f.origin, resampledStep
	if start == nil {
		start, tolerance = p.start(), convergedStep
	}
	best, err := p.maximise(start, tolerance)
	if err != nil {
		return nil, err
	}
	if f.origin == nil {
		f.origin = best.phi
	}
	return p.original(best.phi, nil).Mean, nil
}

// SupportsFirth reports whether Firth's penalty applies to m.
func SupportsFirth(m *model.Model) bool { return m.Traits.Firth }

// maximise is Fisher scoring with step halving.
func (p *problem) maximise(start []float64, tolerance float64) (*point, error) {
	at := p.evaluate(start)
	if at == nil {
		return nil, p.unbounded(start)
	}
	for range maxIterations {
		var solved mat.VecDense
		if at.factor.SolveVecTo(&solved, mat.NewVecDense(len(at.phi), at.score)) != nil {
			break
		}
		step := solved.RawVector().Data
		length := floats.Norm(step, math.Inf(1))
		if length < tolerance {
			at.phi = floats.AddTo(step, step, at.phi)
			return at, nil
		}
		next := p.advance(at, step, min(1, longestStep/length), trustedStep/length)
		if next == nil {
			break
		}
		at = next
	}
	return nil, p.unbounded(at.phi)
}

// advance halves the fraction of the step until the objective rises, or the
// fraction is below trusted. It returns nil if no fraction will do.
func (p *problem) advance(from *point, step []float64, fraction, trusted float64) *point {
	for ; fraction > 1e-12; fraction /= 2 {
		floor := from.objective
		if fraction < trusted {
			floor = math.Inf(-1)
		}
		next := p.evaluateAbove(floats.AddScaledTo(make([]float64, len(step)), from.phi, fraction, step), floor)
		if next != nil && next.objective > floor {
			return next
		}
	}
	return nil
}

// unbounded blames the parameters that have run furthest, each measured by the
// range of its column.
func (p *problem) unbounded(phi []float64) error {
	m := p.model
	theta := p.original(phi, nil).Mean
	start := p.original(p.start(), nil).Mean
	distance := make([]float64, len(theta))
	for i := range theta {
		distance[i] = math.Abs(theta[i]-start[i]) * p.ranges[i]
	}
	if m.Traits.UnboundedOnlyIfExact {
		clear(distance[:len(distance)-1]) // blame the last extra alone
	}
	e := &UnboundedError{}
	for i, parameter := range m.Parameters() {
		if distance[i] >= slices.Max(distance)/3 {
			e.Parameters = append(e.Parameters, parameter)
		}
	}
	return e
}

// followGLM replaces the maximum likelihood dispersion by summary.glm's, in a
// family that has one.
func (p *problem) followGLM(phi []float64, covariance *mat.SymDense) {
	if p.model.Traits.Dispersion == nil {
		return
	}
	extra := p.model.Coefficients()
	dispersion := p.model.Traits.Dispersion(family.Fit{
		Y:             p.y,
		Predictor:     p.predictors(phi)[0],
		Weights:       p.weights,
		TotalWeight:   floats.Sum(p.weights),
		Freedom:       p.rows - float64(p.model.Coefficients()),
		Extra:         phi[extra],
		ExtraVariance: covariance.At(extra, extra),
	})
	phi[extra] = dispersion.Extra
	covariance.SetSym(extra, extra, dispersion.ExtraVariance)
	for i := range extra {
		for j := range i + 1 {
			covariance.SetSym(i, j, dispersion.CovarianceScale*covariance.At(i, j))
		}
	}
}
