package family

import (
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/tape"
)

// Poisson names the log-linear model of counts.
const Poisson = "poisson"

var poissonDescriptor = Descriptor{
	Name:  Poisson,
	Links: []string{"log"},
	build: func(string, []string) Family { return poisson{} },

	StartPredictor: logCount,
	Firth:          true,

	WeakIntercept: logMeanRate,
}

type poisson struct{ counts }

func (poisson) Shape() (int, []string) { return 1, nil }

func (poisson) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	mean := b.Exp(predictors[0])
	// Taking off y·log y - y leaves the deviance, which keeps the sum's digits when counts are large.
	logY := b.Log(b.Max(y, tape.One))
	residual := b.Sub(y, mean)
	return logDensity(b.Add(b.Mul(y, b.Sub(predictors[0], logY)), residual), residual)
}

func (poisson) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	return [][]tape.Value{{b.Exp(predictors[0])}}
}

func (poisson) Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value {
	return drawWith(b, "draw poisson", predictors, uniform, func(s random.Stream, mean, _ float64) float64 {
		return s.Poisson(mean)
	})
}
