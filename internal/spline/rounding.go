package spline

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A knot is rounded to a step of at most a tenth of the gap to its nearest
// neighbour. So the knots keep their order, and crowded ones keep more digits.
const stepsInGap = 10

// Round rounds each knot to the nearest step. all has these knots and any others of the spline.
func Round(knots, all []float64) []float64 {
	var rounded []float64
	for _, knot := range knots {
		rounded = append(rounded, roundBy(math.Round, knot, all))
	}
	return rounded
}

// RoundOutwards moves the first and last of all, which ascends, to the next steps strictly outside them.
func RoundOutwards(all []float64) (lower, upper float64) {
	// A value that lies on a step must move, even if dividing by the step is not exact.
	const slack = 1e-6
	down := func(steps float64) float64 { return math.Ceil(steps-slack) - 1 }
	up := func(steps float64) float64 { return math.Floor(steps+slack) + 1 }
	return roundBy(down, all[0], all), roundBy(up, all[len(all)-1], all)
}

// roundBy goes through decimal text, so that the result prints as briefly as it reads.
func roundBy(toWhole func(float64) float64, knot float64, all []float64) float64 {
	gap := math.Inf(1)
	for _, other := range all {
		if other != knot {
			gap = min(gap, math.Abs(other-knot))
		}
	}
	digit, exponent := roundStep(gap / stepsInGap)
	steps := toWhole(knot / (digit * math.Pow10(exponent)))
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.0fe%d", steps*digit, exponent), 64)
	return rounded + 0 // adding 0 turns -0 into 0
}

// roundStep returns the greatest of 1, 2 or 5 times a power of ten that does not exceed limit.
func roundStep(limit float64) (digit float64, exponent int) {
	mantissa, power, _ := strings.Cut(strconv.FormatFloat(limit, 'e', 12, 64), "e")
	exponent, _ = strconv.Atoi(power)
	switch {
	case mantissa[0] >= '5':
		return 5, exponent
	case mantissa[0] >= '2':
		return 2, exponent
	}
	return 1, exponent
}
