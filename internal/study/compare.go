package study

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
)

// Methods lists the estimators of a Comparison, in order.
var Methods = []string{"naive", "dg", "ix", "bdf-sim", "bdf-cf"}

// Comparison is the rNDE, as a difference, by each of Methods.
type Comparison struct {
	Effect    string          `json:"effect"`
	Contrast  result.Contrast `json:"contrast"`
	Estimates []Estimate      `json:"estimates"`
	Warnings  result.Warnings `json:"warnings"`
}

// Estimate is one method's answer, with its 95% interval.
type Estimate struct {
	Method   string        `json:"method"`
	Estimate result.Number `json:"estimate"`
	Lower    result.Number `json:"lower"`
	Upper    result.Number `json:"upper"`
	// Undefined says why there are no figures, and Warnings why not to trust them.
	Undefined string   `json:"undefined,omitempty"`
	Warnings  []string `json:"warnings,omitempty"`
}

func (e *Estimate) set(i result.Interval) {
	e.Estimate, e.Lower, e.Upper = result.Number(i.Mean), result.Number(i.Lower), result.Number(i.Upper)
}

func (e *Estimate) setFromResamples(estimate float64, resampled []float64) {
	e.Estimate = result.Number(estimate)
	if resampled = slices.DeleteFunc(resampled, math.IsNaN); len(resampled) < resamples {
		e.Warnings = append(e.Warnings, fmt.Sprintf("%d of %d resamples were separated, and are left out of the interval.", resamples-len(resampled), resamples))
	}
	if len(resampled) >= resamples/2 {
		i := diagnostics.Describe(resampled)
		e.Lower, e.Upper = result.Number(i.Lower), result.Number(i.Upper)
	}
}

// OnlyDirectEffect replaces an analysis's effects by the one that Compare estimates.
func OnlyDirectEffect(a *analysis.Analysis) {
	a.Effects = []analysis.Effect{{Name: "rNDE", Type: "rNDE", Scale: analysis.Difference, Place: a.Place()}}
}

// Compare runs every method on data that was loaded after OnlyDirectEffect.
func (d *Data) Compare(ctx context.Context, settings inference.Settings, progress inference.Progress) (*Comparison, error) {
	p, err := d.problem(settings)
	if err != nil {
		return nil, err
	}
	p.Progress = progress
	fit, err := sample(ctx, p)
	if err != nil {
		return nil, err
	}
	c, plan, sums, err := d.compare(ctx, fit)
	if err != nil {
		return nil, err
	}
	r, err := d.summarize(ctx, fit, plan, sums)
	if err != nil {
		return nil, err
	}
	c.Warnings = append(result.Warnings{}, slices.Concat(d.Warnings, r.Warnings)...)
	return c, nil
}

// compare also returns the plan and sums of the better method that BDF could use.
func (d *Data) compare(ctx context.Context, fit *sampled) (c *Comparison, plan *estimand.Plan, sums [][]float64, err error) {
	c = &Comparison{Effect: "rNDE"}
	for _, method := range Methods {
		nan := result.Number(math.NaN())
		c.Estimates = append(c.Estimates, Estimate{Method: method, Estimate: nan, Lower: nan, Upper: nan})
	}
	for k, method := range []string{gformula.Simulation, gformula.ClosedForm} {
		tried, err := estimand.New(d.Analysis, d.System, d.Ranges)
		if err != nil {
			return nil, nil, nil, err
		}
		if len(tried.Effects) > 1 {
			return nil, nil, nil, d.Analysis.Outcome.Errorf("the comparison is of one probability; choose it, as in outcome: {name: %s, event: LEVEL}", d.Analysis.Outcome.Value)
		}
		e := &c.Estimates[3+k]
		switch own, err := fit.evaluate(ctx, tried, method); {
		case invalid.Is(err) && method == gformula.ClosedForm:
			e.Undefined = "there is no closed form for these models"
		case err != nil:
			return nil, nil, nil, err
		default:
			plan, sums = tried, own
			e.set(fit.firstEffect(plan, sums))
		}
	}
	c.Contrast = plan.Contrast
	return c, plan, sums, d.addFrequentists(ctx, plan, c.Estimates[:3], random.Seed(fit.Settings.Seed).For("bootstrap"))
}

func (d *Data) addFrequentists(ctx context.Context, plan *estimand.Plan, estimates []Estimate, key random.Key) error {
	main := frame.New(d.System.Measured, 0)
	for _, shard := range d.Shards {
		main.Append(shard)
	}
	full, fullErr := d.newNaive(plan, main, false)
	additive, additiveErr, interacts := full, fullErr, d.hasInteraction(plan.Contrast)
	if interacts {
		additive, additiveErr = d.newNaive(plan, main, true)
	}
	methods := []frequentist{{Estimate: &estimates[0], naive: full}, {Estimate: &estimates[1], naive: additive}, {Estimate: &estimates[2], naive: full}}
	errs := []error{fullErr, additiveErr, fullErr}
	for k, bias := range []func(*corrector) ([]float64, error){1: (*corrector).deltaGamma, 2: (*corrector).interaction} {
		if bias == nil || errs[k] != nil {
			continue
		}
		var c *corrector
		if c, errs[k] = d.newCorrector(plan, main); errs[k] == nil {
			methods[k].bias, errs[k] = bias(c)
			estimates[k].Warnings = slices.Concat(d.brokenAssumptions(plan.Contrast, Methods[k], interacts), c.notes)
		}
	}
	for k, err := range errs {
		if err != nil {
			estimates[k].Undefined, estimates[k].Warnings = err.Error(), nil
		}
	}
	return bootstrap(ctx, main, key, slices.DeleteFunc(methods, func(m frequentist) bool { return m.Undefined != "" }))
}

func (d *Data) hasInteraction(c result.Contrast) bool {
	return slices.ContainsFunc(d.Analysis.Models, func(m analysis.Model) bool {
		return slices.ContainsFunc(m.Formula.Terms, func(t formula.Term) bool { return joins(m.Formula, t, c.Exposure, c.Mediators) })
	})
}

func (d *Data) brokenAssumptions(c result.Contrast, method string, interacts bool) (broken []string) {
	u, outcome := c.Unmeasured[0], d.Analysis.Models[d.Analysis.Model(c.Outcome)]
	if d.Analysis.Causes(c.Exposure, u) {
		broken = append(broken, fmt.Sprintf("It assumes that %s does not cause %s, and in this analysis it does.", c.Exposure, u))
	}
	if d.Analysis.Causes(u, c.Exposure) {
		broken = append(broken, fmt.Sprintf("It assumes that %s confounds only the mediator and the outcome, and here it causes %s too.", u, c.Exposure))
	}
	if method == "dg" && interacts {
		broken = append(broken, "It assumes no exposure–mediator interaction, and the analysis has one.")
	}
	modified := slices.ContainsFunc(outcome.Formula.Terms, func(t formula.Term) bool { return joins(outcome.Formula, t, u, []string{c.Exposure}) })
	if method == "dg" && (!family.Named(outcome.Family).LinearMean || modified) {
		broken = append(broken, fmt.Sprintf("It assumes that %s makes the same difference at each exposure, which this model of %s does not allow.", u, c.Outcome))
	}
	return broken
}
