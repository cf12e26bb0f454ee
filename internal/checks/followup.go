package checks

import (
	"context"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// Nobody enters at time 0 exactly, and one arm's last exit comes a little before the
// other's. This share of the time up to the horizon may be unobserved in those ways.
const unobservedShare = 0.02

// causes lists the models that end the outcome's spell, or is nil if it is no time to an event.
func (s Subject) causes() []*model.Model {
	if outcome := s.System.Model(s.Plan.Contrast.Outcome); outcome.Survival != nil {
		return outcome.Causes()
	}
	return nil
}

// followUp finds the stretch of time in which anybody is observed, by exposure.
type followUp struct {
	Subject
	groups []group
	times  tally.FollowUp
}

func (s Subject) newFollowUp() *followUp {
	groups := s.groupsFor(s.causes()[0])
	return &followUp{Subject: s, groups: groups, times: tally.FollowUp{Spells: spellsOf(s.causes()[0], groups)}}
}

func (f *followUp) parts() []tally.Part { return []tally.Part{&f.times} }

func (f *followUp) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	horizon, written := f.Plan.Horizon(), f.causes()[0].Survival.Written
	if f.times.FirstEntry > unobservedShare*horizon {
		warnings.Add("before_follow_up", "The effects count time from 0, and nobody in the main table is observed before %.4g. Until then the hazard is an extrapolation. For those alive at that time, subtract it from %s, %s, the horizon and any breaks.",
			f.times.FirstEntry, written.Entry, written.Exit)
	}
	last, where := slices.Max(f.times.LastExits), ""
	if horizon <= last {
		for k, g := range f.groups {
			if f.compares(g) && f.times.LastExits[k] < min(last, (1-unobservedShare)*horizon) {
				last, where = f.times.LastExits[k], g.where()
			}
		}
	}
	if last < horizon {
		warnings.Add("horizon", "The horizon is %v, and follow-up in the main table ends at %.4g%s. Beyond that the effects are an extrapolation of the hazard. Use an earlier horizon, and check that it is in the units of %s.",
			horizon, last, where, written.Exit)
	}
	return nil
}

// compares reports whether some effect sets the exposure to a group's value.
func (f *followUp) compares(g group) bool {
	for _, mean := range f.Plan.Query.Means {
		for _, rule := range mean.World.Rules {
			if g.rule != nil && rule.Variable == g.rule.Variable && rule.Value == g.rule.Value {
				return true
			}
		}
	}
	return false
}
