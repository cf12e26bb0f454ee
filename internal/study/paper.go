package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/vec"
)

// Sizes lists the paper's sizes of main table. The external one has a tenth as many rows.
var Sizes = []int64{1500, 5000, 10_000}

// confounding is the log odds ratio of U in the main population.
const confounding = 1.5

// Design says which of the paper's study to run.
type Design struct {
	Replicates int
	Seed       uint64
	Sizes      []int64
	// Borrow and Inflation are as in an analysis. Zero is the usual inflation.
	Borrow    string
	Inflation float64
}

// Condition is one population and pair of sizes.
type Condition struct {
	// Transportable is false where U has no effects in the external population.
	Transportable   bool  `json:"transportable"`
	Interaction     bool  `json:"interaction"`
	ExposureInduced bool  `json:"exposure_induced"`
	N1              int64 `json:"n1"`
	N2              int64 `json:"n2"`
}

// Cell is one method's record under one Condition. Coverage is in percent.
type Cell struct {
	Condition
	Method   string        `json:"method"`
	Truth    float64       `json:"truth"`
	Coverage result.Number `json:"coverage"`
	Width    result.Number `json:"width"`
	Bias     result.Number `json:"bias"`
	// Estimates has one for each replicate in which the method was defined.
	Estimates []float64 `json:"-"`
}

// Alarms counts, in percent of a Condition's replicates, two things that are not about any one method.
type Alarms struct {
	Condition
	// Transportability is how often that warning was given.
	Transportability float64 `json:"transportability"`
	// Separated is how often the external table was, and so was fitted with Firth's penalty.
	Separated float64 `json:"separated"`
}

// Results is the outcome of a study.
type Results struct {
	Replicates int      `json:"replicates"`
	Seed       uint64   `json:"seed"`
	Cells      []Cell   `json:"cells"`
	Alarms     []Alarms `json:"alarms"`
}

type replicate struct {
	estimates         []Estimate
	warned, separated bool
}

// Run runs the study on every core. Each replicate's random numbers depend only
// on the seed, its condition and its index.
func (d Design) Run(ctx context.Context, kernels *vec.Kernels, progress inference.Progress) (*Results, error) {
	switch d.Sizes = slices.Compact(slices.Sorted(slices.Values(d.Sizes))); {
	case d.Replicates < 1 || d.Replicates > 100_000:
		return nil, invalid.Errorf("--replicates must be from 1 to 100000, not %d", d.Replicates)
	case len(d.Sizes) == 0 || len(d.Sizes) > 10 || d.Sizes[0] < 1000 || slices.Max(d.Sizes) > 1e9:
		return nil, invalid.Errorf("--sizes must list up to 10 numbers of rows, each from 1000 to 1000000000")
	case d.Borrow != analysis.BorrowAll && d.Borrow != analysis.BorrowConfounder:
		return nil, invalid.Errorf("--borrow cannot be %q; use all or confounder", d.Borrow)
	case d.Inflation != 0 && !(d.Inflation >= 1 && d.Inflation <= 1e9):
		return nil, invalid.Errorf("--inflation must be from 1 to 1e9")
	}
	var conditions []Condition
	for bits := range 8 {
		for _, n1 := range d.Sizes {
			conditions = append(conditions, Condition{ExposureInduced: bits&4 == 0, Transportable: bits&2 == 0, Interaction: bits&1 != 0, N1: n1, N2: n1 / 10})
		}
	}
	replicates := make([]replicate, len(conditions)*d.Replicates)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	var done atomic.Int64
	for i := 0; i < len(replicates) && ctx.Err() == nil; i++ {
		group.Go(func() error {
			return inference.Protect(func() (err error) {
				c := conditions[i/d.Replicates]
				replicates[i], err = d.replicate(ctx, c, random.Seed(d.Seed).For(fmt.Sprint(c)).At(i%d.Replicates), kernels)
				progress("fits", done.Add(1), int64(len(replicates)))
				return err
			})
		})
	}
	if err := group.Wait(); err != nil || done.Load() < int64(len(replicates)) {
		return nil, cmp.Or(err, context.Cause(ctx))
	}

	results := &Results{Replicates: d.Replicates, Seed: d.Seed}
	for i, c := range conditions {
		results.add(c, replicates[i*d.Replicates:(i+1)*d.Replicates])
	}
	return results, nil
}

func (c Condition) scenario(confounding float64) simulate.Scenario {
	return simulate.Scenario{Interaction: c.Interaction, ExposureInduced: c.ExposureInduced, Confounding: confounding}
}

