package family

import (
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Gaussian names the normal linear model.
const Gaussian = "gaussian"

var gaussianDescriptor = Descriptor{
	Name:  Gaussian,
	Links: []string{"identity"},
	build: func(string, []string) Family { return gaussian{} },

	LinearMean:          true,
	LocationScale:       true,
	Quadrature:          true,
	QuadraticLogDensity: true,

	StartPredictor:       func(y float64) float64 { return y },
	Dispersion:           gaussianDispersion,
	UnboundedOnlyIfExact: true,
	ExplainUnbounded:     explainExactFit,

	WeakIntercept: func(s Summary) float64 { return s.Mean },
	WeakExtra:     func(s Summary, _ int) float64 { return vec.Log(s.SD) },
}

// gaussianDispersion takes σ² = RSS/(n-p), so that log_sigma has the variance 1/(2(n-p)).
func gaussianDispersion(fit Fit) Dispersion {
	scale := fit.TotalWeight / fit.Freedom
	return Dispersion{
		CovarianceScale: scale,
		Extra:           fit.Extra + float64(vec.Log(scale)/2),
		ExtraVariance:   1 / (2 * fit.Freedom),
	}
}

type gaussian struct{}

func (gaussian) Shape() (int, []string) { return 1, []string{"log_sigma"} }

func (f gaussian) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	logSigma := predictors[1]
	d := f.StandardDensity(b, predictors, b.Mul(b.Sub(y, predictors[0]), b.Exp(b.Neg(logSigma))))
	d.Log = b.Sub(d.Log, logSigma)
	return d
}

func (gaussian) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	return [][]tape.Value{{b.Exp(b.Scale(-2, predictors[1]))}, {tape.Zero, b.Const(2)}}
}

func (gaussian) Mean(_ *tape.Builder, predictors []tape.Value) tape.Value { return predictors[0] }

func (f gaussian) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return f.FromStandard(b, predictors, b.Map("normal quantile", special.NormalQuantile, uniform))
}

func (gaussian) FromStandard(b *tape.Builder, predictors []tape.Value, z tape.Value) tape.Value {
	return b.Add(predictors[0], b.Mul(b.Exp(predictors[1]), z))
}

func (gaussian) StandardDensity(b *tape.Builder, predictors []tape.Value, z tape.Value) Density {
	square := b.Mul(z, z)
	log := b.Scale(-0.5, square)
	meanScore := b.Mul(z, b.Exp(b.Neg(predictors[1])))
	sigmaScore := b.Sub(square, tape.One)
	return logDensity(log, meanScore, sigmaScore)
}

func (gaussian) Domain(float64) string { return "" }
