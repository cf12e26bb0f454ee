package comparator

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// external is the plug-in g-formula at the sources' fits, over the main table's covariates.
func (d *data) external(ctx context.Context, plan *estimand.Plan) ([]inference.Linear, error) {
	robust := d.Prior.Robust()
	theta, _ := robust.Marginals()
	var axes [][]float64
	for _, m := range d.System.Models {
		block := robust.Blocks[m.Index]
		if block.Weak != nil {
			return nil, invalid.Errorf("no one source has fitted the whole model of %s", m.Name)
		}
		for _, column := range sandwich.Root(mat.NewSymDense(m.Size(), slices.Concat(block.ExternalCovariance()...))) {
			axis := make([]float64, len(theta))
			copy(axis[m.First:], column)
			axes = append(axes, axis)
		}
	}
	return d.problem.Linearise(ctx, plan, theta, axes)
}

// naiveProblem is the main table under the models without their unmeasured terms, in this process.
func (d *data) naiveProblem() (*inference.Problem, error) {
	spec := d.System.Spec
	spec.Variables = spec.Variables[:d.System.Measured]
	system, err := d.naiveSystem(spec, nil)
	if err == nil {
		system, err = system.WithGapsOf(d.main)
	}
	if err != nil {
		return nil, err
	}
	job, err := compute.NewJob(compute.Spec{Model: system.Spec, ShardRows: []float64{d.main.Total()}}, d.Kernels)
	if err != nil {
		return nil, err
	}
	p := *d.problem
	p.System = system
	p.Workers = inference.NewLocal(job, 1)
	p.Shards = 1
	return &p, job.Put(0, d.main)
}

// linearNaive is the naive estimate, with sandwich errors.
func (d *data) linearNaive(ctx context.Context, p *inference.Problem, plan *estimand.Plan) ([]inference.Linear, error) {
	main, err := mle.FitSystem(p.System, d.main, func(*model.Model) bool { return false }, d.Kernels)
	if err != nil {
		return nil, invalid.Errorf("in the main table, %w", err)
	}
	return p.Linearise(ctx, plan, main.Theta, mle.JointAxes(d.main, p.System.Design, main)[0])
}

// calibrated adds to the naive estimate the change that adjusting makes in the
// external table, with both of that table's estimates over the main table's covariates.
func (d *data) calibrated(ctx context.Context, naiveProblem *inference.Problem, plan *estimand.Plan, naive []inference.Linear) ([]inference.Linear, error) {
	whole, reduced, err := d.fitCohort()
	if err != nil {
		return nil, err
	}
	axes := mle.JointAxes(d.Cohort.Frame, d.Cohort.Design, whole, reduced)
	adjusted, err := d.problem.Linearise(ctx, plan, whole.Theta, axes[0])
	if err != nil {
		return nil, err
	}
	unadjusted, err := naiveProblem.Slopes(ctx, plan, reduced.Theta, axes[1])
	if err != nil {
		return nil, err
	}
	for i := range adjusted {
		l := &adjusted[i]
		l.Value += naive[i].Value - unadjusted[i].Value
		floats.Sub(l.Slopes, unadjusted[i].Slopes)
		l.Slopes = append(l.Slopes, naive[i].Slopes...)          // the two tables are independent
		if l.Log != naive[i].Log || l.Log != unadjusted[i].Log { // a ratio that changes sign
			l.Value = math.NaN()
		}
	}
	return adjusted, nil
}

// fitCohort fits the external table with its confounders' terms, and without.
func (d *data) fitCohort() (whole, reduced *mle.SystemFit, err error) {
	if d.Cohort == nil {
		return nil, nil, invalid.Errorf("%w", errNoCohort)
	}
	spec := model.Spec{Variables: d.allMeasured(), Models: d.System.Spec.Models, Design: d.Cohort.Design, Incomplete: d.System.Spec.Incomplete}
	wholeSystem, err := model.Compile(spec)
	if err != nil {
		return nil, nil, err
	}
	reducedSystem, err := d.naiveSystem(spec, nil)
	if err != nil {
		return nil, nil, err
	}
	firth := func(m *model.Model) bool {
		return slices.ContainsFunc(d.Sources, func(s result.Prior) bool { return s.Model == m.Name && s.Firth })
	}
	whole, wholeErr := mle.FitSystem(wholeSystem, d.Cohort.Frame, firth, d.Kernels)
	reduced, reducedErr := mle.FitSystem(reducedSystem, d.Cohort.Frame, firth, d.Kernels)
	if err := cmp.Or(wholeErr, reducedErr); err != nil {
		return nil, nil, invalid.Errorf("in the external table, %w", err)
	}
	return whole, reduced, nil
}

// allMeasured lists the variables as the external table has them.
func (d *data) allMeasured() []model.Variable {
	variables := slices.Clone(d.System.Variables)
	for v := range variables {
		variables[v].Unmeasured = false
	}
	return variables
}
