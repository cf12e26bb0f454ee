package study

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
)

const (
	resamples = 200
	// Where there is no closed form, this many simulations are averaged for each estimate.
	simulations = 50
)

// naive is maximum likelihood in the main table with some terms dropped,
// plugged into the g-formula.
type naive struct {
	plan      *estimand.Plan
	main      *frame.Frame
	fitters   []*mle.Fitter
	evaluator *gformula.Evaluator
}

// newNaive drops the unmeasured variables, and if additive, the exposure–mediator interaction.
func (d *Data) newNaive(plan *estimand.Plan, main *frame.Frame, additive bool) (*naive, error) {
	spec := model.Spec{Variables: d.System.Variables[:d.System.Measured]}
	for _, m := range d.Analysis.Models {
		if m.Unmeasured {
			continue
		}
		f := m.Formula.Without(d.Analysis.Unmeasured())
		if additive {
			f.Terms = slices.DeleteFunc(f.Terms, func(t formula.Term) bool { return joins(f, t, plan.Contrast.Exposure, plan.Contrast.Mediators) })
		}
		spec.Models = append(spec.Models, model.Regression{Formula: f.String(), Family: m.Family, Link: m.Link})
	}
	system, err := model.Compile(spec)
	if err != nil {
		return nil, err
	}
	n, query := &naive{plan: plan, main: main}, plan.Query
	for _, m := range system.Models {
		fitter, err := mle.NewFitter(system, m, main, d.Kernels)
		if err != nil {
			return nil, fmt.Errorf("in the main table's model of %s, %w", m.Name, err)
		}
		n.fitters = append(n.fitters, fitter)
	}
	query.PlugIn = true
	n.evaluator, err = gformula.Compile(system, &query, d.Kernels)
	return n, err
}

// joins reports whether a term reads both one variable and any of some others.
func joins(f *formula.Formula, t formula.Term, one string, others []string) bool {
	var names []string
	for _, v := range t {
		names = append(names, f.Variables[v].Names()...)
	}
	return slices.Contains(names, one) && slices.ContainsFunc(others, func(name string) bool { return slices.Contains(names, name) })
}

// estimate refits with other counts for the main table's patterns.
func (n *naive) estimate(ctx context.Context, counts []float64, key random.Key) (float64, error) {
	var theta []float64
	for _, fitter := range n.fitters {
		own, err := fitter.Estimate(counts)
		if err != nil {
			return 0, err
		}
		theta = append(theta, own...)
	}
	draws, width := []gformula.Draw{{Theta: theta}}, n.plan.Query.Width()
	if n.plan.Query.Method == gformula.Simulation {
		draws = nil
		for i := range simulations {
			draws = append(draws, gformula.Draw{Theta: theta, Key: key.At(i), People: floats.Sum(counts)})
		}
	}
	sums := make([]float64, len(draws)*width)
	err := n.evaluator.Evaluate(ctx, &frame.Frame{Columns: n.main.Columns, Counts: counts}, draws, sums)
	for one := range slices.Chunk(sums[width:], width) {
		floats.Add(sums[:width], one)
	}
	return n.plan.Value(&n.plan.Effects[0], sums), err
}

// frequentist is a naive estimate, less the mean over the main table of a bias for each pattern.
type frequentist struct {
	*Estimate
	naive *naive
	bias  []float64
}

// bootstrap fills in the estimates and their percentile intervals. All use the
// same resamples, and the external table is held fixed.
func bootstrap(ctx context.Context, main *frame.Frame, key random.Key, methods []frequentist) error {
	// values[k][0] is from the table itself. A fit that fails leaves NaN.
	values := make([][]float64, len(methods))
	for k := range values {
		values[k] = make([]float64, 1+resamples)
	}
	run := func(sample int) {
		counts, stream := slices.Clone(main.Counts), key.At(sample).Stream()
		if sample > 0 {
			stream.Multinomial(counts, main.Total(), counts)
		}
		known := map[*naive]float64{}
		for k, m := range methods {
			x, seen := known[m.naive]
			if !seen {
				var err error
				if x, err = m.naive.estimate(ctx, counts, key.At(sample)); err != nil {
					x = math.NaN()
				}
			}
			if known[m.naive], values[k][sample] = x, x; m.bias != nil {
				values[k][sample] -= floats.Dot(counts, m.bias) / main.Total()
			}
		}
	}

	run(0)
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	const chunk = 25
	for first := 1; first <= resamples && !slices.ContainsFunc(values, func(v []float64) bool { return math.IsNaN(v[0]) }); first += chunk {
		group.Go(func() error {
			return inference.Protect(func() error {
				for sample := first; sample < first+chunk && ctx.Err() == nil; sample++ {
					run(sample)
				}
				return ctx.Err()
			})
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	failed := slices.ContainsFunc(values, func(v []float64) bool { return math.IsNaN(v[0]) })
	for k, m := range methods {
		if failed {
			m.Undefined = "a model has no maximum likelihood estimate in the main table, which is separated"
		} else {
			m.setFromResamples(values[k][0], values[k][1:])
		}
	}
	return ctx.Err()
}
