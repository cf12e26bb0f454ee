// Package coordinator runs analyses. It splits the main table into shards,
// places them on workers, runs the chains, stores their draws, and has the
// effects evaluated. With no workers named, one in this process serves.
//
// One seed gives one answer, bit for bit, on any number of workers or threads,
// after a worker is lost, and after a resume.
package coordinator

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/pool"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/transport"
	"github.com/bdfusion/bdf/internal/vec"
	"github.com/bdfusion/bdf/internal/version"
)

// Result is the answer to an analysis. Its JSON is what `bdf fit --json` prints.
type Result = result.Result

// Settings override an analysis file's sampler settings. A nil or empty field overrides nothing.
type Settings struct {
	Seed                  *uint64
	Chains, Warmup, Draws *int
	// Method is auto, cf or sim.
	Method string
	// Sampler is nuts, batch or auto.
	Sampler string
}

// Options says where runs are kept and computed. None of it affects a result's numbers.
type Options struct {
	// Store is the folder of run files.
	Store string
	// Run, if set, is the id that Fit gives its run. If the store has that run
	// already, with the same analysis, settings and tables, Fit resumes it.
	Run string

	// Workers lists addresses as HOST:PORT, or as dns:///NAME:PORT for every
	// address that the name has from time to time.
	Workers []string
	// Placement is "workers" to use them always. Otherwise it is "auto" or
	// empty, and a table of one shard is computed in this process.
	Placement string
	// WorkerTimeout is how long a worker may be silent before its shards move.
	// WorkerWait is how long a run waits for workers when those that it has
	// cannot hold its shards. Zero means 10 and 30 seconds.
	WorkerTimeout, WorkerWait time.Duration

	// TLS is a folder with tls.crt, tls.key and ca.crt. Without it, only
	// loopback addresses are allowed, unless Insecure is set.
	TLS      string
	Insecure bool

	// Logger may be nil.
	Logger *slog.Logger
	// Progress, if set, is called often and from several goroutines. The phase
	// is load, mode, warmup, sampling, effects or checks, and total is 0 if unknown.
	Progress func(phase string, done, total int64)
}

// coordinator is Options, checked and completed.
type coordinator struct {
	Options
	store    store.Store
	security transport.Security
	kernels  *vec.Kernels
	pool     *pool.Pool
	// maxRunMemory is 0, for no limit, unless the runs are a service's.
	maxRunMemory int64
}

func newCoordinator(o Options) (*coordinator, error) {
	if o.Store == "" {
		return nil, invalid.Errorf("there is no store; give --store a folder")
	}
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	security := transport.Security{TLS: o.TLS, Insecure: o.Insecure}
	workers, err := pool.New(pool.Options{
		Workers: o.Workers, Placement: o.Placement, Timeout: o.WorkerTimeout, Wait: o.WorkerWait, Security: security, Logger: o.Logger,
	})
	if err != nil {
		return nil, err
	}
	kernels, err := vec.Selected()
	if err != nil {
		return nil, invalid.Errorf("%w", err)
	}
	return &coordinator{Options: o, store: store.Store(o.Store), security: security, kernels: kernels, pool: workers}, nil
}

func (s Settings) resolve(a *analysis.Analysis) (inference.Settings, error) {
	return inference.Resolve(analysis.Settings(s), a.Settings)
}

func newRequest(a *analysis.Analysis, settings Settings) (store.Request, error) {
	resolved, err := settings.resolve(a)
	if err == nil {
		err = a.CheckEffects()
	}
	return store.Request{Created: time.Now().UTC(), Release: version.String(), File: a.File, Analysis: a.Text, Settings: resolved}, err
}

// Fit runs the analysis in a file. If ctx ends or the run otherwise stops
// short, the error says how to resume it. Bad input leaves no run behind.
func Fit(ctx context.Context, analysisFile string, settings Settings, options Options) (*Result, error) {
	c, err := newCoordinator(options)
	if err != nil {
		return nil, err
	}
	a, err := analysisfile.Read(analysisFile)
	if err != nil {
		return nil, err
	}
	request, err := newRequest(a, settings)
	if err != nil {
		return nil, err
	}
	request.Folder, err = filepath.Abs(filepath.Dir(analysisFile))
	if err != nil {
		return nil, err
	}
	if options.Run != "" {
		request.Digests, err = digestsOf(ctx, a, regularFiles{dataset.In(filepath.Dir(analysisFile))})
		if err != nil {
			return nil, err
		}
		err = c.checkNamedRun(request)
		if err == nil {
			c.Logger.Info("the run exists, so it is resumed with the rows that it has stored", "run", options.Run)
			return Resume(ctx, options.Run, options)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
	}
	run, err := c.store.Create(cmp.Or(options.Run, store.NewID()), request)
	if err != nil {
		return nil, err
	}

	j := &job{coordinator: c, run: run, files: dataset.In(filepath.Dir(analysisFile)), progress: c.Progress}
	answer, err := j.complete(ctx)
	if invalid.Is(err) && !j.sampled {
		return nil, errors.Join(err, run.Discard())
	}
	return answer, errors.Join(j.advise(err), run.Close())
}

// checkNamedRun fails unless the store has the run that the options name, begun with a request like this one.
func (c *coordinator) checkNamedRun(request store.Request) error {
	differs, err := store.With(c.store, c.Run, func(run *store.Run) (string, error) { return difference(run, request) })
	if err != nil || differs == "" {
		return err
	}
	return invalid.Errorf("the run %s has %s; give --run a new name, delete that run, or use `bdf resume %[1]s` for the result that it was begun for", c.Run, differs)
}

// Resume finishes a run that stopped short, or returns the result of one that
// is done. name is its id in the store, or the path of its file.
func Resume(ctx context.Context, name string, options Options) (*Result, error) {
	c, err := newCoordinator(options)
	if err != nil {
		return nil, err
	}
	var id string
	c.store, id = c.store.Locate(name)
	if entry, err := c.store.Describe(id); err == nil && entry.State == store.Done {
		return store.With(c.store, id, (*store.Run).Result)
	}
	run, err := c.store.Open(id)
	if err != nil {
		return nil, err
	}
	j := &job{coordinator: c, run: run, progress: c.Progress}
	if run.Request.Folder != "" {
		j.files = dataset.In(run.Request.Folder)
	}
	answer, err := j.complete(ctx)
	return answer, errors.Join(j.advise(err), run.Close())
}

// Effects evaluates the effects of an analysis file on a finished run's draws.
// The analysis must have the run's models. Of the settings, only the seed and
// the method apply, and both default to the run's. The run is not changed.
func Effects(ctx context.Context, name, analysisFile string, settings Settings, options Options) (*Result, error) {
	c, err := newCoordinator(options)
	if err != nil {
		return nil, err
	}
	a, err := analysisfile.Read(analysisFile)
	if err != nil {
		return nil, err
	}
	var id string
	c.store, id = c.store.Locate(name)
	return store.With(c.store, id, func(run *store.Run) (*Result, error) {
		return (&job{coordinator: c, run: run, progress: c.Progress}).newEffects(ctx, a, settings)
	})
}
