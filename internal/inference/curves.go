package inference

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
)

// A curve has curveSteps times, and comes from about curveDraws evenly spaced draws.
// Together they cost about twice what one effect does.
const (
	curveSteps = 20
	curveDraws = 400
	// curveSubgroups bounds the subgroups that have curves.
	curveSubgroups = 6
)

// EqualSteps divides the time up to a horizon, and leaves out 0.
func EqualSteps(horizon float64, steps int) []float64 {
	times := make([]float64, steps)
	for k := range times {
		times[k] = horizon * float64(k+1) / float64(steps)
	}
	times[steps-1] = horizon
	return times
}

// Curves gives the outcome's risk over time in the two worlds of the first effect,
// in each of its subgroups. It returns nil if the outcome is no time to an event.
func (p *Problem) Curves(ctx context.Context, g *posterior.Geometry, plan *estimand.Plan, journal Journal) ([]result.Curve, error) {
	if plan.Horizon() == 0 {
		return nil, nil
	}
	arms, times := plan.Effects[0].Means[:2], EqualSteps(plan.Horizon(), curveSteps)
	q := &gformula.Query{Method: plan.Query.Method}
	for _, mean := range arms {
		q.Means = append(q.Means, plan.Query.Means[mean].RiskCurve(times)...)
	}
	var subgroups []string
	for _, e := range plan.Effects {
		if slices.Equal(e.Means[:2], arms) && !e.ComparesSubgroups() && !slices.Contains(subgroups, e.Subgroup) && len(subgroups) < curveSubgroups {
			subgroups = append(subgroups, e.Subgroup)
			q.Groups = append(q.Groups, plan.Query.Groups[e.Group])
			q.Among = append(q.Among, plan.Query.Among[e.Group])
		}
	}
	sums, err := p.thinnedSums(ctx, g, q, journal)
	if err != nil || slices.ContainsFunc(sums, func(s []float64) bool { return !isDefined(q, s) }) {
		return nil, err
	}

	var curves []result.Curve
	for group, subgroup := range subgroups {
		for arm, mean := range arms {
			curve := result.Curve{World: plan.Worlds[mean], Subgroup: subgroup, Times: times}
			for k := range times {
				risk := diagnostics.Describe(each(sums, func(s []float64) float64 { return q.Value(s, group, arm*curveSteps+k) }))
				curve.Mean = append(curve.Mean, risk.Mean)
				curve.Lower = append(curve.Lower, risk.Lower)
				curve.Upper = append(curve.Upper, risk.Upper)
			}
			curves = append(curves, curve)
		}
	}
	return curves, nil
}

// isDefined is false if a mean is not a number, as when a resample misses a small subgroup.
func isDefined(q *gformula.Query, sums []float64) bool {
	for group := range q.Groups {
		if q.Weight(sums, group) == 0 {
			return false
		}
	}
	return !floats.HasNaN(sums)
}

// thinnedSums is Evaluate for about curveDraws of the draws.
func (p *Problem) thinnedSums(ctx context.Context, g *posterior.Geometry, q *gformula.Query, journal Journal) ([][]float64, error) {
	size := len(p.System.Parameters)
	every := max(1, p.Settings.Chains*p.Settings.Draws/curveDraws)
	var thetas []float64
	for chain := range p.Settings.Chains {
		draws, err := journal.Draws(chain)
		if err != nil {
			return nil, err
		}
		for stretch := range slices.Chunk(draws, every*(size+Statistics)) {
			thetas = append(thetas, stretch[:size]...)
		}
	}
	sample, err := p.chooseSample(ctx, g, *q, q.Values)
	if err != nil {
		return nil, err
	}
	return p.drawnSums(ctx, q, sample, g.Origin, thetas, random.Seed(p.Settings.Seed).For("curves"))
}
