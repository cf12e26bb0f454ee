package likelihood

import (
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Continuous hidden variables are integrated by Gauss–Hermite quadrature
// over their standardised residuals e, whose prior is N(0, I). Where a later
// response can make the integrand much narrower than that, each row's nodes are
// moved to its Laplace approximation, e = centre + spread·x.
//
// The gradient holds the nodes fixed. It is then the quadrature of the true
// gradient, and as accurate as the likelihood itself.

const (
	// Centring takes nonQuadraticSteps Newton steps, each of at most longestStep
	// standard deviations, and so can move the nodes by 12.
	nonQuadraticSteps = 8
	longestStep       = 1.5
	// Where the integrand is not log-concave, a step may double the spread at most.
	leastCurvature = 0.25
)

func (c compiler) isContinuous(m *model.Model) bool { return c.Hides(m) && m.Levels() == nil }

// placement places the nodes for one joint value of the discrete variables.
type placement struct {
	centre []tape.Value
	spread [][]tape.Value
	logDet tape.Value
}

// at returns the residuals e at the node x.
func (c compiler) at(f placement, x []float64) []tape.Value {
	e := slices.Clone(f.centre)
	for i := range e {
		for k := range x {
			e[i] = c.Add(e[i], c.Scale(x[k], f.spread[i][k]))
		}
	}
	return e
}

// integrate returns a joint for each node, with its weight included.
func (c compiler) integrate(values model.Values, nodes int) []joint {
	switch {
	case c.continuous == nil:
		return []joint{c.joint(c.mixed, values, nil)}
	case c.breaks.stepped || nodes > special.MaxNodes: // the limits allow so many nodes for one variable only
		return c.spreadOver(c.continuous[0], values, nodes)
	}

	sizes := slices.Repeat([]int{nodes}, len(c.continuous))
	f := placement{centre: make([]tape.Value, len(sizes))}
	for i := range sizes {
		f.spread = append(f.spread, make([]tape.Value, len(sizes)))
		f.spread[i][i] = tape.One
	}
	steps := c.newtonSteps()
	for range steps {
		f = c.recentre(f, values, steps > 1)
	}

	var joints []joint
	points, weights := special.NormalRule(nodes)
	for index := range grid(sizes) {
		x := make([]float64, len(sizes))
		logWeight := 0.0
		for i, q := range index {
			x[i] = points[q]
			logWeight += vec.Log(weights[q]) + float64(x[i]*x[i]/2)
		}
		j := c.joint(c.mixed, values, c.at(f, x))
		if steps == 0 {
			j.fixedLog += logWeight
		} else {
			j.log = c.Add(j.log, c.Const(logWeight), f.logDet)
		}
		joints = append(joints, j)
	}
	return joints
}

// newtonSteps says how much centring the integrand needs. A response with levels, or
// one event, tells little about U, and one step is exact for a linear gaussian one.
func (c compiler) newtonSteps() int {
	continuous := func(v int) bool {
		m := c.system.ModelOf(v)
		return m != nil && c.isContinuous(m)
	}
	narrow, quadratic := false, true
	for _, m := range c.mixed {
		if !slices.ContainsFunc(m.Parents, continuous) {
			continue
		}
		narrow = narrow || !c.Hides(m) && m.Levels() == nil && m.Survival == nil
		if m.Levels() == nil {
			quadratic = quadratic && m.Traits.QuadraticLogDensity && m.LinearIn(continuous)
		}
	}
	switch {
	case !narrow:
		return 0
	case quadratic:
		return 1
	}
	return nonQuadraticSteps
}

// recentre takes one Newton step, with derivatives from differences over one
// unit of the current spread.
func (c compiler) recentre(f placement, values model.Values, damped bool) placement {
	d := len(f.centre)
	logDensity := func(offset float64, axes ...int) tape.Value {
		x := make([]float64, d)
		for _, i := range axes {
			x[i] = offset
		}
		j := c.joint(c.mixed, values, c.at(f, x))
		return c.Add(c.wholeLog(j), c.Log(j.factor))
	}
	middle := logDensity(0)
	slope, curvature := make([]tape.Value, d), make([][]tape.Value, d)
	for i := range d {
		up, down := logDensity(1, i), logDensity(-1, i)
		slope[i] = c.Scale(0.5, c.Sub(up, down))
		for k := range i {
			curvature[i] = append(curvature[i], c.Sub(c.Add(up, logDensity(1, k)), c.Add(middle, logDensity(1, i, k))))
		}
		curvature[i] = append(curvature[i], c.Sub(c.Add(middle, middle), c.Add(up, down)))
	}

	// With curvature = LLᵀ, the new spread is spread·L⁻ᵀ, and the step is that times L⁻¹·slope.
	l := c.cholesky(curvature)
	slope = c.solveLower(l, slope)
	next := placement{logDet: f.logDet}
	step := make([]tape.Value, d)
	longest := c.Const(longestStep)
	for i := range d {
		next.spread = append(next.spread, c.solveLower(l, f.spread[i]))
		next.logDet = c.Sub(next.logDet, c.Log(l[i][i]))
		for k := range d {
			step[i] = c.Add(step[i], c.Mul(next.spread[i][k], slope[k]))
		}
		longest = c.Max(longest, step[i], c.Neg(step[i]))
	}
	damping := tape.One
	if damped {
		damping = c.Div(c.Const(longestStep), longest)
	}
	for i := range d {
		next.centre = append(next.centre, c.Add(f.centre[i], c.Mul(damping, step[i])))
	}
	return next
}

// cholesky factors a lower triangle, raising any pivot below leastCurvature.
func (c compiler) cholesky(a [][]tape.Value) [][]tape.Value {
	l := make([][]tape.Value, len(a))
	for i := range a {
		l[i] = c.solveLower(l[:i], a[i][:i])
		pivot := a[i][i]
		for _, x := range l[i] {
			pivot = c.Sub(pivot, c.Mul(x, x))
		}
		l[i] = append(l[i], c.Sqrt(c.Max(c.Const(leastCurvature), pivot)))
	}
	return l
}

func (c compiler) solveLower(l [][]tape.Value, rhs []tape.Value) []tape.Value {
	x := slices.Clone(rhs)
	for i := range x {
		for k := range i {
			x[i] = c.Sub(x[i], c.Mul(l[i][k], x[k]))
		}
		x[i] = c.Div(x[i], l[i][i])
	}
	return x
}
