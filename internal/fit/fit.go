// Package fit is the one sequence of a fit, which every command and RPC calls:
//
//	Open      load the tables, plan the effects, refuse what is too large, place the shards
//	Estimate  find the geometry, choose the g-formula's method, draw, evaluate, summarise
//	Run       Estimate, and then the checks
//
// Each stage's outcome goes to a Record, and a stage that the Record already has
// is skipped. A resume is therefore the same code as a first attempt.
package fit

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/checks"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
	"github.com/bdfusion/bdf/internal/version"
)

// Request says what to fit, and where.
type Request struct {
	Analysis *analysis.Analysis
	Settings inference.Settings
	Kernels  *vec.Kernels
	// Files is needed unless the Record has the tables already.
	Files dataset.Files
	// Record may be nil, for a fit that is kept only in memory. Run names a stored one.
	Record Record
	Run    string
	// Pool may be nil, to compute in this process.
	Pool Pool
	// Budget bounds the memory that the fit takes in this process. It may be nil.
	Budget *budget.Budget
	// Progress and Logger may be nil.
	Progress inference.Progress
	Logger   *slog.Logger
}

// Fit is an analysis with its tables loaded and its shards placed.
type Fit struct {
	Request
	Manifest *Manifest
	Problem  *inference.Problem
	// Loaded is nil if the tables came from the Record, and not from their files.
	Loaded *dataset.Dataset

	draws   Draws
	release func()
	// finished is set if the chains are known to be at their end, and sampling once they have begun.
	finished, sampling bool
	started            time.Time
	loadSeconds        float64
}

// Answer is a result, with what it was computed from.
type Answer struct {
	*result.Result
	Plan     *estimand.Plan
	Geometry *posterior.Geometry
	// Draws holds each effect's draws, chain after chain.
	Draws [][]float64
}

// Open takes a fit as far as its first gradient. Close frees its shards.
func Open(ctx context.Context, request Request) (*Fit, error) {
	f := newFit(request)
	if err := f.prepare(ctx); err != nil {
		return nil, err
	}
	return f, f.placeShards(ctx)
}

func newFit(request Request) *Fit {
	if request.Record == nil {
		request.Record = newMemory(request.Settings.Chains, math.MaxInt64)
	}
	return &Fit{Request: request, draws: request.Record, release: func() {}, started: time.Now()}
}

// Close frees the shards on any workers.
func (f *Fit) Close() { f.release() }

// prepare does all that needs no workers.
func (f *Fit) prepare(ctx context.Context) error {
	if err := f.Analysis.CheckEffects(); err != nil {
		return err
	}
	if err := f.load(ctx); err != nil {
		return err
	}
	system, err := model.Compile(f.Manifest.Model)
	if err != nil {
		return err
	}
	f.Problem = &inference.Problem{
		System: system, Prior: f.Manifest.Prior, Settings: f.Settings, Kernels: f.Kernels,
		Robust: f.Analysis.Robust(), Calibration: f.Analysis.Calibrate.Value,
		Shards: len(f.Manifest.Shards), EachShard: f.eachShard, Progress: f.Progress, Meter: &inference.Meter{},
	}
	for _, shard := range f.Manifest.Shards {
		f.Problem.Rows += int64(shard.Rows)
		f.Problem.Patterns += int64(shard.Patterns)
	}
	if f.Problem.Calibration == analysis.CalibrateAlways && !f.Problem.Prior.CanCalibrate() {
		return f.Analysis.Calibrate.Errorf("calibration needs one source that has every unmeasured variable and every model that they touch, as rows or as a prior file made with them marked `unmeasured`; give such a source, or remove `calibrate`")
	}
	plan, err := f.NewPlan()
	if err != nil {
		return err
	}
	return f.Problem.Check(plan, f.Analysis.Place())
}

// NewPlan returns the analysis's effects, with no method chosen.
func (f *Fit) NewPlan() (*estimand.Plan, error) {
	return estimand.New(f.Analysis, f.Problem.System, f.Manifest.Ranges)
}

// By returns the fit with another method for the g-formula. The two share their draws.
func (f *Fit) By(method string) *Fit {
	other := f.clone()
	other.Problem.Settings.Method = method
	return other
}

// Under returns the fit under another prior. It shares the shards, and keeps its own draws in memory.
func (f *Fit) Under(p *prior.Prior) *Fit {
	other := f.clone()
	other.Problem.Prior = p
	other.draws = newMemory(f.Settings.Chains, 0)
	other.finished = false
	return other
}

func (f *Fit) clone() *Fit {
	other := *f
	other.Problem = new(*f.Problem)
	other.Problem.Meter = &inference.Meter{}
	other.release = func() {}
	return &other
}

// BeganSampling reports whether the Record may have draws worth keeping.
func (f *Fit) BeganSampling() bool { return f.sampling }

// Run gives the whole result.
func (f *Fit) Run(ctx context.Context) (*Answer, error) {
	answer, err := f.Estimate(ctx)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	answer.Curves, err = f.Problem.Curves(ctx, answer.Geometry, answer.Plan, f.Journal())
	if err != nil && !invalid.Is(err) {
		return nil, err // the effects do not wait on a figure that is too large to compute
	}
	answer.Timing.Effects += time.Since(start).Seconds()

	start = time.Now()
	f.Problem.Begin(inference.PhaseChecks)
	if err := f.subject(answer.Geometry, answer.Plan).Run(ctx, answer.Result); err != nil {
		return nil, err
	}
	if err := f.refusal(); err != nil {
		return nil, err
	}
	answer.Timing.Checks = time.Since(start).Seconds()
	f.Problem.Meter.Take().AddTo(&answer.Diagnostics)
	f.describeRun(answer.Result)
	return answer, nil
}

