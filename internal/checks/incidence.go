package checks

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// The curves have incidenceSteps times, and events are counted at every countEvery'th.
const (
	incidenceSteps = 40
	countEvery     = 4
	counts         = incidenceSteps / countEvery
)

// incidence compares each cause's natural course with its Aalen–Johansen estimate, by exposure.
//
// The two also part under a right model, if censoring or entry depends on covariates. The
// number of events less the cumulative hazard over the rows' own time at risk has mean zero
// even then, so a miss must show in both.
type incidence struct {
	Subject
	theta, times []float64
	groups       []group
	observed     tally.LifeTables
	expected     tally.Hazards
}

func (s Subject) newIncidence(theta []float64) *incidence {
	first := s.causes()[0]
	c := &incidence{Subject: s, theta: theta, times: inference.EqualSteps(s.Plan.Horizon(), incidenceSteps), groups: s.groupsFor(first)}
	c.observed = tally.LifeTables{Spells: spellsOf(first, c.groups), Horizon: s.Plan.Horizon()}
	c.expected.Spells = c.observed.Spells
	for k := range counts {
		c.expected.Times = append(c.expected.Times, c.times[(k+1)*countEvery-1])
	}
	return c
}

func (c *incidence) parts() []tally.Part { return []tally.Part{&c.observed, &c.expected} }

func (c *incidence) table(group int) lifeTable { return lifeTable{c.observed.Tables[group]} }

func (c *incidence) finish(ctx context.Context, checks *result.Checks, warnings *result.Warnings) error {
	for cause, m := range c.causes() {
		warned := false
		for k, g := range c.groups {
			curve, err := c.curve(ctx, cause, k)
			if err != nil {
				return unlessInvalid(err)
			}
			if curve == nil {
				continue
			}
			last := len(curve.Times) - 1
			checks.Incidence = append(checks.Incidence, *curve)
			checks.Fit = append(checks.Fit, result.Calibration{
				Response: m.Name, By: curve.Times[last], Among: curve.Among, Rows: int64(c.table(k).Rows),
				Observed: curve.Observed[last], Predicted: result.Number(curve.Predicted[last]), SE: curve.SE[last],
			})
			if at := worstMiss(curve); at >= 0 && c.countsMiss(cause, k) && !warned {
				warned = true
				warnings.Add("fit", "The models put the risk of %s by time %.4g at %.3g%s, and the main table has %.3g. %s",
					m.Name, curve.Times[at], curve.Predicted[at], g.where(), curve.Observed[at], hazardRemedy(m))
			}
		}
	}
	return nil
}

func hazardRemedy(m *model.Model) string {
	const borrow = "With `borrow: all`, the prior may not suit the main table."
	if m.Traits.Intervals {
		return "Add `breaks` where the hazard changes quickly, or list the exposure under `varying`. " + borrow
	}
	return "Use `family: piecewise`, whose hazard can take any shape. " + borrow
}

// curve returns nil if the group has no weight, or is followed for less than one step.
func (c *incidence) curve(ctx context.Context, cause, k int) (*result.Incidence, error) {
	table, name := c.table(k), c.causes()[cause].Name
	curve := &result.Incidence{
		Model: name, Among: c.groups[k].String(),
		Events: table.count(cause, table.Horizon), Expected: c.expectedOf(cause, k)[counts-1],
	}
	for _, t := range c.times {
		if t <= table.LastExit && table.Weight > 0 {
			risk, se := table.incidence(cause, t)
			curve.Times = append(curve.Times, t)
			curve.Observed = append(curve.Observed, risk)
			curve.SE = append(curve.SE, se)
		}
	}
	natural := newNaturalCourse(c.System)
	var asked []groupMean
	for _, mean := range (gformula.Mean{Outcome: name}).RiskCurve(curve.Times) {
		asked = append(asked, natural.ask(mean, c.groups[k]))
	}
	sums, err := c.PlugIn(ctx, natural.query, c.theta)
	if err != nil {
		return nil, err
	}
	var totalWeight float64
	for _, t := range c.observed.Tables {
		totalWeight += t.Weight
	}
	for _, mean := range asked {
		curve.Predicted = append(curve.Predicted, natural.value(mean, sums, table.Weight/totalWeight))
	}
	if asked == nil || floats.HasNaN(curve.Predicted) {
		return nil, nil
	}
	return curve, nil
}

func (c *incidence) expectedOf(cause, k int) []float64 {
	return c.expected.Sums[(cause*len(c.groups)+k)*counts:][:counts]
}

// worstMiss returns the index of the time at which the curves are most too far apart, or -1.
func worstMiss(curve *result.Incidence) int {
	// What matters is judged by the whole curve, since its start is always tiny.
	highest := min(0.5, slices.Max(curve.Predicted))
	material := missInDeviations * math.Sqrt(highest*(1-highest))
	worst, most := -1, 1.0
	for k, predicted := range curve.Predicted {
		allowed := max(missInErrors*curve.SE[k], material)
		if miss := math.Abs(curve.Observed[k]-predicted) / allowed; miss > most {
			worst, most = k, miss
		}
	}
	return worst
}

// countsMiss reports whether the events by some time are beyond chance from what is expected.
func (c *incidence) countsMiss(cause, k int) bool {
	table := c.table(k)
	for at, expected := range c.expectedOf(cause, k) {
		observed := table.count(cause, c.expected.Times[at])
		variance := table.dispersion() * max(expected, observed)
		if math.Abs(observed-expected) > missInErrors*math.Sqrt(variance) {
			return true
		}
	}
	return false
}
