package spline

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/tape"
)

const cubic = 3

// Natural returns the basis of R's ns: the combinations of cubic B-splines that
// have no curvature at the boundary knots, continued beyond them as lines.
func Natural(k Knots, intercept bool) []Function {
	splines := B(k, cubic, intercept)
	lower, upper := k.boundaryDerivatives(len(splines))
	var basis []Function
	for _, weights := range orthogonalComplement(lower.curvatures, upper.curvatures) {
		slopeBelow, slopeAbove := dot(weights, lower.slopes), dot(weights, upper.slopes)
		basis = append(basis, func(b *tape.Builder, x tape.Value) tape.Value {
			atLeastLower := b.Max(b.Const(k.Lower), x)
			inside := b.Min(b.Const(k.Upper), atLeastLower)
			sum := b.Add(b.Scale(slopeBelow, b.Sub(x, atLeastLower)), b.Scale(slopeAbove, b.Sub(atLeastLower, inside)))
			for i, weight := range weights {
				if weight != 0 {
					sum = b.Add(sum, b.Scale(weight, splines[i](b, inside)))
				}
			}
			return sum
		})
	}
	return basis
}

// derivatives are those of each cubic B-spline at one point.
type derivatives struct{ slopes, curvatures []float64 }

// boundaryDerivatives covers the last n of the B-splines.
func (k Knots) boundaryDerivatives(n int) (lower, upper derivatives) {
	knots := k.padded(cubic)
	lower = derivativesAtFirst(knots)
	slices.Reverse(knots)
	upper = derivativesAtFirst(knots)
	slices.Reverse(upper.slopes)
	slices.Reverse(upper.curvatures)
	return lower.last(n), upper.last(n)
}

func (d derivatives) last(n int) derivatives {
	skipped := len(d.slopes) - n
	return derivatives{slopes: d.slopes[skipped:], curvatures: d.curvatures[skipped:]}
}

// derivativesAtFirst takes padded knots in either order. Only the nearest three splines have any there.
func derivativesAtFirst(knots []float64) derivatives {
	n := len(knots) - cubic - 1
	d := derivatives{slopes: make([]float64, n), curvatures: make([]float64, n)}
	near, far := knots[cubic+1]-knots[0], knots[cubic+2]-knots[0]
	d.slopes[0] = -3 / near
	d.slopes[1] = 3 / near
	d.curvatures[0] = 6 / (near * near)
	d.curvatures[2] = 6 / (near * far)
	d.curvatures[1] = -d.curvatures[0] - d.curvatures[2]
	return d
}

// orthogonalComplement returns all but the first two columns of Q in the Householder
// decomposition [first second] = QR. That choice gives the coefficients R's meaning.
func orthogonalComplement(first, second []float64) [][]float64 {
	reflectFirst := householder(first, 0)
	reflectSecond := householder(reflectFirst(second), 1)
	var columns [][]float64
	for j := 2; j < len(first); j++ {
		axis := make([]float64, len(first))
		axis[j] = 1
		columns = append(columns, reflectFirst(reflectSecond(axis)))
	}
	return columns
}

// householder returns the reflection that clears x after the pivot, and leaves earlier elements alone.
func householder(x []float64, pivot int) func([]float64) []float64 {
	normal := slices.Clone(x)
	clear(normal[:pivot])
	length := math.Sqrt(dot(normal, normal))
	if normal[pivot] < 0 {
		length = -length
	}
	normal[pivot] += length
	return func(y []float64) []float64 {
		multiple := 2 * dot(normal, y) / dot(normal, normal)
		reflected := make([]float64, len(y))
		for i := range y {
			reflected[i] = y[i] - float64(multiple*normal[i])
		}
		return reflected
	}
}

func dot(x, y []float64) float64 {
	sum := 0.0
	for i := range x {
		sum += float64(x[i] * y[i])
	}
	return sum
}
