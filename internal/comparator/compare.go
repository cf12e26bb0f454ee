// Package comparator sets other estimators beside a fit: the naive one, and the
// delta-gamma and interaction corrections with their bootstrap.
package comparator

import (
	"context"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
)

// The estimators.
const (
	Naive       = "naive"
	DeltaGamma  = "dg"
	Interaction = "ix"
	Simulation  = "bdf-sim"
	ClosedForm  = "bdf-cf"
)

// Methods lists the estimators of a comparison, in order.
var Methods = []string{Naive, DeltaGamma, Interaction, Simulation, ClosedForm}

// data is a fit, with its main table in one frame.
type data struct {
	*dataset.Dataset
	Analysis *analysis.Analysis
	Kernels  *vec.Kernels
	main     *frame.Frame
}

// Compare estimates the rNDE by every method, whatever effects the analysis asks for.
func Compare(ctx context.Context, request fit.Request) (*result.Comparison, error) {
	a := *request.Analysis
	a.Effects = []analysis.Effect{{Name: "rNDE", Type: "rNDE", Scale: result.Difference, Place: a.Place()}}
	request.Analysis = &a
	request.Settings.Method = "auto"
	f, err := fit.Open(ctx, request)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	plan, err := f.NewPlan()
	if err != nil {
		return nil, err
	}
	if len(plan.Effects) > 1 {
		return nil, a.Outcome.Errorf("the comparison is of one probability; choose it, as in outcome: {name: %s, event: LEVEL}", a.Outcome.Value)
	}

	answer, fused, err := fuse(ctx, f)
	if err != nil {
		return nil, err
	}
	d, err := newData(ctx, f)
	if err != nil {
		return nil, err
	}
	classical, err := d.classical(ctx, answer.Plan, random.Seed(f.Settings.Seed).For("bootstrap"))
	return &result.Comparison{
		Effect: "rNDE", Contrast: plan.Contrast, Estimates: append(classical, fused...),
		Priors: answer.Priors, Warnings: answer.Warnings,
	}, err
}

func newData(ctx context.Context, f *fit.Fit) (*data, error) {
	d := &data{Dataset: f.Loaded, Analysis: f.Analysis, Kernels: f.Kernels, main: frame.New(f.Problem.System.Measured, 0)}
	return d, f.EachShard(ctx, func(_ int, shard *frame.Frame) error {
		d.main.Append(shard)
		return nil
	})
}

func newEstimate(method string) result.Estimate {
	return result.Estimate{Method: method, Estimate: result.Undefined(), Lower: result.Undefined(), Upper: result.Undefined()}
}

func fromPosterior(method string, i result.Interval) result.Estimate {
	return result.Estimate{Method: method, Estimate: result.Number(i.Mean), Lower: result.Number(i.Lower), Upper: result.Number(i.Upper)}
}

// fuse gives bdf's two estimates from one set of draws. The whole result is by the closed form, if there is one.
func fuse(ctx context.Context, f *fit.Fit) (*fit.Answer, []result.Estimate, error) {
	exact, err := f.By(gformula.ClosedForm).Run(ctx)
	if invalid.Is(err) { // any fault but the lack of a closed form will come again
		simulated, err := f.By(gformula.Simulation).Run(ctx)
		if err != nil {
			return nil, nil, err
		}
		none := newEstimate(ClosedForm)
		none.Undefined = "there is no closed form for these models"
		return simulated, []result.Estimate{fromPosterior(Simulation, simulated.Effects[0].Interval), none}, nil
	}
	if err != nil {
		return nil, nil, err
	}
	simulated, err := f.By(gformula.Simulation).Estimate(ctx)
	if err != nil {
		return nil, nil, err
	}
	return exact, []result.Estimate{
		fromPosterior(Simulation, simulated.Effects[0].Interval), fromPosterior(ClosedForm, exact.Effects[0].Interval),
	}, nil
}

// classical gives the naive estimate and its two corrections.
func (d *data) classical(ctx context.Context, plan *estimand.Plan, key random.Key) ([]result.Estimate, error) {
	estimates := []result.Estimate{newEstimate(Naive), newEstimate(DeltaGamma), newEstimate(Interaction)}
	full, fullErr := d.newNaive(plan, false)
	additive, additiveErr := full, fullErr
	if d.hasInteraction(plan.Contrast) {
		additive, additiveErr = d.newNaive(plan, true)
	}

	var methods []frequentist
	add := func(e *result.Estimate, base *naive, err error, formula biasFormula) {
		method := frequentist{Estimate: e, naive: base}
		if err == nil && formula != nil {
			method.bias, e.Warnings, err = d.correction(plan, e.Method, formula)
		}
		if err != nil {
			e.Undefined = err.Error()
			return
		}
		methods = append(methods, method)
	}
	add(&estimates[0], full, fullErr, nil)
	add(&estimates[1], additive, additiveErr, (*corrector).deltaGamma)
	add(&estimates[2], full, fullErr, (*corrector).interaction)
	return estimates, bootstrap(ctx, d.main, key, methods)
}
