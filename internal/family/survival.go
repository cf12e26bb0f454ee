package family

import "github.com/bdfusion/bdf/internal/tape"

// Spell is the time (Entry, Exit] for which a row is at risk.
type Spell struct{ Entry, Exit tape.Value }

// Between returns the spell that is the same for every row.
func Between(b *tape.Builder, from, to float64) Spell { return Spell{b.Const(from), b.Const(to)} }

// Survival is a family of proportional hazards, h(t) = h₀(t)·exp(η), whose extras give h₀.
// Its response is 1 if a spell ends in the event and 0 if it is censored, with the log density
//
//	y·log h(exit) - (H(exit) - H(entry)).
type Survival interface {
	Family
	// During returns the family with the spell that its Density and Information are for.
	During(Spell) Survival
	Hazard(b *tape.Builder, predictors []tape.Value, t float64) tape.Value
	// CumulativeHazard is H(exit) - H(entry).
	CumulativeHazard(b *tape.Builder, predictors []tape.Value, spell Spell) tape.Value
}

// Stepped is a Survival whose h₀ is the exponential of one extra in each interval of time.
type Stepped interface {
	Survival
	// Intervals names them, as in 0-6 and 36+.
	Intervals() []string
	// Divide gives, for each interval, whether the event falls in it and the time at risk there.
	Divide(b *tape.Builder, y tape.Value, spell Spell) (events, atRisk []tape.Value)
}

// ProportionalDensity is a Survival's density in terms of three predictors: η,
// y·log h₀(exit), and H₀(exit) - H₀(entry).
func ProportionalDensity(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	eta, logBaseline, cumulativeBaseline := predictors[0], predictors[1], predictors[2]
	minusRelative := b.Neg(b.Exp(eta))
	minusExpected := b.Mul(minusRelative, cumulativeBaseline)
	log := b.Add(b.Mul(y, eta), logBaseline, minusExpected)
	return logDensity(log, b.Add(y, minusExpected), tape.One, minusRelative)
}
