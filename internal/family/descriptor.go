package family

import (
	"slices"
	"strings"
)

// descriptors lists the families, in the order in which messages name them.
var descriptors = []*Descriptor{
	&binomialDescriptor,
	&categoricalDescriptor,
	&ordinalDescriptor,
	&gaussianDescriptor,
	&poissonDescriptor,
	&negativeBinomialDescriptor,
	&gammaDescriptor,
	&weibullDescriptor,
	&piecewiseDescriptor,
}

// Descriptor is what is known of a family before its link and levels are chosen.
// A family sets only the traits that it has.
type Descriptor struct {
	Name string
	// Links has the default first.
	Links []string
	// A family has one of these. With the second, its response is a time to an event.
	build         func(link string, levels []string) Family
	buildSurvival func(breaks []float64) Survival

	// The response.

	// HasLevels says that the family is Finite. Otherwise it is Numeric or Survival.
	HasLevels bool
	// Binary says that there are exactly two levels, and the second is the event.
	Binary bool
	// OrderedLevels says that the model depends on the order of all the levels.
	OrderedLevels bool
	// PositiveTimes says that a time to an event cannot be zero.
	PositiveTimes bool

	// The parameters.

	// EquationPerLevel says that each level but the first has its own linear predictor.
	EquationPerLevel bool
	// CutPoints says that the extras take the place of the intercept: the model
	// depends only on each extra less the linear predictor.
	CutPoints bool
	// Intervals says that the family is Stepped. Each extra is then added to the linear
	// predictor in one interval of time, and they take the place of the intercept.
	Intervals bool
	// PowerOfTime says that the extra is the power of time in a cumulative hazard. θ
	// holds the power, and results and prior files its logarithm.
	PowerOfTime bool
	// LinearMean says that the response's mean is linear in the predictor.
	LinearMean bool
	// LocationScale says that the response is the predictor plus noise, whose log
	// scale is the last extra. The coefficients are then in the response's unit.
	LocationScale bool
	// Admissible, if set, reports whether the extras are in the parameter space.
	Admissible func(extras []float64) bool

	// Integration.

	// Quadrature says that the family is Integrable.
	Quadrature bool
	// QuadraticLogDensity says that the log density is quadratic in the predictor and the response.
	QuadraticLogDensity bool

	// Maximum likelihood.

	// StartPredictor gives a predictor that suits the response y. A fit starts from
	// least squares on these, or on zeros if it is nil.
	StartPredictor func(y float64) float64
	// StartExtra gives the first value of the k'th of the extras. If it is nil, they start at 0.
	StartExtra func(k, extras int, meanOffset float64) float64
	// Firth says that Firth's penalty applies: the family can be separated, and its
	// Information is the expected one.
	Firth bool
	// IndefiniteInformation says that the information about the last extra can be
	// negative far from the maximum.
	IndefiniteInformation bool
	// Dispersion, if set, replaces the maximum likelihood dispersion by summary.glm's.
	Dispersion func(Fit) Dispersion
	// UnboundedOnlyIfExact says that the likelihood lacks a maximum only where the
	// terms fit the response exactly, and that the last extra then diverges.
	UnboundedOnlyIfExact bool
	// ExplainUnbounded, if set, says why the estimates of some terms diverge. It
	// returns nil if the reason is separation.
	ExplainUnbounded func(response string, terms []string) error

	// Weak priors.

	// WeakIntercept gives the intercept's prior mean, unless the extras are the intercepts.
	WeakIntercept func(Summary) float64
	// WeakExtra gives the k'th extra's prior mean. If it is nil, that is 0.
	WeakExtra func(s Summary, k int) float64
}

// Fit is a maximum likelihood fit of a family with one predictor and one extra.
type Fit struct {
	// Y, Predictor and Weights have an entry for each pattern.
	Y, Predictor, Weights []float64
	TotalWeight           float64
	// Freedom is the number of rows, whatever their weights, less that of coefficients.
	Freedom float64
	// Extra is the estimate of the extra parameter, with its variance.
	Extra, ExtraVariance float64
}

// Dispersion is a correction to a Fit.
type Dispersion struct {
	// CovarianceScale multiplies the covariance of the coefficients.
	CovarianceScale float64
	// Extra and ExtraVariance replace the Fit's.
	Extra, ExtraVariance float64
}

// Summary describes a response in the main table, by weighted sums and means.
type Summary struct {
	// Weight is the total weight, and LevelWeights that of each level.
	Weight       float64
	LevelWeights []float64
	// Mean and SD are the response's, less the offset in a LocationScale family.
	Mean, SD   float64
	MeanOffset float64
	// Exposure is the sum of exp(offset), times any time at risk.
	Exposure float64
	// MeanExit is the mean time at which follow-up ends.
	MeanExit float64
}

// Named returns a family's Descriptor. An unknown name gets one with no links and no traits.
func Named(name string) *Descriptor {
	for _, d := range descriptors {
		if d.Name == name {
			return d
		}
	}
	return &Descriptor{Name: name}
}

// Names lists the families.
func Names() []string { return NamesWhere(func(*Descriptor) bool { return true }) }

// NamesWhere lists the families that have a trait.
func NamesWhere(trait func(*Descriptor) bool) []string {
	var names []string
	for _, d := range descriptors {
		if trait(d) {
			names = append(names, d.Name)
		}
	}
	return names
}

// Links lists a family's links, the default first.
func Links(name string) []string { return slices.Clone(Named(name).Links) }

// AllLinks lists the links of all families, once each.
func AllLinks() []string {
	var links []string
	for _, d := range descriptors {
		for _, link := range d.Links {
			if !slices.Contains(links, link) {
				links = append(links, link)
			}
		}
	}
	return links
}

// WithArticle returns the name after "a" or "an", for messages.
func (d *Descriptor) WithArticle() string {
	if strings.IndexAny(d.Name, "aeiou") == 0 {
		return "an " + d.Name
	}
	return "a " + d.Name
}

// ExtrasAreIntercepts reports whether the extras take the place of the formula's intercept.
func (d *Descriptor) ExtrasAreIntercepts() bool { return d.CutPoints || d.Intervals }

// InterceptSign is what each such extra changes by, to do as a unit added to the linear predictor does.
func (d *Descriptor) InterceptSign() float64 {
	if d.CutPoints {
		return -1
	}
	return 1
}

// TimeToEvent reports whether the family is a Survival.
func (d *Descriptor) TimeToEvent() bool { return d.buildSurvival != nil }

// AllowsOffsets reports whether there is a single linear predictor to add them to.
func (d *Descriptor) AllowsOffsets() bool { return !d.EquationPerLevel }

// CanBeUnmeasured reports whether the response can be summed or integrated out.
func (d *Descriptor) CanBeUnmeasured() bool { return d.HasLevels || d.Quadrature }

// New returns the family with a link, for a response with the given levels, or
// false if the three do not go together.
func (d *Descriptor) New(link string, levels []string) (Family, bool) {
	wrongLevels := d.HasLevels && len(levels) < 2 || d.Binary && len(levels) != 2
	if wrongLevels || d.build == nil || !slices.Contains(d.Links, link) {
		return nil, false
	}
	return d.build(link, levels), true
}

// NewSurvival is New for a time to an event. Only a family with Intervals has breaks.
func (d *Descriptor) NewSurvival(link string, breaks []float64) (Survival, bool) {
	if !d.TimeToEvent() || !slices.Contains(d.Links, link) || len(breaks) > 0 && !d.Intervals || !ValidBreaks(breaks) {
		return nil, false
	}
	return d.buildSurvival(breaks), true
}
