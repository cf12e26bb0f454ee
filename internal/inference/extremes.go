package inference

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
)

// Under a log link the far tail of a simulated variable can give most of a mean, or make it
// infinite. So each effect is set beside what it would be if the variable stayed within its
// observed range. A simulation seldom reaches that tail, so it is summed where that is affordable.

const (
	// The tail is warned of if it gives this share of an effect, and moves it by over a standard deviation.
	extremeShare = 0.25
	// Values that a rule sets are the analyst's choice, and are warned of at this share alone.
	extrapolatedShare = 0.1
	// affordableTail bounds the terms of such a sum, over all the patterns.
	affordableTail = 3e8
)

func clampedQuery(q gformula.Query, bounds gformula.Bounds) gformula.Query {
	q.Means = slices.Clone(q.Means)
	for i := range q.Means {
		q.Means[i].Clamp = &bounds
	}
	return q
}

// warnOfExtremes takes the trial's sums of the plan's own query.
func (p *Problem) warnOfExtremes(ctx context.Context, plan *estimand.Plan, theta []float64, sums [][]float64, try trial) error {
	for _, bounds := range plan.Ranges {
		clamped, err := try(clampedQuery(plan.Query, bounds))
		if err != nil {
			return err
		}
		t := tail{plan: plan, bounds: bounds, whole: sums, clamped: clamped, spread: clamped}
		if err := p.sumTail(ctx, &t, theta); err != nil {
			return err
		}
		t.warn()
	}
	return nil
}

// tail has a query's sums with and without a variable's extremes. spread shows the posterior's.
type tail struct {
	plan                   *estimand.Plan
	bounds                 gformula.Bounds
	whole, clamped, spread [][]float64
}

// sumTail replaces simulated sums by exact ones at θ, on a grid twice as long as holds all the probability.
func (p *Problem) sumTail(ctx context.Context, t *tail, theta []float64) error {
	outcome := p.System.Model(t.plan.Contrast.Outcome)
	if t.bounds.Set || t.plan.Query.Method == gformula.ClosedForm || outcome.Levels() != nil || outcome.Survival != nil {
		return nil // there is no tail, the sums are exact already, or the outcome is bounded
	}
	for size := 4 * leastGrid; 2*size <= gformula.MaxGrid; size *= 2 {
		short, ok := p.summedOver(t.plan.Query, size)
		long, longOK := p.summedOver(t.plan.Query, 2*size)
		if !ok || !longOK {
			return nil
		}
		clamped, err := p.PlugIn(ctx, clampedQuery(short, t.bounds), theta)
		if err != nil {
			return err
		}
		if floats.HasNaN(clamped) {
			continue
		}
		clamped, err = p.PlugIn(ctx, clampedQuery(long, t.bounds), theta)
		whole, wholeErr := p.PlugIn(ctx, long, theta)
		if err == nil && wholeErr == nil && isFinite(floats.Sum(whole)) {
			t.whole, t.clamped = [][]float64{whole}, [][]float64{clamped}
		}
		return cmp.Or(err, wholeErr)
	}
	return nil
}

// summedOver returns a query in closed form on a grid. ok is false if that is not affordable.
func (p *Problem) summedOver(q gformula.Query, size int) (_ gformula.Query, ok bool) {
	q.Method = gformula.ClosedForm
	q.Means = slices.Clone(q.Means)
	for i := range q.Means {
		q.Means[i].Grid, q.Means[i].Nodes = size, plugInNodes
		shape, err := gformula.Describe(p.System, q.Means[i])
		if err != nil || shape.Obstacle != "" || shape.Terms > min(gformula.MaxTerms, affordableTail/float64(p.Patterns)) {
			return q, false
		}
	}
	return q, true
}

// gap compares an effect with and without the extremes: as a share of the effect, and in standard deviations.
func (t tail) gap(e *estimand.Effect) (share, deviations float64) {
	value := func(s []float64) float64 { return t.plan.Value(e, s) }
	// These are medians, since a simulation's first may have no mean.
	whole, clamped := diagnostics.Median(each(t.whole, value)), diagnostics.Median(each(t.clamped, value))
	null, gap := result.Effect{Scale: e.Scale}.Null(), math.Abs(whole-clamped)
	if e.IsProportion() || gap < 1e-12 {
		return 0, 0
	}
	return gap / max(math.Abs(whole-null), math.Abs(clamped-null)), gap / stat.StdDev(each(t.spread, value), nil)
}

func (t tail) mean(sums [][]float64, e *estimand.Effect, mean int) float64 {
	return diagnostics.Median(each(sums, func(s []float64) float64 { return t.plan.Query.Value(s, e.Group, mean) }))
}

func (t tail) warn() {
	var names []string
	var worst *estimand.Effect
	severity, most := result.Caution, 0.0
	for i := range t.plan.Effects {
		e := &t.plan.Effects[i]
		share, deviations := t.gap(e)
		if !(share > extremeShare && deviations > 1 || t.bounds.Set && share > extrapolatedShare) {
			continue
		}
		names = append(names, e.Name)
		if deviations > most {
			worst, most = e, deviations
		}
		if share > 2*extremeShare && deviations > 2 {
			severity = result.Critical
		}
	}
	if worst == nil {
		return
	}
	if t.bounds.Set {
		t.plan.Warnings.Add("extrapolation", "Much of %s comes from setting %s beyond its range in the main table, %.4g to %.4g, which is an extrapolation of the model. To stay within it, put the rule inside pmin(pmax(…, %.4[3]g), %.4[4]g).",
			invalid.List(names), t.bounds.Variable, t.bounds.Min, t.bounds.Max)
		return
	}
	change := func(mean int) float64 { return math.Abs(t.mean(t.whole, worst, mean) - t.mean(t.clamped, worst, mean)) }
	world := slices.MaxFunc(worst.Means, func(a, b int) int { return cmp.Compare(change(a), change(b)) })
	whole, clamped := t.mean(t.whole, worst, world), t.mean(t.clamped, worst, world)
	size := fmt.Sprintf("about %.3g", whole)
	if math.Abs(whole) > 100*math.Abs(clamped) {
		size = "infinite, or nearly so"
	}
	lead := fmt.Sprintf("Much of %s comes", invalid.List(names))
	if severity == result.Critical {
		lead = fmt.Sprintf("DO NOT REPORT %s. Most of that comes", invalid.List(names))
	}
	t.plan.Warnings.AddAs(severity, "beyond_observed",
		"%s from simulated values of %s beyond any in the main table, where it runs from %.4g to %.4g. The worst is under {%s}: the mean outcome is %s, and would be %.3g within that range. Give %[2]s a term that grows more slowly, such as log(%[2]s + 1) if it is never negative.",
		lead, t.bounds.Variable, t.bounds.Min, t.bounds.Max, t.plan.Worlds[world], size, clamped)
}
