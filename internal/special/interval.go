package special

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"

	"github.com/bdfusion/bdf/internal/vec"
)

// LegendreRule returns the ascending nodes and the weights of Gauss's rule for a smooth function on (from, to).
func LegendreRule(n int, from, to float64) (nodes, weights []float64) {
	nodes, weights = make([]float64, n), make([]float64, n)
	quad.Legendre{}.FixedLocations(nodes, weights, from, to)
	slices.Sort(nodes) // the weights are symmetric
	return nodes, weights
}

// TanhSinhRule is LegendreRule for a function on (0, to) that may behave as any power
// of t near 0. It is the trapezoid rule in x, where t = to·expit(π·sinh x).
func TanhSinhRule(n int, to float64) (nodes, weights []float64) {
	// Beyond these, t is within 1e-61 of 0 or 1e-9 of its end.
	const least, greatest = -4.5, 2.6
	for q := range n {
		up := vec.Exp(least + (greatest-least)*float64(q)/float64(n-1))
		odds := vec.Exp(math.Pi * (up - 1/up) / 2)
		share := odds / (1 + odds)
		nodes = append(nodes, to*share)
		weights = append(weights, (up+1/up)*share/(1+odds))
	}
	floats.Scale(to/floats.Sum(weights), weights)
	return nodes, weights
}
