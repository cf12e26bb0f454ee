package study

import (
	"context"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
)

const (
	// A larger table is only read, since a rehearsal must say what memory a run needs without needing it.
	maxRehearsedBytes = 2 << 30
	// A process needs baseBytes, and as much as windowBytes more to count rows.
	// The collector lets memory grow to twice what is in use, and draws are held three ways.
	baseBytes, windowBytes   = 50 << 20, 100 << 20
	garbageFactor, drawForms = 2, 3
)

// Rehearsal is all that can be said of an analysis without sampling.
type Rehearsal struct {
	Contrast result.Contrast `json:"contrast"`
	Files    []result.File   `json:"files"`
	Tables   []ReadTable     `json:"tables"`
	Models   []ModelTerms    `json:"models"`
	Priors   []result.Prior  `json:"priors"`
	Effects  []string        `json:"effects"`
	Size
	// Memory is an upper estimate, in bytes, for `bdf fit` with no workers.
	Memory int64 `json:"memory"`
	// Method and Checks are empty for a table too large to rehearse.
	Method   string          `json:"method,omitempty"`
	Checks   result.Checks   `json:"checks,omitzero"`
	Warnings result.Warnings `json:"warnings"`
}

// ReadTable says how a table was read.
type ReadTable struct {
	result.Table
	Columns []dataset.Column `json:"columns"`
}

// ModelTerms is a model with its parameters.
type ModelTerms struct {
	model.Regression
	Unmeasured bool   `json:"unmeasured"`
	Terms      []Term `json:"terms"`
}

// Term is a parameter's prior. Where a source gave it, the mean is the external
// estimate, and SE its standard error. SD is after inflation.
type Term struct {
	Name string        `json:"name"`
	Bias bool          `json:"bias"`
	Mean float64       `json:"prior_mean"`
	SE   result.Number `json:"external_se"`
	SD   float64       `json:"prior_sd"`
}

// Rehearse does what a fit would, up to the first draw.
func Rehearse(ctx context.Context, a *analysis.Analysis, options dataset.Options, settings inference.Settings, progress inference.Progress) (*Rehearsal, error) {
	d, err := load(ctx, a, options, maxRehearsedBytes)
	if err != nil {
		return nil, err
	}
	plan, err := estimand.New(a, d.System, d.Ranges)
	if err != nil {
		return nil, err
	}
	p, err := d.problem(settings)
	if err != nil {
		return nil, err
	}
	if err := p.Check(plan, a.Place()); err != nil {
		return nil, err
	}
	r := &Rehearsal{
		Contrast: plan.Contrast, Files: d.Files, Models: d.terms(), Priors: d.Sources, Size: d.size,
		Memory:   baseBytes + min(windowBytes, 4*d.size.Bytes) + garbageFactor*(d.size.Bytes+drawForms*8*p.StoredValues(plan)),
		Warnings: append(result.Warnings{}, slices.Concat(d.Warnings, plan.Warnings)...),
	}
	for i, t := range d.Tables {
		r.Tables = append(r.Tables, ReadTable{t, d.Columns[i]})
	}
	for _, e := range plan.Effects {
		r.Effects = append(r.Effects, e.Name)
	}
	if d.Shards == nil {
		r.Warnings.Add("not_rehearsed", "The main table is too large to hold here, so its mode was not found, and transportability and overlap were not checked.")
		return r, nil
	}

	p.Progress = progress
	geometry, err := p.FindGeometry(ctx)
	if err != nil {
		return nil, err
	}
	if err := p.ChooseMethod(ctx, geometry, plan); err != nil {
		return nil, err
	}
	r.Method = plan.Query.Method
	r.Checks, err = d.subject(&sampled{Problem: p, geometry: geometry}, plan).BeforeSampling(ctx, &r.Warnings, func(*frame.Frame) {})
	return r, err
}

func (d *Data) terms() (models []ModelTerms) {
	means, sds := d.Prior.Marginals()
	for _, m := range d.System.Models {
		own, block := ModelTerms{Regression: m.Regression, Unmeasured: m.Unmeasured()}, d.Prior.Blocks[m.Index]
		for i, p := range m.Parameters() {
			se := math.Sqrt(block.Covariance[i][i])
			if slices.Contains(block.Weak, i) {
				se = math.NaN()
			}
			own.Terms = append(own.Terms, Term{p.String(), p.Bias, means[m.First+i], result.Number(se), sds[m.First+i]})
		}
		models = append(models, own)
	}
	return models
}
