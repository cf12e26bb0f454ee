// Package family holds the response distributions, as formulas on a tape.
//
// A family reads a row's predictors: first its linear predictors, then each of
// its extra parameters. A response with levels is given as the level's index.
package family

import (
	"slices"

	"github.com/bdfusion/bdf/internal/tape"
)

// The families' names.
const (
	Binomial         = "binomial"
	Categorical      = "categorical"
	Ordinal          = "ordinal"
	Gaussian         = "gaussian"
	Poisson          = "poisson"
	NegativeBinomial = "negative_binomial"
	Gamma            = "gamma"
)

// Density is one row's probability of its response, as Factor·exp(Log). The
// Factor is of moderate size: carrying it apart saves a logarithm for each
// model without any risk of underflow. Terms that depend on the response
// alone may be left out.
type Density struct {
	Log, Factor tape.Value
	// Scores are the derivatives of the log density in each predictor.
	Scores []tape.Value
}

// Family is a response distribution with its link.
type Family interface {
	// Shape gives the number of linear predictors and the names of the extra parameters.
	Shape() (equations int, extras []string)
	Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density
	// Information gives the lower triangle of a row's information about the
	// predictors: expected or observed, whichever R reports for the family.
	Information(b *tape.Builder, y tape.Value, predictors []tape.Value) [][]tape.Value
}

// Finite is a family whose response has levels.
type Finite interface {
	Family
	Probabilities(b *tape.Builder, predictors []tape.Value) []tape.Value
}

// Numeric is a family whose response is a count or a measurement.
type Numeric interface {
	Family
	Mean(b *tape.Builder, predictors []tape.Value) tape.Value
	// Draw turns a uniform variate into a response. Equal variates give nearby
	// responses for nearby predictors.
	Draw(b *tape.Builder, predictors []tape.Value, uniform tape.Value) tape.Value
	// Domain describes the values allowed if y is not one, and is otherwise empty.
	Domain(y float64) string
}

// Names lists the families.
func Names() []string {
	return []string{Binomial, Categorical, Ordinal, Gaussian, Poisson, NegativeBinomial, Gamma}
}

// Links lists a family's links, the default first.
func Links(name string) []string {
	switch name {
	case Binomial:
		return []string{"logit", "probit", "cloglog"}
	case Categorical:
		return []string{"logit"}
	case Ordinal:
		return []string{"logit", "probit"}
	case Gaussian:
		return []string{"identity"}
	case Poisson, NegativeBinomial, Gamma:
		return []string{"log"}
	}
	return nil
}

// HasLevels reports whether the named family is Finite.
func HasLevels(name string) bool { return name == Binomial || name == Categorical || name == Ordinal }

// New returns the named family for a response with the given levels, or false
// if the three do not go together.
func New(name, link string, levels []string) (Family, bool) {
	if !slices.Contains(Links(name), link) || HasLevels(name) && len(levels) < 2 {
		return nil, false
	}
	switch name {
	case Binomial:
		return binomial{link}, len(levels) == 2
	case Categorical:
		return categorical{len(levels)}, true
	case Ordinal:
		return ordinal{link, levels}, true
	case Gaussian:
		return gaussian{}, true
	case Poisson:
		return poisson{}, true
	case NegativeBinomial:
		return negativeBinomial{}, true
	}
	return gamma{}, true
}

// indicators returns, for each level, whether y is its index.
func indicators(b *tape.Builder, y tape.Value, levels int) []tape.Value {
	is := make([]tape.Value, levels)
	for k := range is {
		is[k] = b.Equal(y, b.Const(float64(k)))
	}
	return is
}

// DrawLevel turns a uniform variate into the index of a level.
func DrawLevel(b *tape.Builder, probabilities []tape.Value, uniform tape.Value) tape.Value {
	index, below := tape.Zero, tape.Zero
	for _, p := range probabilities[:len(probabilities)-1] {
		below = b.Add(below, p)
		index = b.Add(index, b.Less(below, uniform))
	}
	return index
}
