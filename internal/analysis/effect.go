package analysis

import (
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
)

// The scales on which two means are compared.
const (
	Difference = "difference"
	Ratio      = "ratio"
	OddsRatio  = "odds_ratio"
)

// Types lists the types of effect.
var Types = []string{"TE", "rNDE", "rNIE", "rTE", "NDE", "NIE", "CDE", "RD", "DR", "ACE", "PM"}

// Rules lists all of the effect's rules.
func (e Effect) Rules() []Rule { return slices.Concat(e.At, e.Regime, e.Versus) }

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
	// Where keeps one subgroup, and By compares several.
	Where, By Text
	invalid.Place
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
