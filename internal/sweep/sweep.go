// Package sweep refits an analysis with one or two bias parameters fixed at each
// point of a grid, and finds where each effect's interval reaches the null.
package sweep

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

// pulledFar is in prior standard deviations. It is beyond chance even over a large grid.
const pulledFar = 5

// Run sweeps the requested parameters. The tables are read and placed once. Every
// point has the same seed, so that Monte Carlo error does not roughen the curves.
func Run(ctx context.Context, request fit.Request, parameters []string) (*result.Sweep, error) {
	f, err := fit.Open(ctx, request)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	axes, err := parseAxes(f, parameters)
	if err != nil {
		return nil, err
	}
	checked, err := f.Check(ctx)
	if err != nil {
		return nil, err
	}
	s := &result.Sweep{Contrast: checked.Plan.Contrast, Tipping: []result.Tipping{}, Checks: checked.Checks, Warnings: checked.Warnings}
	for _, a := range axes {
		s.Axes = append(s.Axes, a.Axis)
	}

	// Every point is calibrated or none is, as the analysis itself would be.
	if f.Problem.Calibration != analysis.CalibrateAlways {
		f.Problem.Calibration = analysis.CalibrateNever
	}
	if t := checked.Checks.TwoStage; t != nil && t.Applied {
		f.Problem.Calibration = analysis.CalibrateAlways
	}
	grid := points(axes)
	for done, values := range grid {
		if request.Progress != nil {
			request.Progress(inference.PhaseFits, int64(done), int64(len(grid)))
		}
		if err := addPoint(ctx, s, f, axes, values); err != nil {
			return nil, err
		}
	}
	for row := range slices.Chunk(s.Points, len(axes[0].Values)) {
		s.Tipping = append(s.Tipping, tippingPoints(row)...)
	}
	return s, nil
}

// points lists the grid, with the first axis varying fastest.
func points(axes []axis) [][]float64 {
	others := [][]float64{nil}
	if len(axes) > 1 {
		others = points(axes[1:])
	}
	var grid [][]float64
	for _, other := range others {
		for _, x := range axes[0].Values {
			grid = append(grid, append([]float64{x}, other...))
		}
	}
	return grid
}

func addPoint(ctx context.Context, s *result.Sweep, f *fit.Fit, axes []axis, values []float64) error {
	fixed := f.Problem.Prior
	var where []string
	for k, a := range axes {
		fixed = fixed.Given(a.parameter, values[k])
		where = append(where, a.Name+" = "+strconv.FormatFloat(values[k], 'g', 4, 64))
	}
	point := f.Under(fixed)
	point.Problem.Progress = nil // the sweep counts whole fits
	// Fixing a parameter moves an inflated prior's mean by the inflation, which can be too far to start from.
	point.Problem.Restart = f.Problem.Prior.SearchStart()
	answer, err := point.Estimate(ctx)
	if invalid.Is(err) {
		return invalid.Errorf("%w\nThat was at %s, and the analysis itself has no such fault; sweep over values nearer to the prior's mean", err, strings.Join(where, " and "))
	}
	if err != nil {
		return err
	}
	for _, w := range append(answer.Warnings, conflicts(answer.Parameters)...) {
		if !slices.Contains(s.Warnings, w) { // those have been given once for all
			s.Warnings.AddAs(w.Grade(), w.Code, "At %s: %s", strings.Join(where, " and "), w.Message)
		}
	}
	s.Points = append(s.Points, result.Point{Values: values, Effects: answer.Effects, Sampler: answer.Sampler, Samples: answer.Samples})
	return nil
}

// conflicts warns if a point fits the main table only by taking another bias parameter far from its prior.
func conflicts(parameters []result.Parameter) (warnings result.Warnings) {
	farthest := float64(pulledFar)
	for _, p := range parameters {
		if pull := math.Abs(p.Mean-p.PriorMean) / p.PriorSD; p.Bias && pull > farthest {
			farthest, warnings = pull, nil
			warnings.Add("prior_conflict", "The main table pulled %s from its prior of %.3g to %.3g, by %.0f prior standard deviations. The models cannot fit it at this point of the grid, so the effects there say little.",
				p.Name(), p.PriorMean, p.Mean, pull)
		}
	}
	return warnings
}

// tippingPoints looks between neighbouring points of one row of the grid.
func tippingPoints(row []result.Point) (found []result.Tipping) {
	for k, e := range row[0].Effects {
		for i := 1; i < len(row); i++ {
			before, after := row[i-1], row[i]
			look := func(end string, from, to float64) {
				from, to = from-e.Null(), to-e.Null()
				if (from < 0) == (to < 0) {
					return
				}
				values := slices.Clone(after.Values)
				values[0] -= to / (to - from) * (after.Values[0] - before.Values[0])
				found = append(found, result.Tipping{Effect: e.Name, End: end, Values: values})
			}
			look("lower", before.Effects[k].Lower, after.Effects[k].Lower)
			look("upper", before.Effects[k].Upper, after.Effects[k].Upper)
		}
	}
	return found
}