// Estimate gives the posterior with the sampler's diagnostics, and makes no other check.
func (f *Fit) Estimate(ctx context.Context) (*Answer, error) {
	timing := result.Timing{Load: f.loadSeconds}
	geometry, plan, err := f.findGeometryAndMethod(ctx, &timing)
	if err != nil {
		return nil, err
	}
	journal := f.Journal()
	if !f.finished {
		if err := f.mentionBatch(ctx, geometry); err != nil {
			return nil, err
		}
		f.sampling = true
		start := time.Now()
		if err := f.Problem.Sample(ctx, geometry, journal); err != nil {
			return nil, err
		}
		timing.Sampling += time.Since(start).Seconds()
	}

	start := time.Now()
	sums, err := f.Problem.Evaluate(ctx, geometry, plan, journal)
	if err != nil {
		return nil, err
	}
	timing.Effects += time.Since(start).Seconds()
	summary, err := f.Problem.Summarize(geometry, plan, journal, sums)
	if err != nil {
		return nil, err
	}
	summary.Timing = timing
	f.Problem.Meter.Take().AddTo(&summary.Diagnostics)
	return &Answer{Result: summary, Plan: plan, Geometry: geometry, Draws: inference.EffectDraws(plan, sums)}, nil
}

// Journal returns the chains' draws of the parameters.
func (f *Fit) Journal() inference.Journal { return f.draws.Journal(len(f.Problem.System.Parameters)) }

// Preliminary is what can be known without sampling.
type Preliminary struct {
	Plan     *estimand.Plan
	Geometry *posterior.Geometry
	Checks   result.Checks
	// Warnings has those of the tables and the plan too.
	Warnings result.Warnings
}

// Check makes the checks that need no draws.
func (f *Fit) Check(ctx context.Context) (*Preliminary, error) {
	geometry, plan, err := f.findGeometryAndMethod(ctx, &result.Timing{})
	if err != nil {
		return nil, err
	}
	p := &Preliminary{Plan: plan, Geometry: geometry, Warnings: f.withTableWarnings(plan.Warnings)}
	f.Problem.Foresee(geometry, &p.Warnings)
	f.Problem.Begin(inference.PhaseChecks)
	p.Checks, err = f.subject(geometry, plan).BeforeSampling(ctx, &p.Warnings)
	return p, err
}

// findGeometryAndMethod adds the time that each took to timing.
func (f *Fit) findGeometryAndMethod(ctx context.Context, timing *result.Timing) (*posterior.Geometry, *estimand.Plan, error) {
	geometry, err := f.draws.Geometry()
	if err != nil {
		return nil, nil, err
	}
	stored := geometry != nil
	if !stored {
		start := time.Now()
		if geometry, err = f.findGeometry(ctx); err != nil {
			return nil, nil, err
		}
		timing.Sampling += time.Since(start).Seconds()
	}

	defer func(start time.Time) { timing.Effects += time.Since(start).Seconds() }(time.Now())
	plan, err := f.NewPlan()
	if err != nil {
		return nil, nil, err
	}
	err = f.Problem.ChooseMethod(ctx, geometry, plan)
	if err != nil || stored {
		f.Problem.Meter.Take() // the stored geometry has the rounds of choosing
		return geometry, plan, err
	}
	if geometry.Cut != nil { // whether it is calibrated depends on the effects
		if err := f.Problem.Calibrate(ctx, geometry, plan); err != nil {
			return nil, nil, err
		}
	}
	counts := f.Problem.Meter.Take()
	geometry.Rounds, geometry.Values = counts.Rounds, counts.Values
	return geometry, plan, f.draws.SetGeometry(geometry)
}

// findGeometry blames the analysis file for a posterior that cannot be found.
func (f *Fit) findGeometry(ctx context.Context) (*posterior.Geometry, error) {
	g, err := f.Problem.FindGeometry(ctx)
	if invalid.Is(err) && !errors.Is(err, ErrDamaged) {
		return nil, f.Analysis.Place().Errorf("%w", err)
	}
	return g, err
}

func (f *Fit) subject(geometry *posterior.Geometry, plan *estimand.Plan) checks.Subject {
	return checks.Subject{Problem: f.Problem, Geometry: geometry, Plan: plan, Ranges: f.Manifest.Ranges, Spans: f.Manifest.Spans}
}

// withTableWarnings adds the loader's warnings, and ranks them all.
func (f *Fit) withTableWarnings(others []result.Warning) result.Warnings {
	return slices.Concat(f.Manifest.Warnings, others).Ranked()
}

func (f *Fit) describeRun(r *result.Result) {
	r.Run = f.Request.Run
	r.Version = version.String()
	r.Tables = f.Manifest.Tables
	r.Priors = f.Manifest.Sources
	r.Warnings = f.withTableWarnings(r.Warnings)
	r.Provenance = result.Provenance{File: f.Analysis.File, Analysis: f.Analysis.Text, Files: f.Manifest.Files, Sampler: f.Settings.Sampler}
	if warmup := f.Settings.Warmup; warmup != nuts.AutoWarmup {
		r.Provenance.Warmup = &warmup
	}
	r.Timing.Total = time.Since(f.started).Seconds()
}
