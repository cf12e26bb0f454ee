package diagnostics

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

// Weights describes the ratios of a target's density to a proposal's, at independent draws from the proposal.
type Weights struct {
	// Acceptance is the rate that a Metropolis chain with those proposals would have.
	Acceptance float64 `json:"acceptance"`
	// ParetoK is the shape of the ratios' upper tail. Above 0.7, the proposal is too light somewhere.
	ParetoK float64 `json:"pareto_k"`
	// Largest is the largest ratio, over their mean.
	Largest float64 `json:"largest"`
}

// DescribeWeights takes the ratios' logarithms, up to a constant. A draw outside the target's support has -Inf.
func DescribeWeights(logs []float64) Weights {
	most, n := slices.Max(logs), float64(len(logs))
	if math.IsInf(most, 0) {
		return Weights{Largest: n}
	}
	weights := make([]float64, len(logs))
	for i, log := range logs {
		weights[i] = vec.Exp(log - most)
	}
	slices.Sort(weights)
	mean := floats.Sum(weights) / n

	// At equilibrium the rate is E min(w, w′)/E w, and a weight is the lesser in its pair with each later one.
	var lesser float64
	for i, w := range weights {
		lesser += w * (n - 1 - float64(i))
	}
	return Weights{Acceptance: lesser / (n * (n - 1) / 2) / mean, ParetoK: paretoK(weights), Largest: 1 / mean}
}

// paretoK fits a generalised Pareto distribution to the tail of some ascending weights, by
// Zhang and Stephens (2009), with the tail's length and the shrinkage of Vehtari et al. (2024).
func paretoK(ascending []float64) float64 {
	length := int(min(float64(len(ascending))/5, 3*math.Sqrt(float64(len(ascending)))))
	const shortestTail = 5
	if length < shortestTail {
		return 0
	}
	tail := slices.Clone(ascending[len(ascending)-length:])
	floats.AddConst(-ascending[len(ascending)-length-1], tail)
	n, quartile := float64(length), tail[(length+2)/4-1]
	if !(quartile > 0) {
		return 0
	}
	shape := func(rate float64) (k float64) {
		for _, x := range tail {
			k += special.Log1p(-rate*x) / n
		}
		return k
	}

	grid := 30 + int(math.Sqrt(n))
	rates, logLikelihoods := make([]float64, grid), make([]float64, grid)
	for j := range rates {
		rates[j] = 1/tail[length-1] + (1-math.Sqrt(float64(grid)/(float64(j)+0.5)))/(3*quartile)
		k := shape(rates[j])
		logLikelihoods[j] = n * (vec.Log(-rates[j]/k) - k - 1)
	}
	var rate, total float64
	best := floats.Max(logLikelihoods)
	for j, log := range logLikelihoods {
		if weight := vec.Exp(log - best); weight > 0 {
			rate += weight * rates[j]
			total += weight
		}
	}
	const priorDraws, priorShape = 10, 0.5
	k := (n*shape(rate/total) + priorDraws*priorShape) / (n + priorDraws)
	if math.IsNaN(k) {
		return 0
	}
	return k
}
