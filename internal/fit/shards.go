package fit

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
)

// Pool is some remote workers.
type Pool interface {
	// Wants reports whether a table is worth sending to them.
	Wants(Shards) bool
	// Place sends it. release frees it there.
	Place(context.Context, Shards) (workers inference.Workers, release func(), err error)
}

// Shards is a main table, as a Pool sees it.
type Shards struct {
	// Run names the fit in logs.
	Run      string
	Spec     compute.Spec
	Patterns int64
	// Sizes has each shard's length in bytes.
	Sizes []int64
	// Read returns a shard's bytes. The buffer is nil, or what it gave before, which it may reuse. It is safe for concurrent use.
	Read func(index int, buffer []byte) ([]byte, error)
}

// load takes the manifest from the Record, or else reads the analysis's files into it.
func (f *Fit) load(ctx context.Context) (err error) {
	f.Manifest, err = f.Record.Manifest()
	if f.Manifest != nil || err != nil {
		return err
	}
	if f.Files == nil {
		return errors.New("the run's tables were never loaded, and only its coordinator can find them; start that again")
	}
	progress := func(int64, int64) {}
	if f.Progress != nil {
		progress = func(done, total int64) { f.Progress(inference.PhaseLoad, done, total) }
	}
	progress(0, 0)

	var listing sync.Mutex
	var shards []Shard
	d, err := dataset.Load(ctx, f.Analysis, dataset.Options{
		Files: f.Files, Kernels: f.Kernels, Budget: f.Budget, Progress: progress,
		Begin: func() error {
			shards = nil
			return f.Record.ResetShards()
		},
		Shard: func(index int, rows *frame.Frame) error {
			shard, err := f.Record.PutShard(rows)
			listing.Lock()
			defer listing.Unlock()
			for len(shards) <= index {
				shards = append(shards, Shard{})
			}
			shards[index] = shard
			return err
		},
	})
	if err != nil {
		return err
	}
	f.Loaded = d
	f.Manifest = &Manifest{
		Model: d.System.Spec, Prior: d.Prior, Ranges: d.Ranges, Spans: d.Spans, Shards: shards,
		Files: d.Files, Tables: d.Tables, Sources: d.Sources, Warnings: d.Warnings,
	}
	return f.Record.SetManifest(f.Manifest)
}

func (f *Fit) shards() Shards {
	s := Shards{
		Run: f.Request.Run, Spec: compute.Spec{Model: f.Manifest.Model}, Patterns: f.Problem.Patterns,
		Read: func(index int, buffer []byte) ([]byte, error) {
			return f.Record.Shard(f.Manifest.Shards[index], buffer)
		},
	}
	if design := s.Spec.Model.Design; design != nil { // workers have no use for a list that may be long
		s.Spec.Model.Design = new(*design)
		s.Spec.Model.Design.Sizes = nil
	}
	for _, shard := range f.Manifest.Shards {
		s.Spec.ShardRows = append(s.Spec.ShardRows, shard.Rows)
		s.Sizes = append(s.Sizes, frame.EncodedSize(f.Problem.System.Columns(), shard.Patterns))
	}
	return s
}

// placeShards gives the problem its workers: the pool's, or one in this process.
func (f *Fit) placeShards(ctx context.Context) error {
	defer func() { f.loadSeconds = time.Since(f.started).Seconds() }()
	shards, p := f.shards(), f.Problem
	remote := f.Pool != nil && f.Pool.Wants(shards)
	if err := f.takeMemory(!remote); err != nil {
		return err
	}
	if remote {
		workers, release, err := f.Pool.Place(ctx, shards)
		if err != nil {
			return err
		}
		f.release = release
		p.Workers = f.budgeted(workers)
		p.Lockstep = true
		return nil
	}

	embedded, err := compute.NewJob(shards.Spec, f.Kernels)
	if err != nil {
		return err
	}
	p.Workers = f.budgeted(inference.NewLocal(embedded, p.Shards))
	p.Lockstep = p.Shards > 1
	held, err := f.readShards(ctx)
	if err != nil {
		return err
	}
	p.EachShard = func(ctx context.Context, visit func(int, *frame.Frame) error) error {
		return visitShards(ctx, len(held), func(index int) (*frame.Frame, error) { return held[index], nil }, visit)
	}
	return p.EachShard(ctx, embedded.Put)
}

// readShards reads them all into memory, on every core. An error is that of the first that has one.
func (f *Fit) readShards(ctx context.Context) ([]*frame.Frame, error) {
	shards := make([]*frame.Frame, len(f.Manifest.Shards))
	errs := make([]error, len(shards))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for index := range shards {
		group.Go(func() error {
			if ctx.Err() == nil {
				shards[index], errs[index] = f.readShard(index)
			}
			return ctx.Err()
		})
	}
	cancelled := group.Wait()
	return shards, cmp.Or(cmp.Or(errs...), cancelled)
}

func (f *Fit) readShard(index int) (*frame.Frame, error) {
	data, err := f.Record.Shard(f.Manifest.Shards[index], nil)
	if err != nil {
		return nil, err
	}
	return frame.Decode(data)
}

// eachShard passes over the main table, reading one shard at a time. visit must not change it.
func (f *Fit) eachShard(ctx context.Context, visit func(index int, shard *frame.Frame) error) error {
	return visitShards(ctx, len(f.Manifest.Shards), f.readShard, visit)
}

func visitShards(ctx context.Context, count int, read func(int) (*frame.Frame, error), visit func(int, *frame.Frame) error) error {
	for index := range count {
		shard, err := read(index)
		if err != nil {
			return err
		}
		if err := cmp.Or(visit(index, shard), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}
