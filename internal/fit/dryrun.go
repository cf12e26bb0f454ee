package fit

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

const (
	// A larger table is only read, since a dry run must say what memory a run needs without needing it.
	maxDryRunBytes = 2 << 30
	// A process needs baseBytes, and as much as windowBytes more to count rows.
	baseBytes   = 50 << 20
	windowBytes = 100 << 20
	// The collector lets memory grow to twice what is in use.
	garbageFactor = 2
	// Draws are held as stored, by parameter, and sorted.
	copiesOfDraws = 3
	// The searches and checks hold about this many square matrices of the parameters, counting the shards' answers.
	squareMatrices = 60
)

// DryRun does what a fit would, up to the first draw. It uses no Record.
func DryRun(ctx context.Context, request Request) (*result.DryRun, error) {
	record := newMemory(request.Settings.Chains, maxDryRunBytes)
	request.Record = record
	f := newFit(request)
	if err := f.prepare(ctx); err != nil {
		return nil, err
	}
	plan, err := f.NewPlan()
	if err != nil {
		return nil, err
	}
	r := f.describeInput(plan, record.bytes)
	if !record.holdsShards() {
		r.Warnings.AddAs(result.Note, "not_rehearsed", "The main table is too large to hold here, so its mode was not found, and transportability and overlap were not checked.")
		return r, nil
	}

	if err := f.placeShards(ctx); err != nil {
		return nil, err
	}
	defer f.Close()
	checked, err := f.Check(ctx)
	if err != nil {
		return nil, err
	}
	r.Contrast = checked.Plan.Contrast
	r.Method = checked.Plan.Query.Method
	r.Checks = checked.Checks
	r.Warnings = checked.Warnings
	r.Sampler, r.SamplerReason = f.Problem.Sampler(checked.Geometry)
	return r, f.forecastRun(ctx, checked, r)
}

// forecastRun adds what is left of a fit to the time that has gone on its first stages.
func (f *Fit) forecastRun(ctx context.Context, checked *Preliminary, r *result.DryRun) error {
	soFar, p, g := time.Since(f.started), f.Problem, checked.Geometry
	sampling, err := forecast(ctx, p.TypicalSampling(g))
	if err != nil {
		return err
	}
	rest, err := forecast(ctx, p.TypicalEffects(g, checked.Plan), p.TypicalChecks(g))
	r.Seconds = (soFar + sampling + rest).Seconds()
	if err != nil || !f.couldBatch(g) {
		return err
	}
	batch, err := forecast(ctx, p.TypicalBatch(g))
	r.BatchSaves = max(0, sampling-batch).Seconds()
	return err
}

func (f *Fit) describeInput(plan *estimand.Plan, shardBytes int64) *result.DryRun {
	drawBytes := copiesOfDraws * 8 * f.Problem.StoredValues(plan)
	size := int64(len(f.Problem.System.Parameters))
	r := &result.DryRun{
		Contrast: plan.Contrast, Files: f.Manifest.Files, Priors: f.Manifest.Sources,
		Inference: cmp.Or(f.Analysis.Inference.Value, result.JointInference),
		Size:      result.Size{Patterns: f.Problem.Patterns, Shards: f.Problem.Shards, Bytes: shardBytes},
		Memory:    baseBytes + min(windowBytes, 4*shardBytes) + garbageFactor*(shardBytes+drawBytes+squareMatrices*8*size*size),
		Warnings:  f.withTableWarnings(plan.Warnings),
	}
	for i, t := range f.Manifest.Tables {
		r.Tables = append(r.Tables, result.ReadTable{Table: t, Columns: f.Loaded.Columns[i], Guesses: f.Loaded.Guesses[i]})
	}
	for _, m := range f.Problem.System.Models {
		r.Models = append(r.Models, describeModel(m, f.Problem.Prior))
	}
	for _, e := range plan.Effects {
		r.Effects = append(r.Effects, e.Name)
	}
	return r
}

func describeModel(m *model.Model, p *prior.Prior) result.ModelTerms {
	described := result.ModelTerms{Model: result.Model{Formula: m.Formula, Family: m.Family, Link: m.Link, Unmeasured: m.Unmeasured()}}
	block := p.Blocks[m.Index]
	for i, parameter := range m.Parameters() {
		mean, se := parameter.ReportedNormal(block.Mean[i], math.Sqrt(block.Covariance[i][i]))
		term := result.Term{Name: parameter.String(), Bias: parameter.Bias, Mean: mean, SE: result.Number(se), SD: block.Inflation[i] * se}
		if slices.Contains(block.Weak, i) {
			term.SE = result.Undefined()
		}
		described.Terms = append(described.Terms, term)
	}
	return described
}
