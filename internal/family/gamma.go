package family

import (
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Gamma names the log-linear model of positive measurements.
const Gamma = "gamma"

var gammaDescriptor = Descriptor{
	Name:  Gamma,
	Links: []string{"log"},
	build: func(string, []string) Family { return gamma{} },

	StartPredictor:       vec.Log,
	Dispersion:           pearsonDispersion,
	UnboundedOnlyIfExact: true,
	ExplainUnbounded:     explainExactFit,

	WeakIntercept: logMeanRate,
}

// pearsonDispersion gives the coefficients Pearson's dispersion in place of 1/α.
// The shape keeps its maximum likelihood estimate, as in MASS::gamma.shape.
func pearsonDispersion(fit Fit) Dispersion {
	var pearson float64
	for i, eta := range fit.Predictor {
		residual := float64(fit.Y[i]*vec.Exp(-eta)) - 1
		pearson += float64(fit.Weights[i] * residual * residual)
	}
	return Dispersion{
		CovarianceScale: vec.Exp(fit.Extra) * pearson / fit.Freedom,
		Extra:           fit.Extra,
		ExtraVariance:   fit.ExtraVariance,
	}
}

// gamma has variance μ²/α, where log_shape is log α.
type gamma struct{ logLink }

func (gamma) Shape() (int, []string) { return 1, []string{"log_shape"} }

func (gamma) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	shape := b.Exp(predictors[1])
	t := b.Sub(b.Log(y), predictors[0])
	excess := b.Sub(b.Exp(t), tape.One)
	kernel := b.Mul(shape, b.Sub(t, excess))
	constant := b.Map("gamma constant", func(a float64) float64 { return float64(a*(vec.Log(a)-1)) - special.LogGamma(a) }, shape)
	slope := b.Map("gamma constant's slope", func(a float64) float64 { return a * (vec.Log(a) - special.Digamma(a)) }, shape)
	return logDensity(b.Add(kernel, constant), b.Mul(shape, excess), b.Add(kernel, slope))
}

func (gamma) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	shape := b.Exp(predictors[1])
	own := b.Map("gamma shape information", func(a float64) float64 { return a * (float64(a*special.Trigamma(a)) - 1) }, shape)
	return [][]tape.Value{{shape}, {tape.Zero, own}}
}

func (gamma) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return drawWith(b, "draw gamma", predictors, uniform, func(s random.Stream, mean, shape float64) float64 {
		// A tiny shape can round to 0, which is outside the family and has no logarithm.
		return max(mean*s.Gamma(shape)/shape, 0x1p-1022)
	})
}

func (gamma) Domain(y float64) string {
	if y <= 0 {
		return "greater than 0"
	}
	return ""
}
