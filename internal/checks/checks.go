// Package checks tells an analyst when not to trust an answer: when the two
// tables disagree, when they do not overlap, or when the models miss the data.
// It also gives the naive estimates, which show how much the confounder mattered,
// and the robust ones, which show whether a joint fit can be believed.
package checks

import (
	"context"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// Subject is a fitted analysis.
type Subject struct {
	*inference.Problem
	Geometry *posterior.Geometry
	Plan     *estimand.Plan
	Ranges   []model.Range
	Spans    []prior.Span
}

// Run adds the naive estimates, the checks and their warnings to a result.
func (s Subject) Run(ctx context.Context, r *result.Result) (err error) {
	warnings := result.Warnings(r.Warnings)
	var mean []float64
	for i, p := range r.Parameters {
		mean = append(mean, s.System.Parameters[i].MeanInTheta(p.Mean, p.SD))
	}
	if err := s.addNaive(ctx, mean, r); err != nil {
		return err
	}
	if err := s.addRobust(ctx, mean, r.Effects, &warnings); err != nil {
		return err
	}
	warnOfPriorConflict(r.Parameters, &warnings)
	r.Checks, err = s.BeforeSampling(ctx, &warnings)
	if err == nil {
		err = s.runPasses(ctx, mean, s.passesAt(mean), &r.Checks, &warnings)
	}
	r.Warnings = warnings
	return err
}

// pass is a check that reads the main table, through the workers.
type pass interface {
	// parts lists what it needs of the rows. They have their answers when finish is called.
	parts() []tally.Part
	finish(ctx context.Context, checks *result.Checks, warnings *result.Warnings) error
}

// runPasses makes some checks at θ, with one tally for all.
func (s Subject) runPasses(ctx context.Context, theta []float64, passes []pass, checks *result.Checks, warnings *result.Warnings) error {
	var parts []tally.Part
	for _, p := range passes {
		parts = append(parts, p.parts()...)
	}
	if err := s.Tally(ctx, s.Geometry.Nodes, theta, parts...); err != nil {
		return err
	}
	for _, p := range passes {
		if err := p.finish(ctx, checks, warnings); err != nil {
			return err
		}
	}
	return nil
}

// passesAt lists the checks of the models' fit at θ.
func (s Subject) passesAt(theta []float64) []pass {
	if s.causes() == nil {
		return []pass{s.newFit(theta)}
	}
	return []pass{s.newFit(theta), s.newIncidence(theta), s.newProportionality(theta)}
}

// BeforeSampling makes the checks that need no draws.
func (s Subject) BeforeSampling(ctx context.Context, warnings *result.Warnings) (c result.Checks, err error) {
	c.Transportability, err = s.Transportability(ctx, warnings)
	if err != nil {
		return c, err
	}
	c.TwoStage, err = s.twoStage(ctx, warnings)
	if err != nil {
		return c, err
	}
	passes, err := s.passesBeforeSampling()
	if err != nil {
		return c, err
	}
	c.Fit = []result.Calibration{}
	err = s.runPasses(ctx, s.Geometry.Origin, passes, &c, warnings)
	return c, err
}

// passesBeforeSampling lists the checks that read the main table and need no draws.
func (s Subject) passesBeforeSampling() ([]pass, error) {
	passes := []pass{derived{Subject: s}, s.newOverlap(), s.newCells()}
	if outcome := s.System.Model(s.Plan.Contrast.Outcome); outcome.Traits.Binary && !outcome.Unmeasured() {
		passes = append(passes, s.newSeparation(outcome))
	}
	if splits := s.splits(); splits != nil {
		passes = append(passes, modification{Subject: s, splits: splits})
	}
	if s.causes() != nil {
		passes = append(passes, s.newFollowUp())
	}
	if slices.ContainsFunc(s.System.Models, (*model.Model).MayEndEarly) {
		passes = append(passes, &visits{})
	}
	if s.System.Spec.Gaps != nil {
		passes = append(passes, s.newFilling())
	}
	if s.Geometry.Cut != nil && s.System.Design.Clustered() {
		passes = append(passes, collapsed{s})
	}
	if s.Robust {
		return passes, nil
	}
	variance, err := s.newVariance()
	return append(passes, variance), err
}

// addNaive drops the confounders' terms by holding their coefficients at zero,
// so the same workers and the same g-formula serve.
func (s Subject) addNaive(ctx context.Context, mean []float64, r *result.Result) error {
	if s.System.Measured == len(s.System.Variables) {
		return nil
	}
	start := slices.Clone(mean)
	for _, m := range s.System.Models {
		if slices.ContainsFunc(m.Offsets, func(e *model.Expr) bool { return s.System.AnyUnmeasured(e.Reads) }) {
			return nil // an offset has no coefficient to hold
		}
		for i, p := range m.Parameters() {
			if p.Bias && !m.Unmeasured() {
				start[m.First+i] = 0
			}
		}
	}
	fit, err := s.GivenBias(ctx, s.Geometry, start)
	if err != nil {
		return unlessInvalid(err)
	}
	sums, err := s.PlugIn(ctx, s.Plan.Query, fit.Theta)
	if err != nil {
		return err
	}
	unbounded, err := s.UnboundedEffects(ctx, s.Plan, fit.Theta, fit.Nudged)
	if err != nil {
		return err
	}
	for i, h := range s.Plan.Hazards {
		if fit.Nudged == nil || inference.HasLimit(h.Value(fit.Theta), h.Value(fit.Nudged)) {
			r.Hazards[i].Naive = new(h.Value(fit.Theta))
		}
	}
	for i := range r.Effects {
		e := &s.Plan.Effects[i]
		if e.NeedsUnmeasured || slices.Contains(unbounded, e.Name) {
			continue
		}
		if x := s.Plan.Value(e, sums); !math.IsNaN(x) && !math.IsInf(x, 0) {
			r.Effects[i].Naive = &x
		}
	}
	return nil
}

// unlessInvalid lets a check be left out where its own fit is impossible, since
// that is no reason to withhold the result.
func unlessInvalid(err error) error {
	if invalid.Is(err) {
		return nil
	}
	return err
}

// treatments lists the measured variables that the effects set, and then the mediators.
func (s Subject) treatments() []int {
	var names []string
	for _, mean := range s.Plan.Query.Means {
		for _, rule := range mean.World.Rules {
			names = append(names, rule.Variable)
		}
	}
	var variables []int
	for _, name := range append(names, s.Plan.Contrast.Mediators...) {
		if v := s.System.Variable(name); v < s.System.Measured && !slices.Contains(variables, v) {
			variables = append(variables, v)
		}
	}
	return variables
}
