// Package comparator sets other estimators beside a fit: the naive one, the external
// table's own, two-stage calibration, and two classical corrections of the rNDE.
package comparator

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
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
	External    = "external"
	Calibrated  = "calibrated"
)

// Methods lists the estimators in the order of a comparison. Only the rNDE has DeltaGamma and Interaction.
var Methods = []string{Naive, DeltaGamma, Interaction, Simulation, ClosedForm, External, Calibrated}

// directEffect is the type that the classical corrections estimate.
const directEffect = "rNDE"

var errNoCohort = errors.New("it needs the rows of one external table that has every variable")

// data is a fit, with its main table in one frame.
type data struct {
	*dataset.Dataset
	Analysis *analysis.Analysis
	Kernels  *vec.Kernels
	problem  *inference.Problem
	main     *frame.Frame
}

// Compare estimates the analysis's effects by every method. If it has an rNDE, that
// comes first as a difference, whether or not it was asked for.
func Compare(ctx context.Context, request fit.Request) (*result.Comparison, error) {
	asked := request.Analysis.Effects
	direct, others, ok := withDirectEffect(request.Analysis)
	if !ok {
		return compare(ctx, request, asked, false)
	}
	c, err := compare(ctx, request, append([]analysis.Effect{direct}, others...), true)
	if !invalid.Is(err) || len(others) == 0 {
		return c, err
	}
	c, directErr := compare(ctx, request, []analysis.Effect{direct}, true)
	if directErr == nil {
		c.Warnings.Add("effects_ignored", "Only the rNDE is compared, because another effect cannot be computed: %v.", err)
		c.Warnings = c.Warnings.Ranked()
	}
	return c, directErr
}

// withDirectEffect returns the plain rNDE and the other effects. ok is false if the analysis cannot have one.
func withDirectEffect(a *analysis.Analysis) (direct analysis.Effect, others []analysis.Effect, ok bool) {
	direct = analysis.Effect{Name: directEffect, Type: directEffect, Scale: result.Difference, Place: a.Place()}
	for _, e := range a.Effects {
		plain := e
		plain.Place = direct.Place
		if !reflect.DeepEqual(plain, direct) {
			others = append(others, e)
		}
	}
	if slices.ContainsFunc(others, func(e analysis.Effect) bool { return e.Name == direct.Name }) {
		direct.Name += " (plain)"
	}
	trial := *a
	trial.Effects = []analysis.Effect{direct}
	return direct, others, len(a.Effects) == 0 || trial.CheckEffects() == nil
}

// compare takes the first effect to be the plain rNDE if direct is set.
func compare(ctx context.Context, request fit.Request, effects []analysis.Effect, direct bool) (*result.Comparison, error) {
	request.Analysis = new(*request.Analysis)
	request.Analysis.Effects = effects
	request.Settings.Method = "auto"
	f, err := fit.Open(ctx, request)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	answer, t, err := fuse(ctx, f)
	if err != nil {
		return nil, err
	}
	answer.Plan.Sample = gformula.Sample{} // its error was measured for the fused fit alone
	d, err := newData(ctx, f)
	if err != nil {
		return nil, err
	}
	if err := d.addLinear(ctx, t, answer.Plan); err != nil {
		return nil, err
	}
	d.countRows(t)
	if err := d.addBootstrapped(ctx, t, answer.Plan, direct, random.Seed(f.Settings.Seed).For("bootstrap")); err != nil {
		return nil, err
	}

	c := &result.Comparison{Contrast: answer.Contrast, Inference: answer.Inference, Priors: answer.Priors, Samples: answer.Samples, Warnings: answer.Warnings}
	for _, e := range answer.Effects {
		c.Effects = append(c.Effects, result.Compared{Name: e.Name, Type: e.Type, Scale: e.Scale, Estimates: t.row(e.Name)})
	}
	c.Effect = strings.TrimSuffix(c.Effects[0].Name, " (plain)")
	c.Estimates = c.Effects[0].Estimates
	return c, nil
}

