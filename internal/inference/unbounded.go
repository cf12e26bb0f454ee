package inference

import (
	"context"
	"math"

	"github.com/bdfusion/bdf/internal/estimand"
)

// A figure has reached its limit if a nudge moves it by less than this share of itself.
const atLimit = 1e-4

// HasLimit reports whether a figure at a search's end is an estimate, given its value at the nudged θ.
func HasLimit(atEnd, nudged float64) bool { return math.Abs(nudged-atEnd) <= atLimit*math.Abs(atEnd) }

// UnboundedEffects names those that differ between the θ of a search and its Nudged, which may be nil.
func (p *Problem) UnboundedEffects(ctx context.Context, plan *estimand.Plan, theta, nudged []float64) (names []string, _ error) {
	if nudged == nil {
		return nil, nil
	}
	before, err := p.PlugIn(ctx, plan.Query, theta)
	if err != nil {
		return nil, err
	}
	after, err := p.PlugIn(ctx, plan.Query, nudged)
	if err != nil {
		return nil, err
	}
	for i := range plan.Effects {
		if e := &plan.Effects[i]; !HasLimit(plan.Value(e, before), plan.Value(e, after)) {
			names = append(names, e.Name)
		}
	}
	return names, nil
}
