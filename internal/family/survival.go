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
	// Events gives, for each interval, whether a spell ends there in the event.
	Events(b *tape.Builder, y tape.Value, spell Spell) []tape.Value
	// Edges gives the entry, each break moved into the spell, and the exit. Their differences are the times at risk.
	Edges(b *tape.Builder, spell Spell) []tape.Value
}

// ProportionalDensity is a Survival's density but for its factor h₀(exit)ʸ, in terms
// of two predictors: η, and H₀(entry) - H₀(exit).
func ProportionalDensity(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	relative := b.Exp(predictors[0])
	minusExpected := b.Mul(relative, predictors[1])
	return logDensity(b.Add(b.Mul(y, predictors[0]), minusExpected), b.Add(y, minusExpected), relative)
}