func (r *Results) add(c Condition, replicates []replicate) {
	truth, alarms := c.scenario(confounding).DirectEffect(), Alarms{Condition: c}
	percent := func(holds func(replicate) bool) float64 {
		return 100 * float64(len(slices.DeleteFunc(slices.Clone(replicates), func(r replicate) bool { return !holds(r) }))) / float64(len(replicates))
	}
	alarms.Transportability, alarms.Separated = percent(func(r replicate) bool { return r.warned }), percent(func(r replicate) bool { return r.separated })
	r.Alarms = append(r.Alarms, alarms)
	for k, method := range Methods {
		cell := Cell{Condition: c, Method: method, Truth: truth}
		for _, one := range replicates {
			e := one.estimates[k]
			if math.IsNaN(float64(e.Estimate + e.Lower)) {
				continue
			}
			cell.Estimates, cell.Width, cell.Bias = append(cell.Estimates, float64(e.Estimate)), cell.Width+e.Upper-e.Lower, cell.Bias+e.Estimate-result.Number(truth)
			if float64(e.Lower) <= truth && truth <= float64(e.Upper) {
				cell.Coverage += 100
			}
		}
		n := result.Number(len(cell.Estimates))
		cell.Coverage, cell.Width, cell.Bias = cell.Coverage/n, cell.Width/n, cell.Bias/n
		r.Cells = append(r.Cells, cell)
	}
}

func (d Design) replicate(ctx context.Context, c Condition, key random.Key, kernels *vec.Kernels) (r replicate, err error) {
	population, cohort := simulate.Paper(c.scenario(confounding)), simulate.Paper(c.scenario(0))
	if c.Transportable {
		cohort = population
	}
	a, err := analysisfile.Parse("the study", []byte(population.Analysis))
	if err != nil {
		return r, err
	}
	OnlyDirectEffect(a)
	if source := &a.Priors[0]; d.Borrow == analysis.BorrowConfounder {
		source.Borrow, source.Inflation = d.Borrow, cmp.Or(d.Inflation, 1000)
	} else {
		source.Inflation = cmp.Or(d.Inflation, 1)
	}
	data, err := paperData(a, population.Frame(ctx, key.For("main"), c.N1, false), cohort.Frame(ctx, key.For("external"), c.N2, true), kernels)
	if err != nil {
		return r, err
	}
	p, err := data.problem(inference.Settings{Seed: uint64(key), Chains: 3, Warmup: nuts.AutoWarmup, Draws: 1000})
	if err != nil {
		return r, err
	}
	fit, err := sample(ctx, p)
	if err != nil {
		return r, err
	}
	comparison, plan, _, err := data.compare(ctx, fit)
	if err != nil {
		return r, err
	}
	var warnings result.Warnings
	_, err = data.subject(fit, plan).Transportability(ctx, &warnings)
	return replicate{comparison.Estimates, len(warnings) > 0, slices.ContainsFunc(data.Sources, func(s result.Prior) bool { return s.Firth })}, err
}

// paperData does what loading would, for tables with the columns z1, z2, a, u, m and y, less u in the main one.
func paperData(a *analysis.Analysis, main, external *frame.Frame, kernels *vec.Kernels) (*Data, error) {
	binary := []string{"0", "1"}
	variables := []model.Variable{{Name: "z1"}, {Name: "z2"}, {Name: "a"}, {Name: "m", Levels: binary}, {Name: "y", Levels: binary}, {Name: "u", Levels: binary}}
	cohort := &frame.Frame{Columns: append(slices.Delete(slices.Clone(external.Columns), 3, 4), external.Columns[3]), Counts: external.Counts}
	var regressions []model.Regression
	var offers []prior.Offer
	for _, m := range a.Models {
		r := model.Regression{Formula: m.Written, Family: m.Family, Link: m.Link}
		alone, err := model.Compile(model.Spec{Variables: variables, Models: []model.Regression{r}})
		if err != nil {
			return nil, err
		}
		fits, err := prior.FitTable(alone, cohort, "a simulated external table", analysis.Source{}, kernels)
		if invalid.Is(err) {
			fits, err = prior.FitTable(alone, cohort, "a simulated external table", analysis.Source{Firth: true}, kernels)
		}
		if err != nil {
			return nil, errors.Join(err, errors.New("use larger --sizes"))
		}
		regressions, offers = append(regressions, r), append(offers, prior.Offer{Fit: fits[0], Source: a.Priors[0]})
	}

	variables = slices.Clone(variables)
	variables[5].Unmeasured = true
	system, err := model.Compile(model.Spec{Variables: variables, Models: regressions})
	if err != nil {
		return nil, err
	}
	plan, err := prior.NewPlan(system, offers, make([]invalid.Place, len(regressions)))
	if err != nil {
		return nil, err
	}
	summary := plan.NewMainSummary(kernels)
	summary.Add(main)
	d := &dataset.Dataset{System: system, Cohort: cohort, Sources: plan.Sources, Ranges: slices.Repeat([]model.Range{{Max: 1, Values: []float64{0, 1}}}, system.Measured)}
	d.Prior, err = summary.Finish("a simulated main table")
	return &Data{Dataset: d, Analysis: a, Shards: []*frame.Frame{main}, Kernels: kernels}, err
}
