package checks

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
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
	spells       *tape.Program
	tables       []*lifeTable // by group
	expected     *likelihood.Expected
	// expectedEvents is by cause, then group, then time.
	expectedEvents []float64
}

func (s Subject) newIncidence(theta []float64) (_ *incidence, err error) {
	causes := s.causes()
	c := &incidence{
		Subject: s, theta: theta, times: inference.EqualSteps(s.Plan.Horizon(), incidenceSteps),
		groups: s.groupsFor(causes[0]), spells: s.System.CompileSpells(causes, s.Kernels),
	}
	for range c.groups {
		c.tables = append(c.tables, newLifeTable(s.Plan.Horizon(), len(causes)))
	}
	c.expectedEvents = make([]float64, len(causes)*len(c.groups)*counts)
	c.expected, err = likelihood.CompileExpected(s.System, s.Geometry.Nodes, s.Kernels, c.cumulativeHazards)
	return c, err
}

func (c *incidence) countedTime(k int) float64 { return c.times[(k+1)*countEvery-1] }

// cumulativeHazards gives each row's part in expectedEvents.
func (c *incidence) cumulativeHazards(b *tape.Builder, values model.Values) (hazards []tape.Value) {
	for _, m := range c.causes() {
		observation := m.Observe(b, values)
		predictors, spell := observation.Design().Predictors, observation.Spell()
		for _, g := range c.groups {
			for k := range counts {
				end := b.Const(c.countedTime(k))
				until := family.Spell{Entry: b.Min(end, spell.Entry), Exit: b.Min(end, spell.Exit)}
				hazards = append(hazards, b.Mul(observation.Applies, g.member(b, values), m.Survival.CumulativeHazard(b, predictors, until)))
			}
		}
	}
	return hazards
}

func (c *incidence) add(shard *frame.Frame) {
	weights := c.System.LikelihoodWeights(shard)
	c.spells.Scan(tape.RowsOf(shard), tape.Draw{}, func(start int, columns [][]float64) {
		spells := model.SpellsOf(columns)
		for i, exit := range spells.Exits {
			if spells.Recorded[i] != 1 {
				continue
			}
			pattern := start + i
			cause := slices.IndexFunc(spells.Events, func(event []float64) bool { return event[i] == 1 }) // or censored
			own := slices.IndexFunc(c.groups, func(g group) bool { return g.has(shard, pattern) })
			c.tables[own].add(spells.Entries[i], exit, cause, shard.Counts[pattern], weights[pattern])
		}
	})
	floats.Add(c.expectedEvents, c.expected.Sum(shard, c.theta))
}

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
				Response: m.Name, By: curve.Times[last], Among: curve.Among, Rows: int64(c.tables[k].rows),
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
	table, name := c.tables[k], c.causes()[cause].Name
	curve := &result.Incidence{
		Model: name, Among: c.groups[k].String(),
		Events: table.count(cause, table.horizon), Expected: c.expectedOf(cause, k)[counts-1],
	}
	for _, t := range c.times {
		if t <= table.lastExit && table.weight > 0 {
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
	for _, t := range c.tables {
		totalWeight += t.weight
	}
	for _, mean := range asked {
		curve.Predicted = append(curve.Predicted, natural.value(mean, sums, table.weight/totalWeight))
	}
	if asked == nil || floats.HasNaN(curve.Predicted) {
		return nil, nil
	}
	return curve, nil
}

func (c *incidence) expectedOf(cause, k int) []float64 {
	return c.expectedEvents[(cause*len(c.groups)+k)*counts:][:counts]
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
	table := c.tables[k]
	for at, expected := range c.expectedOf(cause, k) {
		observed := table.count(cause, c.countedTime(at))
		variance := table.dispersion() * max(expected, observed)
		if math.Abs(observed-expected) > missInErrors*math.Sqrt(variance) {
			return true
		}
	}
	return false
}
