package mle

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// A missing variable ties together its own model and those that read it. They are
// fitted jointly, by Newton's method on the likelihood with it summed out, starting
// from each one's fit to the rows that have all its variables.

// These are in standard errors.
const (
	jointTolerance      = 1e-6
	hessianStep         = 1e-4
	quadratureTolerance = 0.002
	// The finest rule that is allowed may be this far off.
	worstQuadrature = 0.05
)

var (
	errNoJointMaximum = errors.New("with the missing values summed out, the likelihood has no clear maximum; use fewer terms, or merge rare levels")
	errQuadrature     = errors.New("the missing gaussian variables cannot be integrated out accurately; give the terms that read them fewer curves, or model fewer of them")
)

// Joint is a system's maximum likelihood estimate in a table that may have gaps.
type Joint struct {
	Theta []float64
	// Bread is the inverse information, and Nodes the quadrature rule that is accurate at Theta.
	Bread *mat.Dense
	Nodes int
	// Tied says which models were fitted together. The others keep their own estimates.
	Tied []bool
}

// FitJointly takes each model's own estimate.
func FitJointly(t *likelihood.Table, own []*Estimate) (*Joint, error) {
	s := t.System
	size := len(s.Parameters)
	j := &Joint{Bread: mat.NewDense(size, size, nil), Tied: tiedModels(s)}
	search := &jointSearch{table: t, own: own}
	for k, m := range s.Models {
		j.Theta = append(j.Theta, own[k].Mean...)
		if !j.Tied[k] {
			j.Bread.Slice(m.First, m.First+m.Size(), m.First, m.First+m.Size()).(*mat.Dense).Copy(own[k].Bread)
			continue
		}
		for _, column := range sandwich.Root(own[k].Bread) {
			axis := make([]float64, size)
			copy(axis[m.First:], column)
			search.axes = append(search.axes, axis)
		}
	}
	if search.axes == nil {
		return j, nil
	}
	if err := search.refine(j); err != nil {
		return nil, err
	}
	for _, axis := range search.axes {
		v := mat.NewVecDense(size, axis)
		j.Bread.RankOne(j.Bread, 1, v, v)
	}
	return j, nil
}

// tiedModels marks those whose own fit does not maximise the table's likelihood.
func tiedModels(s *model.System) []bool {
	tied := slices.Repeat([]bool{s.Spec.Validation != nil}, len(s.Models))
	for _, gap := range s.Spec.Gaps {
		sum := s.Summation(gap)
		for _, m := range sum.Models {
			tied[m.Index] = tied[m.Index] || sum.Mixes(m)
		}
	}
	return tied
}

type jointSearch struct {
	table *likelihood.Table
	own   []*Estimate
	// axes span the tied models' parameters. At the maximum they are a root of the inverse information.
	axes [][]float64
}

// refine moves j to the maximum, under finer rules until doubling the nodes no longer matters.
func (s *jointSearch) refine(j *Joint) error {
	counts, err := likelihood.NodeCounts(s.table.System)
	if err != nil {
		return err
	}
	shift := 0.0
	for _, j.Nodes = range counts {
		j.Theta, err = s.maximise(j.Nodes, j.Theta)
		if err != nil || j.Nodes == 0 {
			return err
		}
		_, slopes, err := s.evaluate(2*j.Nodes, j.Theta)
		if err != nil {
			return err
		}
		shift = floats.Norm(slopes[0], 2)
		if shift < quadratureTolerance {
			break
		}
	}
	if !(shift < worstQuadrature) {
		return errQuadrature
	}
	return nil
}

// evaluate returns the objective at each θ, and its gradient along the axes.
func (s *jointSearch) evaluate(nodes int, thetas ...[]float64) (objectives []float64, slopes [][]float64, _ error) {
	system := s.table.System
	size := len(system.Parameters)
	out := make([]float64, len(thetas)*(size+1))
	if err := s.table.Evaluate(nodes, slices.Concat(thetas...), out); err != nil {
		return nil, nil, err
	}
	for k, theta := range thetas {
		gradient, objective := out[k*(size+1):][:size], out[k*(size+1)+size]
		for i, m := range system.Models {
			objective += s.own[i].penalty(theta[m.First:][:m.Size()], gradient[m.First:][:m.Size()])
		}
		if !system.Admissible(theta) {
			objective = math.NaN()
		}
		slope := make([]float64, len(s.axes))
		for a, axis := range s.axes {
			slope[a] = floats.Dot(axis, gradient)
		}
		objectives = append(objectives, objective)
		slopes = append(slopes, slope)
	}
	return objectives, slopes, nil
}

func (s *jointSearch) moved(theta []float64, fraction float64, step []float64) []float64 {
	theta = slices.Clone(theta)
	for a, axis := range s.axes {
		floats.AddScaled(theta, fraction*step[a], axis)
	}
	return theta
}

func (s *jointSearch) maximise(nodes int, theta []float64) ([]float64, error) {
	for range maxIterations {
		concave, err := s.rewhiten(nodes, theta)
		if err != nil {
			return nil, err
		}
		objectives, slopes, err := s.evaluate(nodes, theta)
		if err != nil {
			return nil, err
		}
		if length := floats.Norm(slopes[0], 2); length < jointTolerance && concave {
			return theta, nil
		}
		theta, err = s.advance(nodes, theta, objectives[0], slopes[0])
		if err != nil {
			return nil, err
		}
	}
	return nil, errNoJointMaximum
}

// advance halves a Newton step until the objective rises. A short step is trusted, since the
// gradient is the quadrature of the true one, and not quite the derivative of the objective.
func (s *jointSearch) advance(nodes int, theta []float64, objective float64, step []float64) ([]float64, error) {
	const trusted = 0.5
	length := floats.Norm(step, 2)
	for fraction := 1.0; fraction > 1e-12; fraction /= 2 {
		next := s.moved(theta, fraction, step)
		objectives, _, err := s.evaluate(nodes, next)
		if err != nil {
			return nil, err
		}
		if objectives[0] > objective || fraction*length < trusted && !math.IsNaN(objectives[0]) {
			return next, nil
		}
	}
	return nil, errNoJointMaximum
}

// rewhiten turns and scales the axes so that the Hessian at θ is minus the identity, up to signs.
func (s *jointSearch) rewhiten(nodes int, theta []float64) (concave bool, _ error) {
	var thetas [][]float64
	for _, axis := range s.axes {
		for _, by := range []float64{hessianStep, -hessianStep} {
			thetas = append(thetas, floats.AddScaledTo(make([]float64, len(theta)), theta, by, axis))
		}
	}
	_, slopes, err := s.evaluate(nodes, thetas...)
	if err != nil {
		return false, err
	}
	fall := func(a, c int) float64 { return (slopes[2*a+1][c] - slopes[2*a][c]) / (2 * hessianStep) }
	information := mat.NewSymDense(len(s.axes), nil)
	for a := range s.axes {
		for c := range a + 1 {
			information.SetSym(a, c, (fall(a, c)+fall(c, a))/2)
		}
	}
	var eigen mat.EigenSym
	if math.IsNaN(mat.Sum(information)) || !eigen.Factorize(information, true) {
		return false, errNoJointMaximum
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	var axes [][]float64
	for k, value := range eigen.Values(nil) {
		const flattest = 0.01
		axes = append(axes, s.moved(make([]float64, len(theta)), 1/math.Sqrt(max(math.Abs(value), flattest)), mat.Col(nil, k, &vectors)))
	}
	s.axes = axes
	return eigen.Values(nil)[0] > 0.5, nil
}
