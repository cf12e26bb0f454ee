package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
)

// errCancelled is the cause with which a run is cancelled on purpose.
var errCancelled = errors.New("the run was cancelled")

// job is one attempt to move a stored run on.
type job struct {
	*coordinator
	run *store.Run
	// files is nil if the analysis's files cannot be reached from here.
	files    dataset.Files
	progress inference.Progress
	// pace, if set, is called before each round, and may hold it up.
	pace func()
	// sampled is set once there may be draws worth keeping.
	sampled bool
}

// complete takes the run to its end, and records how it went.
func (j *job) complete(ctx context.Context) (*Result, error) {
	answer, err := j.advance(ctx)
	if err != nil {
		return nil, j.conclude(ctx, err)
	}
	return answer, nil
}

// advance works on the run until it is done, or something stops it.
func (j *job) advance(ctx context.Context) (answer *Result, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := j.run.SetStatus(store.Status{State: store.Running}); err != nil {
		return nil, err
	}
	err = inference.Protect(func() (err error) {
		answer, err = j.fit(ctx)
		return err
	})
	return answer, err
}

// conclude records why the run stopped short, if it did, and returns that.
func (j *job) conclude(ctx context.Context, err error) error {
	status := store.Status{State: store.Interrupted}
	switch {
	case err == nil:
		return nil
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
	return err
}

// advise adds the way forward to an error that is not the input's fault.
func (j *job) advise(err error) error {
	if err == nil || invalid.Is(err) {
		return err
	}
	return fmt.Errorf("%w\nThe work so far is saved. To continue: bdf resume %s --store %s", err, j.run.ID, j.store)
}

// original returns the analysis that the run was begun with.
func (j *job) original() (*analysis.Analysis, error) {
	return analysisfile.Parse(j.run.Request.File, []byte(j.run.Request.Analysis))
}

func (j *job) request(a *analysis.Analysis, settings inference.Settings) fit.Request {
	return fit.Request{
		Analysis: a, Settings: settings, Kernels: j.kernels, Files: j.files,
		Record: j.run, Run: j.run.ID, Pool: j.pool, Progress: j.progress, Logger: j.Logger,
		Budget: budget.New(j.maxRunMemory),
	}
}

func (j *job) fit(ctx context.Context) (*Result, error) {
	a, err := j.original()
	if err != nil {
		return nil, err
	}
	f, err := fit.Open(ctx, j.request(a, j.run.Request.Settings))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	answer, err := j.runFit(ctx, f)
	j.sampled = f.BeganSampling()
	if err != nil {
		return nil, err
	}
	return answer.Result, j.run.Finish(answer.Result, answer.Draws)
}

// newEffects evaluates another analysis's effects on the run's draws and shards.
func (j *job) newEffects(ctx context.Context, a *analysis.Analysis, override Settings) (*Result, error) {
	original, err := j.original()
	if err != nil {
		return nil, err
	}
	settings := j.run.Request.Settings
	chosen, err := Settings{
		Seed:   cmp.Or(override.Seed, &settings.Seed),
		Method: cmp.Or(override.Method, a.Settings.Method, settings.Method),
	}.resolve(original)
	if err != nil {
		return nil, err
	}
	settings.Seed, settings.Method = chosen.Seed, chosen.Method

	f, err := fit.OpenStored(ctx, j.request(a, settings), original)
	if errors.Is(err, fit.ErrUnsampled) {
		return nil, j.run.Unfinished()
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	answer, err := j.runFit(ctx, f)
	if err != nil {
		return nil, err
	}
	answer.EffectDraws = answer.Draws
	return answer.Result, nil
}

func (j *job) runFit(ctx context.Context, f *fit.Fit) (*fit.Answer, error) {
	if j.pace != nil {
		f.Problem.Workers = pacedWorkers{Workers: f.Problem.Workers, pace: j.pace}
	}
	return f.Run(ctx)
}
