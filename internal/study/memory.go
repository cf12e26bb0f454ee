// Package study holds the work that stores nothing and runs in this process:
// rehearsing an analysis, the comparators and their bootstrap, sweeps over bias
// parameters, and the paper's simulation study.
package study

import (
	"context"
	"math"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/checks"
	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/diagnostics"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/vec"
)

// Data is an analysis with its tables in memory.
type Data struct {
	*dataset.Dataset
	Analysis *analysis.Analysis
	Shards   []*frame.Frame
	Kernels  *vec.Kernels
	size     Size
}

// Size is that of the main table as it is held.
type Size struct {
	Patterns int64 `json:"patterns"`
	Shards   int   `json:"shards"`
	Bytes    int64 `json:"bytes"`
}

// Load reads an analysis's files.
func Load(ctx context.Context, a *analysis.Analysis, options dataset.Options) (*Data, error) {
	return load(ctx, a, options, math.MaxInt64)
}

// load keeps no shards if they take more than most bytes.
func load(ctx context.Context, a *analysis.Analysis, options dataset.Options, most int64) (_ *Data, err error) {
	if err := a.CheckEffects(); err != nil {
		return nil, err
	}
	d := &Data{Analysis: a, Kernels: options.Kernels}
	options.Begin = func() error {
		d.Shards, d.size = nil, Size{}
		return nil
	}
	options.Shard = func(shard *frame.Frame) error {
		d.size = Size{d.size.Patterns + int64(shard.Len()), d.size.Shards + 1, d.size.Bytes + frame.EncodedSize(len(shard.Columns), shard.Len())}
		kept := frame.New(len(shard.Columns), 0)
		kept.Append(shard)
		if d.Shards = append(d.Shards, kept); d.size.Bytes > most {
			d.Shards = nil
		}
		return nil
	}
	d.Dataset, err = dataset.Load(ctx, a, options)
	return d, err
}

// problem returns the analysis on the embedded worker.
func (d *Data) problem(settings inference.Settings) (*inference.Problem, error) {
	p := &inference.Problem{System: d.System, Prior: d.Prior, Settings: settings, Kernels: d.Kernels, Shards: len(d.Shards), Lockstep: len(d.Shards) > 1}
	spec := compute.Spec{Model: d.System.Spec}
	for _, shard := range d.Shards {
		p.Rows, p.Patterns, spec.ShardRows = p.Rows+int64(shard.Total()), p.Patterns+int64(shard.Len()), append(spec.ShardRows, shard.Total())
	}
	job, err := compute.NewJob(spec, d.Kernels)
	for i := 0; err == nil && i < len(d.Shards); i++ {
		err = job.Put(i, d.Shards[i])
	}
	p.Workers = inference.NewLocal(job, p.Shards)
	return p, err
}

// sampled is a problem with its draws.
type sampled struct {
	*inference.Problem
	geometry *posterior.Geometry
	draws    inference.Memory
}

func sample(ctx context.Context, p *inference.Problem) (*sampled, error) {
	geometry, err := p.FindGeometry(ctx)
	if err != nil {
		return nil, err
	}
	s := &sampled{p, geometry, make(inference.Memory, p.Settings.Chains)}
	return s, p.Sample(ctx, geometry, s.draws)
}

// evaluate runs the g-formula by a method, which it records in the plan.
func (s *sampled) evaluate(ctx context.Context, plan *estimand.Plan, method string) ([][]float64, error) {
	s.Settings.Method = method
	if err := s.ChooseMethod(ctx, s.geometry, plan); err != nil {
		return nil, err
	}
	return s.Evaluate(ctx, plan, s.draws)
}

// firstEffect is the interval of the plan's first effect.
func (s *sampled) firstEffect(plan *estimand.Plan, sums [][]float64) result.Interval {
	return diagnostics.Describe(inference.EffectDraws(plan, sums)[0])
}

func (d *Data) subject(fit *sampled, plan *estimand.Plan) checks.Subject {
	return checks.Subject{
		Problem: fit.Problem, Geometry: fit.geometry, Plan: plan, Ranges: d.Ranges, Spans: d.Spans,
		EachShard: func(_ context.Context, visit func(int, *frame.Frame) error) (err error) {
			for i := 0; i < len(d.Shards) && err == nil; i++ {
				err = visit(i, d.Shards[i])
			}
			return err
		},
	}
}

// summarize gives the result that `bdf fit` would, but for what describes its run.
func (d *Data) summarize(ctx context.Context, fit *sampled, plan *estimand.Plan, sums [][]float64) (*result.Result, error) {
	r, err := fit.Summarize(fit.geometry, plan, fit.draws, sums)
	if err != nil {
		return nil, err
	}
	return r, d.subject(fit, plan).Run(ctx, r)
}