func newData(ctx context.Context, f *fit.Fit) (*data, error) {
	d := &data{Dataset: f.Loaded, Analysis: f.Analysis, Kernels: f.Kernels, problem: f.Problem, main: frame.New(f.Problem.System.Columns(), 0)}
	return d, f.Problem.EachShard(ctx, func(_ int, shard *frame.Frame) error {
		d.main.Append(shard)
		return nil
	})
}

// fuse gives bdf's two estimates from one set of draws. The whole result is by the closed form, if there is one.
func fuse(ctx context.Context, f *fit.Fit) (*fit.Answer, estimates, error) {
	t := estimates{}
	exact, err := f.By(gformula.ClosedForm).Run(ctx)
	if invalid.Is(err) { // any fault but the lack of a closed form will come again
		simulated, err := f.By(gformula.Simulation).Run(ctx)
		if err != nil {
			return nil, nil, err
		}
		t.setPosteriors(Simulation, simulated.Effects)
		t.setUndefined(ClosedForm, simulated.Plan, "there is no closed form for these models")
		return simulated, t, nil
	}
	if err != nil {
		return nil, nil, err
	}
	simulated, err := f.By(gformula.Simulation).Estimate(ctx)
	if err != nil {
		return nil, nil, err
	}
	t.setPosteriors(Simulation, simulated.Effects)
	t.setPosteriors(ClosedForm, exact.Effects)
	return exact, t, nil
}

// addLinear adds the estimators that have sandwich errors. Under a design, the naive one is among them.
func (d *data) addLinear(ctx context.Context, t estimates, plan *estimand.Plan) error {
	external, err := d.external(ctx, plan)
	if err := t.setLinear(External, plan, external, err); err != nil {
		return err
	}
	for _, method := range []string{Naive, Calibrated} {
		t.setUndefined(method, plan, "the effect has no meaning without an unmeasured variable")
	}
	plan = plan.Measurable()
	if plan == nil {
		return nil
	}

	p, err := d.naiveProblem()
	var naive, calibrated []inference.Linear
	if err == nil {
		naive, err = d.linearNaive(ctx, p, plan)
	}
	if err := t.setLinear(Naive, plan, naive, err); err != nil {
		return err
	}
	if err == nil {
		calibrated, err = d.calibrated(ctx, p, plan, naive)
	}
	return t.setLinear(Calibrated, plan, calibrated, err)
}

// addBootstrapped gives the naive estimates their percentile intervals, and adds the corrections of a direct effect.
func (d *data) addBootstrapped(ctx context.Context, t estimates, plan *estimand.Plan, direct bool, key random.Key) error {
	plan = plan.Measurable()
	if plan == nil {
		return nil
	}
	// Otherwise the naive estimate keeps its sandwich errors.
	resampleNaive := d.System.Design == nil && d.System.Spec.Gaps == nil && d.System.Spec.Validation == nil
	d = d.completeRows()
	var methods []frequentist
	add := func(method string, effect int, base *naive, err error, formula biasFormula) {
		m := frequentist{Estimate: t.reset(plan.Effects[effect].Name, method), naive: base, effect: effect}
		m.Rows = int64(d.main.Total())
		if formula != nil && d.Cohort != nil {
			m.ExternalRows = int64(d.Cohort.Total())
		}
		if err == nil && formula != nil {
			m.bias, m.Warnings, err = d.correction(plan, method, formula)
		}
		if err != nil {
			m.Undefined = err.Error()
			return
		}
		methods = append(methods, m)
	}

	full, err := d.newNaive(plan, false)
	if resampleNaive {
		for effect := range plan.Effects {
			add(Naive, effect, full, err, nil)
		}
	}
	if direct && plan.Effects[0].Type == directEffect { // else its mediator is unmeasured
		add(Interaction, 0, full, err, (*corrector).interaction)
		if d.hasInteraction(plan.Contrast) {
			full, err = d.newNaive(plan, true)
		}
		add(DeltaGamma, 0, full, err, (*corrector).deltaGamma)
	}
	return bootstrap(ctx, d.main, key, methods, d.problem.Progress)
}
