package family

import (
	"math"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// ordinal is the cumulative model of MASS::polr: P(Y ≤ k) = F(cut_k - η).
type ordinal struct {
	link   string
	levels []string
}

func (f ordinal) Shape() (int, []string) {
	cuts := make([]string, len(f.levels)-1)
	for k := range cuts {
		cuts[k] = f.levels[k] + "|" + f.levels[k+1]
	}
	return 1, cuts
}

func (f ordinal) logCDF(x float64) float64 {
	if f.link == "probit" {
		return special.LogNormalCDF(x)
	}
	return -special.LogAddExp(0, -x)
}

// densityOver returns F′(x)/exp(logMass) and F″(x)/F′(x), both 0 at infinity.
func (f ordinal) densityOver(x, logMass float64) (ratio, slope float64) {
	switch {
	case math.IsInf(x, 0):
		return 0, 0
	case f.link == "probit":
		return vec.Exp(special.LogNormalPDF(x) - logMass), -x
	}
	tail := vec.Exp(-math.Abs(x))
	return vec.Exp(-math.Abs(x)-logMass) / ((1 + tail) * (1 + tail)), math.Copysign((1-tail)/(1+tail), -x)
}

// logMass is log(F(upper) - F(lower)), taken in whichever tail keeps its digits.
func (f ordinal) logMass(lower, upper float64) float64 {
	if lower+upper > 0 {
		lower, upper = -upper, -lower
	}
	top := f.logCDF(upper)
	return top + special.Log1mExp(f.logCDF(lower)-top)
}

// interval is a row's level as a stretch of the latent scale.
type interval struct {
	logMass tape.Value
	// The derivatives of logMass in the two ends, first and second.
	lower, upper, lowerCurve, upperCurve tape.Value
}

func (f ordinal) interval(b *tape.Builder, y tape.Value, predictors []tape.Value) interval {
	out := b.Call("ordinal "+f.link, 5, func(_ tape.Position, out, in [][]float64) {
		y, eta, cuts := in[0], in[1], in[2:]
		for i := range y {
			lower, upper, k := math.Inf(-1), math.Inf(1), int(y[i])
			if k > 0 && k <= len(cuts) {
				lower = cuts[k-1][i] - eta[i]
			}
			if k >= 0 && k < len(cuts) {
				upper = cuts[k][i] - eta[i]
			}
			logMass := f.logMass(lower, upper)
			atLower, lowerSlope := f.densityOver(lower, logMass)
			atUpper, upperSlope := f.densityOver(upper, logMass)
			out[0][i], out[1][i], out[2][i] = logMass, -atLower, atUpper
			out[3][i], out[4][i] = -atLower*(lowerSlope+atLower), atUpper*(upperSlope-atUpper)
		}
	}, append([]tape.Value{y}, predictors...)...)
	return interval{out[0], out[1], out[2], out[3], out[4]}
}

// ends gives the derivatives of a row's two ends in each predictor.
func (f ordinal) ends(b *tape.Builder, y tape.Value) (lower, upper []tape.Value) {
	is, minusOne := indicators(b, y, len(f.levels)), []tape.Value{b.Const(-1)}
	return append(minusOne[:1:1], is[1:]...), append(minusOne[:1:1], is[:len(is)-1]...)
}

func (f ordinal) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	v := f.interval(b, y, predictors)
	lower, upper := f.ends(b, y)
	d := Density{Log: v.logMass, Factor: tape.One}
	for j := range predictors {
		d.Scores = append(d.Scores, b.Add(b.Mul(lower[j], v.lower), b.Mul(upper[j], v.upper)))
	}
	return d
}

// Information is the observed information, as polr reports it.
func (f ordinal) Information(b *tape.Builder, y tape.Value, predictors []tape.Value) [][]tape.Value {
	v := f.interval(b, y, predictors)
	lower, upper := f.ends(b, y)
	information := make([][]tape.Value, len(predictors))
	for j := range predictors {
		for k := range j + 1 {
			mixed := b.Mul(b.Add(b.Mul(lower[j], upper[k]), b.Mul(upper[j], lower[k])), v.lower, v.upper)
			own := b.Add(b.Mul(lower[j], lower[k], v.lowerCurve), b.Mul(upper[j], upper[k], v.upperCurve))
			information[j] = append(information[j], b.Sub(mixed, own))
		}
	}
	return information
}

func (f ordinal) Probabilities(b *tape.Builder, predictors []tape.Value) []tape.Value {
	var probabilities []tape.Value
	below := tape.Zero
	for _, cut := range predictors[1:] {
		atMost := binomial{f.link}.Probabilities(b, []tape.Value{b.Sub(cut, predictors[0])})[1]
		probabilities, below = append(probabilities, b.Sub(atMost, below)), atMost
	}
	return append(probabilities, b.Sub(tape.One, below))
}
