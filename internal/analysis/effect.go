package analysis

import (
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Effect is one requested effect.
type Effect struct {
	Name, Type, Scale string
	// Treated and Control replace the exposure's for this effect.
	Treated, Control Text
	// At fixes the mediators, for a CDE.
	At []Rule
	// Regime and Versus are the two arms of an ACE.
	Regime, Versus []Rule
	// Of is the indirect effect whose share a PM is.
	Of string
	// Measure and Horizon say what is meant by the mean of a time to an event.
	Measure Text
	Horizon Time
	// Where keeps one subgroup, and By compares several.
	Where, By Text
	// Among, if set, keeps the people whose own exposure is that arm's.
	Among *Arm
	invalid.Place
}

// Rules lists all of the effect's rules.
func (e Effect) Rules() []Rule { return slices.Concat(e.At, e.Regime, e.Versus) }

// Definition returns the effect's type.
func (e Effect) Definition() EffectType { return TypeNamed(e.Type) }

// Worlds lists the first and the second world, and for a proportion then those of
// the total effect. It is not for an effect that compares regimes.
func (e Effect) Worlds() []World {
	t := e.Definition()
	if !t.Proportion {
		return []World{t.First, t.Second}
	}
	part := TypeNamed(e.Of)
	total := TypeNamed(part.PartOf)
	return []World{part.First, part.Second, total.First, total.Second}
}

// Rule sets one variable.
type Rule struct {
	Variable Text
	// Value is a level or an expression. If it is absent the rule is stochastic.
	Value Text
	// Chances has one entry, with no Level, for the second of two levels.
	Chances []Chance
}

// Chance is the probability of one level.
type Chance struct {
	Level, Probability Text
}
