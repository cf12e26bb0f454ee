package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/checks"
	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/version"
)

// errCancelled is the cause with which a run is cancelled on purpose.
var errCancelled = errors.New("the run was cancelled")

// job is one attempt to move a run on. Each stage is skipped if the run file
// already has its outcome, so a resume is the same code as a first attempt.
type job struct {
	*coordinator
	run *store.Run
	// files is nil if the analysis's files cannot be reached from here.
	files    dataset.Files
	progress inference.Progress
	started  time.Time

	manifest *store.Manifest
	problem  *inference.Problem
	plan     *estimand.Plan
	timing   result.Timing
	// sampled is set once there may be draws worth keeping.
	sampled bool
}

// complete takes the run to its end, and records how it went.
func (j *job) complete(ctx context.Context) (answer *Result, err error) {
	if err = ctx.Err(); err == nil {
		err = j.run.SetStatus(store.Status{State: store.Running})
	}
	if err == nil {
		err = inference.Protect(func() (err error) {
			answer, err = j.fit(ctx)
			return err
		})
	}
	status := store.Status{State: store.Interrupted}
	switch {
	case err == nil:
		return answer, nil
	case errors.Is(context.Cause(ctx), errCancelled):
		status.State, err = store.Cancelled, errCancelled
	case ctx.Err() != nil && !errors.Is(err, store.ErrWrite):
		err = fmt.Errorf("the run was stopped (%w)", context.Cause(ctx))
	case invalid.Is(err):
		status.State = store.Failed
	}
	status.Error = err.Error()
	if !errors.Is(err, store.ErrDamaged) {
		_ = j.run.SetStatus(status) // if the disk refuses, the run still reads as interrupted
	}
	return nil, err
}

// advise adds the way forward to an error that is not the input's fault.
func (j *job) advise(err error) error {
	if err == nil || invalid.Is(err) {
		return err
	}
	return fmt.Errorf("%w\nThe work so far is saved. To continue: bdf resume %s --store %s", err, j.run.ID, j.store)
}

func (j *job) fit(ctx context.Context) (*Result, error) {
	a, err := analysisfile.Parse(j.run.Request.File, []byte(j.run.Request.Analysis))
	if err != nil {
		return nil, err
	}
	if j.manifest, err = j.run.Manifest(); err == nil && j.manifest == nil {
		err = j.load(ctx, a)
	}
	if err != nil {
		return nil, err
	}
	release, err := j.prepare(ctx, a, j.run.Request.Settings)
	if err != nil {
		return nil, err
	}
	defer release()

	sampling := time.Now()
	geometry, err := j.geometry(ctx)
	if err != nil {
		return nil, err
	}
	choosing := time.Now()
	if err := j.problem.ChooseMethod(ctx, geometry, j.plan); err != nil {
		return nil, err
	}
	j.timing.Effects, j.sampled = time.Since(choosing).Seconds(), true
	journal := j.run.Journal(len(j.problem.System.Parameters))
	if err := j.problem.Sample(ctx, geometry, journal); err != nil {
		return nil, err
	}
	j.timing.Sampling = time.Since(sampling).Seconds() - j.timing.Effects

	answer, sums, err := j.evaluate(ctx, a, geometry, journal)
	if err != nil {
		return nil, err
	}
	return answer, j.run.Finish(answer, inference.EffectDraws(j.plan, sums))
}

// load reads the analysis's files, and writes the shards and the manifest.
func (j *job) load(ctx context.Context, a *analysis.Analysis) error {
	if j.files == nil {
		return errors.New("the run's tables were never loaded, and only its coordinator can find them; start that again")
	}
	if j.progress != nil {
		j.progress(inference.PhaseLoad, 0, 0)
	}
	var shards []store.Shard
	d, err := dataset.Load(ctx, a, dataset.Options{
		Files: j.files, Kernels: j.kernels,
		Begin: func() error {
			shards = nil
			return j.run.ResetShards()
		},
		Shard: func(frame *frame.Frame) error {
			shard, err := j.run.PutShard(frame)
			shards = append(shards, shard)
			return err
		},
	})
	if err != nil {
		return err
	}
	manifest := &store.Manifest{
		Model: d.System.Spec, Prior: d.Prior, Ranges: d.Ranges, Spans: d.Spans, Shards: shards,
		Files: d.Files, Tables: d.Tables, Sources: d.Sources, Warnings: d.Warnings,
	}
	if err = j.run.SetManifest(manifest); err == nil {
		j.manifest = manifest
	}
	return err
}

