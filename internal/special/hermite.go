package special

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"
)

// MaxNodes is the largest rule that NormalRule gives. gonum tabulates these,
// so they are the same on every machine.
const MaxNodes = 128

// NormalRule returns the n-point Gauss–Hermite rule for a standard normal
// variable: E f(X) ≈ Σ weights[i]·f(nodes[i]).
func NormalRule(n int) (nodes, weights []float64) {
	nodes, weights = make([]float64, n), make([]float64, n)
	quad.Hermite{}.FixedLocations(nodes, weights, math.Inf(-1), math.Inf(1))
	for i := range nodes {
		nodes[i] *= math.Sqrt2
		weights[i] /= math.SqrtPi
	}
	return nodes, weights
}
