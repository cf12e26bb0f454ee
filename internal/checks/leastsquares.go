package checks

import "math"

// regressors is one row of a small regression. Those that it does not need are 0.
type regressors [4]float64

// leastSquares is a regression that takes one row at a time, by Givens rotations.
type leastSquares struct {
	triangle [len(regressors{})]regressors
	rotated  regressors
}

// add returns how much a row adds to the sum of squared residuals.
func (l *leastSquares) add(row regressors, y, weight float64) float64 {
	// Less than this share of a regressor is what rounding leaves of one that the others determine.
	const negligible = 1e-10
	root := math.Sqrt(weight)
	y *= root
	for j := range row {
		row[j] *= root
	}
	whole := row
	for j := range row {
		if math.Abs(row[j]) <= negligible*math.Abs(whole[j]) {
			continue
		}
		own := &l.triangle[j]
		length := math.Sqrt(own[j]*own[j] + row[j]*row[j])
		cos, sin := own[j]/length, row[j]/length
		for k := j; k < len(row); k++ {
			own[k], row[k] = cos*own[k]+sin*row[k], cos*row[k]-sin*own[k]
		}
		l.rotated[j], y = cos*l.rotated[j]+sin*y, cos*y-sin*l.rotated[j]
	}
	return y * y
}

func (l *leastSquares) predict(row regressors) (y float64) {
	var coefficients regressors
	for j := len(row) - 1; j >= 0; j-- {
		if l.triangle[j][j] == 0 {
			continue
		}
		rest := l.rotated[j]
		for k := j + 1; k < len(row); k++ {
			rest -= l.triangle[j][k] * coefficients[k]
		}
		coefficients[j] = rest / l.triangle[j][j]
		y += coefficients[j] * row[j]
	}
	return y
}
