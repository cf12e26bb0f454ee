package family

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Ordinal names the model of ordered levels.
const Ordinal = "ordinal"

var ordinalDescriptor = Descriptor{
	Name:  Ordinal,
	Links: []string{"logit", "probit"},
	build: func(link string, levels []string) Family { return ordinal{link: link, levels: levels} },

	HasLevels:     true,
	OrderedLevels: true,
	CutPoints:     true,
	Admissible:    ascending,

	StartExtra: evenCutPoint,

	WeakExtra: empiricalCutPoint,
}

func ascending(cuts []float64) bool {
	for k := 1; k < len(cuts); k++ {
		if !(cuts[k-1] < cuts[k]) {
			return false
		}
	}
	return true
}

// evenCutPoint spaces the cut points evenly within 2 of the mean offset.
func evenCutPoint(k, cuts int, meanOffset float64) float64 {
	return meanOffset + 4*float64(k+1)/float64(cuts+1) - 2
}

// empiricalCutPoint is the log odds of being at or below level k, plus the mean offset.
func empiricalCutPoint(s Summary, k int) float64 {
	var below float64
	for _, weight := range s.LevelWeights[:k+1] {
		below += weight
	}
	return vec.Log(below/(s.Weight-below)) + s.MeanOffset
}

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
			k := int(y[i])
			lower, upper := math.Inf(-1), math.Inf(1)
			if k > 0 && k <= len(cuts) {
				lower = cuts[k-1][i] - eta[i]
			}
			if k >= 0 && k < len(cuts) {
				upper = cuts[k][i] - eta[i]
			}
			logMass := f.logMass(lower, upper)
			atLower, lowerSlope := f.densityOver(lower, logMass)
			atUpper, upperSlope := f.densityOver(upper, logMass)
			out[0][i] = logMass
			out[1][i] = -atLower
			out[2][i] = atUpper
			out[3][i] = -atLower * (lowerSlope + atLower)
			out[4][i] = atUpper * (upperSlope - atUpper)
		}
	}, append([]tape.Value{y}, predictors...)...)
	return interval{logMass: out[0], lower: out[1], upper: out[2], lowerCurve: out[3], upperCurve: out[4]}
}

// ends gives the derivatives of a row's two ends in each predictor.
func (f ordinal) ends(b *tape.Builder, y tape.Value) (lower, upper []tape.Value) {
	is := indicators(b, y, len(f.levels))
	inEta := []tape.Value{b.Const(-1)}
	return slices.Concat(inEta, is[1:]), slices.Concat(inEta, is[:len(is)-1])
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
		probabilities = append(probabilities, b.Sub(atMost, below))
		below = atMost
	}
	return append(probabilities, b.Sub(tape.One, below))
}