// prepare plans the effects and places the shards. release frees them.
func (j *job) prepare(ctx context.Context, a *analysis.Analysis, settings inference.Settings) (release func(), err error) {
	system, err := model.Compile(j.manifest.Model)
	if err != nil {
		return nil, err
	}
	if err := a.CheckEffects(); err != nil {
		return nil, err
	}
	if j.plan, err = estimand.New(a, system, j.manifest.Ranges); err != nil {
		return nil, err
	}

	p := &inference.Problem{System: system, Prior: j.manifest.Prior, Settings: settings, Kernels: j.kernels, Shards: len(j.manifest.Shards), Progress: j.progress}
	spec := compute.Spec{Model: j.manifest.Model}
	for _, shard := range j.manifest.Shards {
		p.Rows, p.Patterns, spec.ShardRows = p.Rows+int64(shard.Rows), p.Patterns+int64(shard.Patterns), append(spec.ShardRows, shard.Rows)
	}
	if err := p.Check(j.plan, a.Place()); err != nil {
		return nil, err
	}
	j.problem = p
	release, err = j.placeShards(ctx, spec)
	j.timing.Load = time.Since(j.started).Seconds()
	return release, err
}

func (j *job) placeShards(ctx context.Context, spec compute.Spec) (release func(), err error) {
	p := j.problem
	if len(j.Workers) > 0 && (j.Placement == "workers" || p.Shards > 1) {
		remote, err := j.newPool(ctx, spec)
		if err != nil {
			return nil, err
		}
		p.Workers, p.Lockstep = remote, true
		return remote.close, nil
	}
	if len(j.Workers) > 0 {
		j.Logger.Info("the table is so small that a gradient costs less than a round trip, so the workers are not used; --placement workers insists", "run", j.run.ID, "patterns", p.Patterns)
	}

	embedded, err := compute.NewJob(spec, j.kernels)
	if err != nil {
		return nil, err
	}
	if err := j.eachShard(ctx, embedded.Put); err != nil {
		return nil, err
	}
	p.Workers, p.Lockstep = inference.NewLocal(embedded, p.Shards), p.Shards > 1
	return func() {}, nil
}

// eachShard reads the shards from the store, one at a time.
func (j *job) eachShard(ctx context.Context, visit func(index int, shard *frame.Frame) error) error {
	for index, file := range j.manifest.Shards {
		data, err := j.run.Shard(file)
		if err != nil {
			return err
		}
		shard, err := frame.Decode(data)
		if err != nil {
			return err
		}
		if err := cmp.Or(visit(index, shard), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) geometry(ctx context.Context) (*posterior.Geometry, error) {
	g, err := j.run.Geometry()
	if g != nil || err != nil {
		return g, err
	}
	if g, err = j.problem.FindGeometry(ctx); invalid.Is(err) && !errors.Is(err, store.ErrDamaged) {
		return nil, invalid.Place{File: j.run.Request.File}.Errorf("%w", err)
	} else if err != nil {
		return nil, err
	}
	return g, j.run.SetGeometry(g)
}

// evaluate runs the g-formula on the stored draws, and summarises everything.
func (j *job) evaluate(ctx context.Context, a *analysis.Analysis, g *posterior.Geometry, journal inference.Journal) (*Result, [][]float64, error) {
	start := time.Now()
	sums, err := j.problem.Evaluate(ctx, j.plan, journal)
	if err != nil {
		return nil, nil, err
	}
	j.timing.Effects += time.Since(start).Seconds()
	r, err := j.problem.Summarize(g, j.plan, journal, sums)
	if err != nil {
		return nil, nil, err
	}
	start = time.Now()
	subject := checks.Subject{Problem: j.problem, Geometry: g, Plan: j.plan, Ranges: j.manifest.Ranges, Spans: j.manifest.Spans, EachShard: j.eachShard}
	if err := subject.Run(ctx, r); err != nil {
		return nil, nil, err
	}
	j.timing.Checks = time.Since(start).Seconds()
	r.Run, r.Version, r.Tables, r.Priors = j.run.ID, version.String(), j.manifest.Tables, j.manifest.Sources
	r.Warnings = append([]result.Warning{}, slices.Concat([]result.Warning(j.manifest.Warnings), r.Warnings)...) // never null in JSON
	r.Provenance = result.Provenance{File: a.File, Analysis: a.Text, Files: j.manifest.Files}
	if warmup := j.problem.Settings.Warmup; warmup != nuts.AutoWarmup {
		r.Provenance.Warmup = &warmup
	}
	r.Timing = j.timing
	r.Timing.Total = time.Since(j.started).Seconds()
	return r, sums, nil
}
