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
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

// pulledFar is in prior standard deviations. If the prior is right, fewer than
// 3 in 1,000 posterior means move so far.
const pulledFar = 3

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
		mean = append(mean, p.Mean)
		if pull := (p.Mean - p.PriorMean) / p.PriorSD; p.Bias && math.Abs(pull) > pulledFar {
			warnings.Add("prior_conflict", "The main table pulled %s from its prior of %.3g to %.3g, by %.1f prior standard deviations. It has little to say of a confounder that it lacks, so this usually means that the confounder is absorbing a misspecified model, or that the populations differ. Add the interactions or curves that the main table supports.",
				s.System.Parameters[i], p.PriorMean, p.Mean, math.Abs(pull))
		}
	}
	if err := s.addNaive(ctx, mean, r.Effects); err != nil {
		return err
	}
	if err := s.addRobust(ctx, mean, r.Effects, &warnings); err != nil {
		return err
	}
	fit := s.newFit()
	r.Checks, err = s.BeforeSampling(ctx, &warnings, fit.add)
	if err != nil {
		return err
	}
	r.Checks.Fit, err = fit.finish(ctx, mean, &warnings)
	r.Warnings = warnings
	return err
}

// BeforeSampling makes the checks that need no draws. It also calls visit with each shard.
func (s Subject) BeforeSampling(ctx context.Context, warnings *result.Warnings, visit func(*frame.Frame)) (c result.Checks, err error) {
	c.Transportability, err = s.Transportability(ctx, warnings)
	if err != nil {
		return c, err
	}
	c.TwoStage, err = s.twoStage(ctx, warnings)
	if err != nil {
		return c, err
	}
	overlap := s.newOverlap()
	err = s.EachShard(ctx, func(_ int, shard *frame.Frame) error {
		overlap.add(shard)
		visit(shard)
		return nil
	})
	c.Overlap = overlap.finish(warnings)
	c.Fit = []result.Calibration{}
	return c, err
}

// addNaive drops the confounders' terms by holding their coefficients at zero,
// so the same workers and the same g-formula serve.
func (s Subject) addNaive(ctx context.Context, mean []float64, effects []result.Effect) error {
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
	for i := range effects {
		e := &s.Plan.Effects[i]
		if e.NeedsUnmeasured {
			continue
		}
		if x := s.Plan.Value(e, sums); !math.IsNaN(x) && !math.IsInf(x, 0) {
			effects[i].Naive = &x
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
