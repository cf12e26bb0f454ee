// Package family holds the response distributions, as formulas on a tape.
//
// A family reads a row's predictors: first its linear predictors, then each of
// its extra parameters. A response with levels is given as the level's index.
//
// Each family has one file, with its Descriptor, and one entry in the list of
// descriptors. Other packages ask the Descriptor, and name a family only to choose it.
package family

import "github.com/bdfusion/bdf/internal/tape"

// Density is one row's probability of its response, as Factor·exp(Log). The
// Factor is of moderate size: carrying it apart saves a logarithm for each
// model without any risk of underflow. Terms that depend on the response
// alone may be left out.
type Density struct {
	Log, Factor tape.Value
	// Scores are the derivatives of the log density in each predictor.
	Scores []tape.Value
}

// logDensity is a Density with no Factor.
func logDensity(log tape.Value, scores ...tape.Value) Density {
	return Density{Log: log, Factor: tape.One, Scores: scores}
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

// Integrable is a Numeric family whose response is a smooth function of one
// standard normal z, so that Gauss–Hermite quadrature can average over it.
type Integrable interface {
	Numeric
	// FromStandard returns the response at z.
	FromStandard(b *tape.Builder, predictors []tape.Value, z tape.Value) tape.Value
	// StandardDensity is the density of z. Its scores hold the response fixed.
	StandardDensity(b *tape.Builder, predictors []tape.Value, z tape.Value) Density
}
