package inference

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
)

// Left to itself, a cut posterior is calibrated if that moves some effect beyond
// chance, at this level over all the effects, and by this many of its standard deviations.
const (
	calibrationLevel = 0.01
	materialShift    = 0.5
)

// Calibrate decides whether a cut posterior's draws get two-stage calibration, and records that in its geometry.
// It also records there which effects rest on an empty cell.
func (p *Problem) Calibrate(ctx context.Context, g *posterior.Geometry, plan *estimand.Plan) (err error) {
	g.Cut.Unbounded, err = p.UnboundedEffects(ctx, plan, g.Origin, g.Cut.Nudged)
	if err != nil {
		return err
	}
	c := g.Cut.Calibration
	switch {
	case c == nil || p.Calibration == analysis.CalibrateNever:
		return nil
	case p.Calibration == analysis.CalibrateAlways:
		c.Applied = true
		return nil
	}
	test, err := p.TestCalibration(ctx, g, plan)
	c.Applied = test != nil && test.Needed
	return err
}

// TestCalibration says how far calibration moves the effect for which the evidence
// is strongest. It returns nil if there is no calibration to be had.
func (p *Problem) TestCalibration(ctx context.Context, g *posterior.Geometry, plan *estimand.Plan) (*result.TwoStage, error) {
	c := g.Cut.Calibration
	if c == nil {
		return nil, nil
	}
	errorAxes := slices.Concat(c.Along, c.Noise)
	cut, err := p.Slopes(ctx, plan, g.Origin, slices.Concat(errorAxes, g.Axes))
	if err != nil {
		return nil, err
	}
	shifted, err := p.PlugIn(ctx, plan.Query, floats.AddTo(make([]float64, len(g.Origin)), g.Origin, c.Shift))
	if err != nil {
		return nil, err
	}

	var strongest *result.TwoStage
	for i, l := range cut {
		if !plan.Contrast.Adjusts(plan.Effects[i].Name) {
			continue // the graph is what is wrong, and it has a warning of its own
		}
		calibrated := plan.Value(&plan.Effects[i], shifted)
		shift := l.OnScale(calibrated) - l.Value
		z := shift / floats.Norm(l.Slopes[:len(errorAxes)], 2)
		sd := floats.Norm(l.Slopes[len(errorAxes):], 2)
		if math.IsNaN(z) || math.IsInf(z, 0) || sd <= 1e-9*math.Abs(shift) || math.Abs(shift) <= 1e-12*math.Abs(l.Value) {
			continue // the effect does not depend on θ, or δ does not reach it
		}
		test := &result.TwoStage{Effect: plan.Effects[i].Name, Calibrated: calibrated, Applied: c.Applied}
		test.Uncalibrated, _, _ = l.Interval()
		test.P = min(1, float64(len(cut))*special.WaldTail(z*z, 1, p.Prior.Freedom()))
		test.Needed = test.P < calibrationLevel && math.Abs(shift) > materialShift*sd
		if strongest == nil || test.Needed && !strongest.Needed || test.Needed == strongest.Needed && test.P < strongest.P {
			strongest = test
		}
	}
	return strongest, nil
}
