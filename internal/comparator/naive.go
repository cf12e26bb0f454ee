package comparator

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
)

// Where there is no closed form, this many simulations are averaged for each estimate.
const simulations = 50

// naive is maximum likelihood in the main table with some terms dropped,
// plugged into the g-formula.
type naive struct {
	plan      *estimand.Plan
	main      *frame.Frame
	fitters   []*mle.Fitter
	evaluator *gformula.Evaluator
}

// naiveSystem gives a spec the analysis's models, less the unmeasured variables' models and terms, and any other terms that dropped picks.
func (d *data) naiveSystem(spec model.Spec, dropped func(*formula.Formula, formula.Term) bool) (*model.System, error) {
	spec.Models = nil
	for i, m := range d.Analysis.Models {
		if m.Unmeasured {
			continue
		}
		f := d.System.Models[i].Parsed.Without(d.Analysis.Unmeasured())
		if dropped != nil {
			f.Terms = slices.DeleteFunc(f.Terms, func(t formula.Term) bool { return dropped(f, t) })
		}
		m.Formula = f
		m.Written = f.String()
		m.Learned = d.System.Models[i].Learned
		m.Breaks = d.System.Models[i].Breaks
		spec.Models = append(spec.Models, m.Regression())
	}
	system, err := model.Compile(spec)
	if err != nil {
		return nil, invalid.Errorf("%w", err)
	}
	return system, nil
}

// newNaive also drops the exposure–mediator interaction, if additive is set.
func (d *data) newNaive(plan *estimand.Plan, additive bool) (*naive, error) {
	system, err := d.naiveSystem(model.Spec{Variables: d.System.Variables[:d.System.Measured], Design: d.System.Design}, func(f *formula.Formula, t formula.Term) bool {
		return additive && joins(f, t, plan.Contrast.Exposure, plan.Contrast.Mediators)
	})
	if err != nil {
		return nil, err
	}
	n := &naive{plan: plan, main: d.main}
	for _, m := range system.Models {
		fitter, err := mle.NewFitter(system, m, d.main, d.Kernels)
		if err != nil {
			return nil, fmt.Errorf("in the main table's model of %s, %w", m.Name, err)
		}
		n.fitters = append(n.fitters, fitter)
	}
	query := plan.Query
	query.PlugIn = true
	n.evaluator, err = gformula.Compile(system, &query, d.Kernels)
	return n, err
}

// estimate refits with other counts for the main table's patterns, and returns the query's sums.
func (n *naive) estimate(ctx context.Context, counts []float64, key random.Key) ([]float64, error) {
	var theta []float64
	for _, fitter := range n.fitters {
		own, err := fitter.Estimate(counts)
		if err != nil {
			return nil, err
		}
		theta = append(theta, own...)
	}
	draws := []gformula.Draw{{Theta: theta}}
	width := n.plan.Query.Width()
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
	return sums[:width], err
}
