package checks

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// A 95% interval whose variance is too small by these factors covers 89% and 67% of the time.
	wrongVariance     = 1.5
	veryWrongVariance = 4
	// The logarithm of the factor must also be this many standard errors from 0.
	varianceInErrors = 3.5
)

// variance sets the joint posterior's variance of each coefficient that carries an effect beside its sandwich.
//
// With Σ the covariance at the mode given the bias parameters, a row moves coefficient j by (Σ·score)_j.
// Under the model the squares of those add up to (Σ - Σ·P·Σ)_jj, where P is the prior's precision.
// Overdispersion, unequal variances and frailty all show as a larger sum.
type variance struct {
	Subject
	coefficients []*coefficientVariance
}

type coefficientVariance struct {
	model *model.Model
	index int
	// The weights of influence are its row of Σ.
	influence tally.Influence
	// expected is the sum of squares under the model, and whole its posterior variance.
	expected, whole float64
}

// newVariance leaves out the families with levels, whose mean settles their variance.
func (s Subject) newVariance() (*variance, error) {
	v := &variance{Subject: s}
	for _, m := range s.effectModels() {
		for k, c := range m.Columns {
			if !m.Traits.HasLevels && !s.System.AnyUnmeasured(c.Reads) && slices.ContainsFunc(c.Reads, s.carriesEffect) {
				v.coefficients = append(v.coefficients, &coefficientVariance{model: m, index: m.First + k})
			}
		}
	}
	if v.coefficients == nil {
		return v, nil
	}
	whiten, _, err := s.Prior.Roots()
	if err != nil {
		return nil, err
	}
	size := len(s.System.Parameters)
	axes := mat.NewDense(len(s.Geometry.Axes), size, slices.Concat(s.Geometry.Axes...))
	free := s.withoutBias(axes)
	for _, c := range v.coefficients {
		var influence, prior mat.VecDense
		influence.MulVec(free.T(), free.ColView(c.index))
		prior.MulVec(mat.NewDense(size, size, whiten), &influence)
		c.influence.Weights = influence.RawVector().Data
		c.expected = influence.AtVec(c.index) - mat.Dot(&prior, &prior)
		c.whole = mat.Dot(axes.ColView(c.index), axes.ColView(c.index))
	}
	return v, nil
}

// withoutBias takes a root of θ's covariance, with a column for each parameter, and gives one of that given the bias parameters.
func (s Subject) withoutBias(axes *mat.Dense) *mat.Dense {
	free := mat.DenseCopyOf(axes)
	for j, p := range s.System.Parameters {
		if !p.Bias {
			continue
		}
		along := mat.VecDenseCopyOf(free.ColView(j))
		var loadings mat.VecDense
		loadings.MulVec(free.T(), along)
		free.RankOne(free, -1/mat.Dot(along, along), along, &loadings)
	}
	return free
}

// parts leaves out a coefficient whose influence is not finite, which then has a factor of 1.
func (v *variance) parts() (parts []tally.Part) {
	for _, c := range v.coefficients {
		if size := floats.Norm(c.influence.Weights, 1); size <= math.MaxFloat64 {
			parts = append(parts, &c.influence)
		}
	}
	return parts
}

// factor is the sandwich variance over the posterior's. It is 1 unless the two differ by more than chance.
func (c *coefficientVariance) factor(rows float64) float64 {
	squares, fourths := c.influence.Squares, c.influence.Fourths
	// Large influences are rare, so a sum that happens to lack them also understates its own error.
	relativeError := math.Sqrt(max(0, fourths/(squares*squares)-1/rows)) * max(1, math.Sqrt(c.expected/squares))
	if !(math.Abs(vec.Log(squares/c.expected)) > varianceInErrors*relativeError) {
		return 1
	}
	return 1 + (squares-c.expected)/c.whole
}

func (v *variance) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	for _, m := range v.System.Models {
		var name model.Parameter
		most, least := 1.0, 1.0
		for _, c := range v.coefficients {
			factor := c.factor(float64(v.Rows))
			if c.model != m {
				continue
			}
			if factor > most || most < wrongVariance && factor < least {
				name = v.System.Parameters[c.index]
			}
			most, least = max(most, factor), min(least, factor)
		}
		const remedy = "Add `inference: robust`, whose intervals do not rest on the model's variance."
		switch {
		case most >= veryWrongVariance:
			warnings.AddAs(result.Critical, "overdispersion", "THE INTERVALS ARE TOO NARROW: %s. The data give %s %.1f times the variance that the model does. %s", varianceFault(m), name, most, remedy)
		case most >= wrongVariance:
			warnings.Add("overdispersion", "The intervals are too narrow: %s. The data give %s %.1f times the variance that the model does. %s", varianceFault(m), name, most, remedy)
		case least <= 1/wrongVariance && !warnings.Has("no_events"): // whose residuals vanish
			warnings.AddAs(result.Note, "underdispersion", "The intervals are wider than they need be. The data give %s %.2f times the variance that the %s model does. %s", name, least, m.Family, remedy)
		}
	}
	return nil
}

func varianceFault(m *model.Model) string {
	if m.Family == family.Poisson {
		return m.Name + " is overdispersed, and a poisson model takes its variance to equal its mean"
	}
	return m.Name + " does not vary as its " + m.Family + " model says"
}
