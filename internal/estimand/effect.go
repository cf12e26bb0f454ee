package estimand

import (
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/vec"
)

// Effect is one reported quantity.
type Effect struct {
	Name, Type, Scale, Description, Subgroup string
	// Measure and Horizon are set if the outcome is a time to an event.
	Measure string
	Horizon float64
	invalid.Place
	// Means are the indexes of the first and second mean. A proportion has two
	// more, its TotalMeans.
	Means []int
	// Group is the subgroup, as an index of the query's groups.
	Group int
	// Against, if set, is another subgroup with whose effect Group's is compared.
	Against *int
	// NeedsUnmeasured is set if the effect has no meaning without an unmeasured variable.
	NeedsUnmeasured bool
}

// IsProportion reports whether the effect is an indirect effect's share of a total.
func (e *Effect) IsProportion() bool { return len(e.TotalMeans()) > 0 }

// TotalMeans returns the first and second mean of a proportion's total effect. Other effects have none.
func (e *Effect) TotalMeans() []int { return e.Means[2:] }

// ComparesSubgroups reports whether the effect is a difference or ratio between two subgroups.
func (e *Effect) ComparesSubgroups() bool { return e.Against != nil }

// Value computes the effect from one draw's sums.
func (p *Plan) Value(e *Effect, sums []float64) float64 {
	x := p.within(e, e.Group, sums)
	switch {
	case !e.ComparesSubgroups():
		return x
	case e.Scale == result.Difference:
		return x - p.within(e, *e.Against, sums)
	}
	return x / p.within(e, *e.Against, sums)
}

// within computes the effect in one subgroup.
func (p *Plan) within(e *Effect, group int, sums []float64) float64 {
	mean := func(index int) float64 { return p.Query.Value(sums, group, index) }
	first, second := mean(e.Means[0]), mean(e.Means[1])
	switch {
	case e.IsProportion():
		total := e.TotalMeans()
		return (first - second) / (mean(total[0]) - mean(total[1]))
	case e.Scale == result.Ratio:
		return first / second
	case e.Scale == result.OddsRatio:
		return first / (1 - first) / (second / (1 - second))
	case e.Scale == result.HazardRatio && e.Measure == result.Survival:
		return vec.Log(first) / vec.Log(second)
	case e.Scale == result.HazardRatio:
		return special.Log1p(-first) / special.Log1p(-second)
	}
	return first - second
}

// RiskRatio is the ratio whose E-value stands for the effect's. For a hazard
// ratio that is of the two risks, even if the means are of survival.
func (p *Plan) RiskRatio(e *Effect, sums []float64) float64 {
	first, second := p.Query.Value(sums, e.Group, e.Means[0]), p.Query.Value(sums, e.Group, e.Means[1])
	if e.Scale == result.HazardRatio && e.Measure == result.Survival {
		return (1 - first) / (1 - second)
	}
	return first / second
}
