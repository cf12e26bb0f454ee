package family

import (
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Binomial names the model of an event.
const Binomial = "binomial"

var binomialDescriptor = Descriptor{
	Name:  Binomial,
	Links: []string{"logit", "probit", "cloglog"},
	build: func(link string, _ []string) Family { return binomial{link} },

	HasLevels: true,
	Binary:    true,

	Firth: true,

	WeakIntercept: cancelOffset,
}

type binomial struct{ link string }

func (binomial) Shape() (int, []string) { return 1, nil }

func (f binomial) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	eta := predictors[0]
	sign := b.Sub(b.Add(y, y), tape.One)
	switch f.link {
	case "probit":
		x := b.Mul(sign, eta)
		score := b.Mul(sign, b.Map("normal hazard", special.NormalHazard, x))
		return logDensity(b.Map("log normal cdf", special.LogNormalCDF, x), score)
	case "cloglog":
		hazard := b.Exp(eta)
		logEvent := b.Map("log cloglog", logInverseCloglog, eta)
		eventScore := b.Exp(b.Sub(b.Sub(eta, hazard), logEvent))
		return logDensity(b.Choose(y, logEvent, b.Neg(hazard)), b.Choose(y, eventScore, b.Neg(hazard)))
	}
	log, factor, score := b.Logistic(eta, sign)
	return Density{Log: log, Factor: factor, Scores: []tape.Value{score}}
}

// logInverseCloglog is log(1 - exp(-exp(eta))).
func logInverseCloglog(eta float64) float64 {
	if eta < -40 { // equal to rounding, and safe from underflow
		return eta
	}
	return special.Log1mExp(-vec.Exp(eta))
}

// Information is μ′²/(μ(1-μ)), the product of the scores of the two responses.
func (f binomial) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	event, none := f.Density(b, tape.One, predictors), f.Density(b, tape.Zero, predictors)
	return [][]tape.Value{{b.Neg(b.Mul(event.Scores[0], none.Scores[0]))}}
}

func (f binomial) Probabilities(b *tape.Builder, predictors []tape.Value) []tape.Value {
	p := b.Expit(predictors[0])
	if f.link != "logit" {
		p = b.Exp(f.Density(b, tape.One, predictors).Log)
	}
	return []tape.Value{b.Sub(tape.One, p), p}
}
