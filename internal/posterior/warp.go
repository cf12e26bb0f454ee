package posterior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// A Warp has its knots knotStep apart, up to lastKnot either side of zero.
	knotStep = 0.5
	lastKnot = 3.5
	knots    = 2*lastKnot/knotStep + 1
)

// Warp is an increasing function x(z) for one axis, under which a skewed density becomes
// near normal. The logarithm of its slope is linear between knots, and constant beyond them.
type Warp struct {
	Axis      int       `json:"axis"`
	Values    []float64 `json:"values"`
	LogSlopes []float64 `json:"log_slopes"`
}

// piece returns the knot at or before z, or else the first, the distance from it, and the derivative of the log slope.
func (w Warp) piece(z float64) (knot int, past, change float64) {
	switch {
	case z >= lastKnot:
		return knots - 1, z - lastKnot, 0
	case z > -lastKnot:
		knot = min(knots-2, int((z+lastKnot)/knotStep))
		return knot, z + lastKnot - float64(knot)*knotStep, (w.LogSlopes[knot+1] - w.LogSlopes[knot]) / knotStep
	}
	return 0, z + lastKnot, 0
}

func (w Warp) apply(z float64) float64 {
	knot, past, change := w.piece(z)
	return w.Values[knot] + integralOfExp(w.LogSlopes[knot], change*past, past)
}

// logSlope returns the log Jacobian, and its derivative.
func (w Warp) logSlope(z float64) (logSlope, change float64) {
	knot, past, change := w.piece(z)
	return w.LogSlopes[knot] + change*past, change
}

// integralOfExp integrates the exponential of a line, which begins at start and rises by rise over length.
func integralOfExp(start, rise, length float64) float64 {
	if math.Abs(rise) < 1e-5 {
		return length * vec.Exp(start+rise/2)
	}
	return length * (vec.Exp(start+rise) - vec.Exp(start)) / rise
}

// section is a log density along a line, at ascending points.
type section []sectionPoint

type sectionPoint struct{ x, logDensity float64 }

// warp matches the section's quantiles to the normal's. It is exact at the
// upper end, where the density is steepest and a miss would cost most.
func (points section) warp(axis int) Warp {
	masses := make([]float64, len(points)-1)
	for k := range masses {
		from, to := points[k], points[k+1]
		masses[k] = integralOfExp(from.logDensity, to.logDensity-from.logDensity, to.x-from.x)
	}
	below := floats.CumSum(make([]float64, len(masses)), masses)
	total := below[len(below)-1]

	w := Warp{Axis: axis, Values: make([]float64, knots), LogSlopes: make([]float64, knots)}
	for knot := range w.Values {
		z := float64(knot)*knotStep - lastKnot
		mass := total * vec.Exp(special.LogNormalCDF(z))
		k, _ := slices.BinarySearch(below, mass)
		from, to := points[k], points[k+1]
		share := 1 - (below[k]-mass)/masses[k]
		w.Values[knot] = from.x + share*(to.x-from.x)
		w.LogSlopes[knot] = special.LogNormalPDF(z) + vec.Log(total) - from.logDensity - share*(to.logDensity-from.logDensity)
	}
	for knot := len(w.Values) - 2; knot >= 0; knot-- {
		w.Values[knot] = w.Values[knot+1] - integralOfExp(w.LogSlopes[knot], w.LogSlopes[knot+1]-w.LogSlopes[knot], knotStep)
	}
	return w
}
