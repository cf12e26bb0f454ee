// Package study runs the simulation study in Comment, Coull, Zigler and Valeri,
// "Bayesian data fusion for unmeasured confounding".
package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/comparator"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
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

// Run runs the study on every core. Each replicate's random numbers depend only
// on the seed, its condition and its index.
func (d Design) Run(ctx context.Context, kernels *vec.Kernels, progress inference.Progress) (*result.Study, error) {
	d.Sizes = slices.Compact(slices.Sorted(slices.Values(d.Sizes)))
	if err := d.check(); err != nil {
		return nil, err
	}
	conditions := d.conditions()
	replicates := make([]*result.Comparison, len(conditions)*d.Replicates)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	var done atomic.Int64
	for i := 0; i < len(replicates) && ctx.Err() == nil; i++ {
		group.Go(func() error {
			return inference.Protect(func() (err error) {
				c := conditions[i/d.Replicates]
				key := random.Seed(d.Seed).For(fmt.Sprint(c)).At(i % d.Replicates)
				replicates[i], err = d.replicate(ctx, c, key, kernels)
				progress(inference.PhaseFits, done.Add(1), int64(len(replicates)))
				return err
			})
		})
	}
	if err := group.Wait(); err != nil || done.Load() < int64(len(replicates)) {
		return nil, cmp.Or(err, context.Cause(ctx))
	}

	s := &result.Study{Replicates: d.Replicates, Seed: d.Seed, Methods: comparator.Methods}
	for i, c := range conditions {
		own := replicates[i*d.Replicates : (i+1)*d.Replicates]
		s.Alarms = append(s.Alarms, countAlarms(c, own))
		for k := range s.Methods {
			s.Cells = append(s.Cells, summarizeMethod(c, own, k))
		}
	}
	return s, nil
}

func (d Design) check() error {
	switch {
	case d.Replicates < 1 || d.Replicates > 100_000:
		return invalid.Errorf("--replicates must be from 1 to 100000, not %d", d.Replicates)
	case len(d.Sizes) == 0 || len(d.Sizes) > 10 || d.Sizes[0] < 1000 || slices.Max(d.Sizes) > 1e9:
		return invalid.Errorf("--sizes must list up to 10 numbers of rows, each from 1000 to 1000000000")
	case d.Borrow != analysis.BorrowAll && d.Borrow != analysis.BorrowConfounder:
		return invalid.Errorf("--borrow cannot be %q; use all or confounder", d.Borrow)
	case d.Inflation != 0 && !(d.Inflation >= 1 && d.Inflation <= 1e9):
		return invalid.Errorf("--inflation must be from 1 to 1e9")
	}
	return nil
}

// conditions are in the order of the paper's tables.
func (d Design) conditions() (all []result.Condition) {
	for _, induced := range []bool{true, false} {
		for _, transportable := range []bool{true, false} {
			for _, interaction := range []bool{false, true} {
				for _, n1 := range d.Sizes {
					c := result.Condition{ExposureInduced: induced, Transportable: transportable, Interaction: interaction, N1: n1, N2: n1 / 10}
					all = append(all, c)
				}
			}
		}
	}
	return all
}

func scenario(c result.Condition, confounding float64) simulate.Scenario {
	return simulate.Scenario{Interaction: c.Interaction, ExposureInduced: c.ExposureInduced, Confounding: confounding}
}

func countAlarms(c result.Condition, replicates []*result.Comparison) result.Alarms {
	var warned, separated float64
	for _, r := range replicates {
		if r.Warnings.Has("transportability") {
			warned++
		}
		if slices.ContainsFunc(r.Priors, func(p result.Prior) bool { return p.Firth }) {
			separated++
		}
	}
	n := float64(len(replicates))
	return result.Alarms{Condition: c, Transportability: 100 * warned / n, Separated: 100 * separated / n}
}

// summarizeMethod leaves out the replicates in which the method was undefined.
func summarizeMethod(c result.Condition, replicates []*result.Comparison, method int) result.Cell {
	truth := scenario(c, confounding).DirectEffect()
	cell := result.Cell{Condition: c, Method: replicates[0].Estimates[method].Method, Truth: truth}
	for _, r := range replicates {
		e := r.Estimates[method]
		if math.IsNaN(float64(e.Estimate + e.Lower)) {
			continue
		}
		cell.Estimates = append(cell.Estimates, float64(e.Estimate))
		cell.Width += e.Upper - e.Lower
		cell.Bias += e.Estimate - result.Number(truth)
		if float64(e.Lower) <= truth && truth <= float64(e.Upper) {
			cell.Coverage += 100
		}
	}
	n := result.Number(len(cell.Estimates))
	cell.Coverage /= n
	cell.Width /= n
	cell.Bias /= n
	return cell
}
