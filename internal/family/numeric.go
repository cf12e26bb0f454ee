package family

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

type gaussian struct{}

func (gaussian) Shape() (int, []string) { return 1, []string{"log_sigma"} }

func (gaussian) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	logSigma := predictors[1]
	d := StandardDensity(b, predictors, b.Mul(b.Sub(y, predictors[0]), b.Exp(b.Neg(logSigma))))
	d.Log = b.Sub(d.Log, logSigma)
	return d
}

func (gaussian) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	return [][]tape.Value{{b.Exp(b.Scale(-2, predictors[1]))}, {tape.Zero, b.Const(2)}}
}

func (gaussian) Mean(_ *tape.Builder, predictors []tape.Value) tape.Value { return predictors[0] }

func (gaussian) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return FromStandard(b, predictors, b.Map("normal quantile", mathext.NormalQuantile, uniform))
}

// FromStandard returns the gaussian response that lies z deviations from its mean.
func FromStandard(b *tape.Builder, predictors []tape.Value, z tape.Value) tape.Value {
	return b.Add(predictors[0], b.Mul(b.Exp(predictors[1]), z))
}

// StandardDensity is the density of that z. Its scores hold the response fixed.
func StandardDensity(b *tape.Builder, predictors []tape.Value, z tape.Value) Density {
	square := b.Mul(z, z)
	return Density{b.Scale(-0.5, square), tape.One, []tape.Value{b.Mul(z, b.Exp(b.Neg(predictors[1]))), b.Sub(square, tape.One)}}
}

func (gaussian) Domain(float64) string { return "" }

// logLink is what the families with a log link share.
type logLink struct{}

func (logLink) Mean(b *tape.Builder, predictors []tape.Value) tape.Value { return b.Exp(predictors[0]) }

// drawWith runs a sampler that needs many variates, on a stream that the row's
// uniform variate names. The sampler gets the exponentials of the predictors.
func drawWith(b *tape.Builder, name string, predictors []tape.Value, uniform tape.Value, sample func(s random.Stream, mean, extra float64) float64) tape.Value {
	return b.Call(name, 1, func(_ tape.Position, out, in [][]float64) {
		for i, u := range in[0] {
			out[0][i] = sample(random.Seed(math.Float64bits(u)).Stream(), in[1][i], in[2][i])
		}
	}, uniform, b.Exp(predictors[0]), b.Exp(predictors[len(predictors)-1]))[0]
}

type counts struct{ logLink }

func (counts) Domain(y float64) string {
	if y < 0 || y != math.Floor(y) {
		return "a count: 0, 1, 2 and so on"
	}
	return ""
}

type poisson struct{ counts }

func (poisson) Shape() (int, []string) { return 1, nil }

func (poisson) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	mean := b.Exp(predictors[0])
	// Taking off y·log y - y leaves the deviance, which keeps the sum's digits when counts are large.
	logY := b.Log(b.Max(y, tape.One))
	residual := b.Sub(y, mean)
	return Density{b.Add(b.Mul(y, b.Sub(predictors[0], logY)), residual), tape.One, []tape.Value{residual}}
}

func (poisson) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	return [][]tape.Value{{b.Exp(predictors[0])}}
}

func (poisson) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return drawWith(b, "draw poisson", predictors, uniform, func(s random.Stream, mean, _ float64) float64 { return s.Poisson(mean) })
}

// negativeBinomial has variance μ + μ²/φ, where log_dispersion is log φ and φ
// is the theta of MASS::glm.nb.
type negativeBinomial struct{ counts }

func (negativeBinomial) Shape() (int, []string) { return 1, []string{"log_dispersion"} }

func (negativeBinomial) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	phi, t := b.Exp(predictors[1]), b.Sub(predictors[0], predictors[1])
	softplus := b.Map("softplus", func(t float64) float64 { return special.LogAddExp(0, t) }, t)
	total := b.Add(y, phi)
	log := b.Add(b.Map2("log rising", special.LogRising, phi, y), b.Sub(b.Mul(y, t), b.Mul(total, softplus)))
	meanScore := b.Sub(y, b.Mul(total, b.Expit(t)))
	dispersionScore := b.Sub(b.Mul(phi, b.Sub(b.Map2("digamma rise", special.DigammaRise, phi, y), softplus)), meanScore)
	return Density{log, tape.One, []tape.Value{meanScore, dispersionScore}}
}

// Information follows glm.nb: expected for the mean, observed for the dispersion.
func (f negativeBinomial) Information(b *tape.Builder, y tape.Value, predictors []tape.Value) [][]tape.Value {
	phi, p := b.Exp(predictors[1]), b.Expit(b.Sub(predictors[0], predictors[1]))
	scores := f.Density(b, y, predictors).Scores
	trigammaFall := b.Map2("trigamma fall", func(phi, y float64) float64 { return special.Trigamma(phi) - special.Trigamma(phi+y) }, phi, y)
	gain := b.Add(b.Mul(phi, phi, trigammaFall), b.Mul(b.Add(y, phi), p, b.Sub(tape.One, p)))
	loss := b.Add(scores[0], scores[1], b.Scale(2, b.Mul(phi, p)))
	return [][]tape.Value{{b.Mul(phi, p)}, {tape.Zero, b.Sub(gain, loss)}}
}

func (negativeBinomial) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return drawWith(b, "draw negative binomial", predictors, uniform, func(s random.Stream, mean, phi float64) float64 {
		return s.Poisson(mean * s.Gamma(phi) / phi)
	})
}

// gamma has variance μ²/α, where log_shape is log α.
type gamma struct{ logLink }

func (gamma) Shape() (int, []string) { return 1, []string{"log_shape"} }

func (gamma) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	shape, t := b.Exp(predictors[1]), b.Sub(b.Log(y), predictors[0])
	excess := b.Sub(b.Exp(t), tape.One)
	kernel := b.Mul(shape, b.Sub(t, excess))
	constant := b.Map("gamma constant", func(a float64) float64 { return a*(vec.Log(a)-1) - special.LogGamma(a) }, shape)
	slope := b.Map("gamma constant's slope", func(a float64) float64 { return a * (vec.Log(a) - special.Digamma(a)) }, shape)
	return Density{b.Add(kernel, constant), tape.One, []tape.Value{b.Mul(shape, excess), b.Add(kernel, slope)}}
}

func (gamma) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	shape := b.Exp(predictors[1])
	own := b.Map("gamma shape information", func(a float64) float64 { return a * (a*special.Trigamma(a) - 1) }, shape)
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
