package special

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/vec"
)

// LegendreRule returns the ascending nodes and the weights of Gauss's rule for a smooth function on (from, to).
func LegendreRule(n int, from, to float64) (nodes, weights []float64) {
	nodes, weights = make([]float64, n), make([]float64, n)
	half := float64((to - from) / 2)
	for k := range (n + 1) / 2 {
		x := legendreRoot(n, k)
		_, slope := legendre(n, x)
		nodes[k] = from + float64(half*(1-x))
		nodes[n-1-k] = from + float64(half*(1+x))
		weights[k] = (to - from) / ((1 - x) * (1 + x) * slope * slope)
		weights[n-1-k] = weights[k]
	}
	return nodes, weights
}

// legendreRoot finds the k'th largest root of Pₙ, which must not be negative, by Newton's method.
func legendreRoot(n, k int) float64 {
	// The root is near this angle's cosine, which is taken from its Taylor series.
	angle := math.Pi * (float64(k) + 0.75) / (float64(n) + 0.5)
	x := 1.0
	for power := 16.0; power > 0; power -= 2 {
		x = 1 - x*angle*angle/(power*(power-1))
	}
	const steps = 5 // each of which doubles the two or more digits of that guess
	for range steps {
		value, slope := legendre(n, x)
		x -= value / slope
	}
	return x
}

// legendre gives Pₙ(x) and its derivative, for |x| < 1.
func legendre(n int, x float64) (value, slope float64) {
	value = 1
	var before float64
	for k := 1.0; k <= float64(n); k++ {
		value, before = (float64((k+k-1)*x*value)-float64((k-1)*before))/k, value
	}
	return value, float64(n) * (before - float64(x*value)) / ((1 - x) * (1 + x))
}

// TanhSinhRule is LegendreRule for a function on (0, to) that may behave as any power
// of t near 0. It is the trapezoid rule in x, where t = to·expit(π·sinh x).
func TanhSinhRule(n int, to float64) (nodes, weights []float64) {
	// Beyond these, t is within 1e-61 of 0 or 1e-9 of its end.
	const least, greatest = -4.5, 2.6
	var total float64 // not by floats.Sum, whose order of addition varies by processor
	for q := range n {
		up := vec.Exp(least + (greatest-least)*float64(q)/float64(n-1))
		odds := vec.Exp(math.Pi * (up - 1/up) / 2)
		share := odds / (1 + odds)
		nodes = append(nodes, to*share)
		weights = append(weights, (up+1/up)*share/(1+odds))
		total += weights[q]
	}
	floats.Scale(to/total, weights)
	return nodes, weights
}
