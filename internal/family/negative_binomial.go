package family

import (
	"errors"
	"slices"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
)

// NegativeBinomial names the log-linear model of overdispersed counts.
const NegativeBinomial = "negative_binomial"

var negativeBinomialDescriptor = Descriptor{
	Name:  NegativeBinomial,
	Links: []string{"log"},
	build: func(string, []string) Family { return negativeBinomial{} },

	StartPredictor:        logCount,
	IndefiniteInformation: true,
	ExplainUnbounded:      explainNoOverdispersion,

	WeakIntercept: logMeanRate,
}

func explainNoOverdispersion(_ string, terms []string) error {
	if !slices.Contains(terms, "log_dispersion") {
		return nil
	}
	return errors.New("the counts are not overdispersed, so log_dispersion is infinite; use family: poisson")
}

// negativeBinomial has variance μ + μ²/φ, where log_dispersion is log φ and φ
// is the theta of MASS::glm.nb.
type negativeBinomial struct{ counts }

func (negativeBinomial) Shape() (int, []string) { return 1, []string{"log_dispersion"} }

func (negativeBinomial) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	phi := b.Exp(predictors[1])
	t := b.Sub(predictors[0], predictors[1])
	softplus := b.Map("softplus", func(t float64) float64 { return special.LogAddExp(0, t) }, t)
	total := b.Add(y, phi)
	log := b.Add(b.Map2("log rising", special.LogRising, phi, y), b.Sub(b.Mul(y, t), b.Mul(total, softplus)))
	meanScore := b.Sub(y, b.Mul(total, b.Expit(t)))
	dispersionScore := b.Sub(b.Mul(phi, b.Sub(b.Map2("digamma rise", special.DigammaRise, phi, y), softplus)), meanScore)
	return logDensity(log, meanScore, dispersionScore)
}

// Information follows glm.nb: expected for the mean, observed for the dispersion.
func (f negativeBinomial) Information(b *tape.Builder, y tape.Value, predictors []tape.Value) [][]tape.Value {
	phi := b.Exp(predictors[1])
	p := b.Expit(b.Sub(predictors[0], predictors[1]))
	scores := f.Density(b, y, predictors).Scores
	trigammaFall := b.Map2("trigamma fall", func(phi, y float64) float64 {
		return special.Trigamma(phi) - special.Trigamma(phi+y)
	}, phi, y)
	gain := b.Add(b.Mul(phi, phi, trigammaFall), b.Mul(b.Add(y, phi), p, b.Sub(tape.One, p)))
	loss := b.Add(scores[0], scores[1], b.Scale(2, b.Mul(phi, p)))
	return [][]tape.Value{{b.Mul(phi, p)}, {tape.Zero, b.Sub(gain, loss)}}
}

func (negativeBinomial) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return drawWith(b, "draw negative binomial", predictors, uniform, func(s random.Stream, mean, phi float64) float64 {
		return s.Poisson(mean * s.Gamma(phi) / phi)
	})
}
