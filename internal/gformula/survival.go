package gformula

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
)

// With S(t) = exp(-Σ_causes H(t)), the measures of a time to an event at the horizon τ are
//
//	survival = S(τ),   risk = ∫₀^τ S(t)·h(t) dt,   rmst = ∫₀^τ S(t) dt,
//
// where h is the outcome's own hazard. Time is cut at the breaks of every cause. Where
// all hazards are constant between them, each piece is exact, and otherwise it is by quadrature.

// Limits on Mean.TimeNodes, and what it is if it is not set.
const (
	LeastTimeNodes = 16
	MostTimeNodes  = 1024
	usualTimeNodes = 64
)

// timeMeasure is the mean of a time to an event, given its parents.
type timeMeasure struct {
	measure string
	causes  []*model.Model
	// own is the outcome's index among the causes.
	own int
	// cuts run from 0 to the horizon.
	cuts  []float64
	nodes int
}

// newTimeMeasure returns nil if the outcome is no time to an event.
func newTimeMeasure(outcome *model.Model, mean Mean) (*timeMeasure, error) {
	if outcome.Survival == nil {
		return nil, nil
	}
	t := &timeMeasure{measure: mean.Measure, causes: outcome.Causes(), nodes: cmp.Or(mean.TimeNodes, usualTimeNodes)}
	known := slices.Contains([]string{result.Risk, result.Survival, result.RMST}, t.measure)
	if !known || !(mean.Horizon > 0) || !family.ValidBreaks(mean.Cuts) || t.nodes < LeastTimeNodes || t.nodes > MostTimeNodes {
		return nil, fmt.Errorf("the mean of %s needs a measure, a horizon and a rule in time", outcome.Name)
	}
	t.own = slices.Index(t.causes, outcome)
	t.cuts = append([]float64{0, mean.Horizon}, mean.Cuts...)
	for _, cause := range t.causes {
		t.cuts = append(t.cuts, cause.Breaks...)
	}
	t.cuts = slices.Compact(slices.Sorted(slices.Values(t.cuts)))
	t.cuts = t.cuts[:slices.Index(t.cuts, mean.Horizon)+1]
	return t, nil
}

// needsOnlyTotal reports whether the measure follows from S(τ) alone.
func (t *timeMeasure) needsOnlyTotal() bool {
	return t.measure == result.Survival || t.measure == result.Risk && len(t.causes) == 1
}

func (t *timeMeasure) needsQuadrature() bool {
	return !t.needsOnlyTotal() && slices.ContainsFunc(t.causes, func(m *model.Model) bool { return !m.Traits.Intervals })
}

// hazards are those of all the causes, at some values of their parents.
type hazards struct {
	*tape.Builder
	*timeMeasure
	predictors [][]tape.Value
}

// piece is what a stretch of time holds for somebody with no event before it.
type piece struct{ measure, survival tape.Value }

// pieceKey tells apart the pieces of a tape's means. The Builder would find a
// repeated one too, but only by going through it again step by step.
type pieceKey struct {
	hazards  string
	from, to float64
}

func (c *compiler) timeMean(t *timeMeasure, at model.Values) tape.Value {
	b := c.Builder
	h := hazards{Builder: b, timeMeasure: t}
	for _, cause := range t.causes {
		h.predictors = append(h.predictors, cause.Design(b, at).Predictors)
	}
	if t.needsOnlyTotal() {
		total := b.Add(h.cumulative(0, t.cuts[len(t.cuts)-1])...)
		if t.measure == result.Survival {
			return h.survival(total)
		}
		return b.Mul(total, h.meanSurvival(total))
	}

	sum, alive := tape.Zero, tape.One
	name := fmt.Sprint(t.measure, t.own, t.nodes, h.predictors)
	for k, to := range t.cuts[1:] {
		from := t.cuts[k]
		key := pieceKey{name, from, to}
		if _, known := c.pieces[key]; !known {
			c.pieces[key] = piece{measure: h.measureOver(from, to), survival: h.survival(b.Add(h.cumulative(from, to)...))}
		}
		sum = b.Add(sum, b.Mul(alive, c.pieces[key].measure))
		alive = b.Mul(alive, c.pieces[key].survival)
	}
	return sum
}

// cumulative gives each cause's H(to) - H(from).
func (h hazards) cumulative(from, to float64) (each []tape.Value) {
	for k, cause := range h.causes {
		each = append(each, cause.Survival.CumulativeHazard(h.Builder, h.predictors[k], family.Between(h.Builder, from, to)))
	}
	return each
}

func (h hazards) survival(cumulative tape.Value) tape.Value { return h.Exp(h.Neg(cumulative)) }

// meanSurvival is (1 - exp(-x))/x: the mean of S over a piece whose constant hazard
// adds up to x. For a small x that would lose its digits, and its tangent serves.
func (h hazards) meanSurvival(x tape.Value) tape.Value {
	raised := h.Max(h.Const(1e-5), x)
	return h.Add(h.Div(h.Sub(tape.One, h.survival(raised)), raised), h.Scale(0.5, h.Sub(raised, x)))
}

// measureOver is that of the piece (from, to].
func (h hazards) measureOver(from, to float64) tape.Value {
	each := h.cumulative(from, to)
	total := h.Add(each...)
	exact := !h.needsQuadrature()
	switch {
	case h.measure == result.RMST && exact:
		return h.Scale(to-from, h.meanSurvival(total))
	case h.measure == result.RMST:
		return h.timeAlive(from, to)
	case exact:
		return h.Mul(each[h.own], h.meanSurvival(total))
	}
	return h.Mul(total, h.meanSurvival(total), h.ownShare(from, to))
}

// rule places nodes in a piece. Only at time 0 may a hazard be infinite.
func (h hazards) rule(from, to float64) (times, weights []float64) {
	if from == 0 {
		return special.TanhSinhRule(h.nodes, to)
	}
	return special.LegendreRule(h.nodes/4, from, to)
}

func (h hazards) timeAlive(from, to float64) tape.Value {
	times, weights := h.rule(from, to)
	sum := tape.Zero
	for q, t := range times {
		sum = h.Add(sum, h.Scale(weights[q], h.survival(h.Add(h.cumulative(from, t)...))))
	}
	return sum
}

// ownShare is the share of a piece's events that are the outcome's. Since the quadrature
// only divides an exact total, the risks and survival add up to 1 whatever its error.
func (h hazards) ownShare(from, to float64) tape.Value {
	times, weights := h.rule(from, to)
	own, all := tape.Zero, tape.Zero
	for q, t := range times {
		// S is taken from the first node, so that it cannot underflow at all of them.
		weight := h.Scale(weights[q], h.survival(h.Add(h.cumulative(times[0], t)...)))
		var rates []tape.Value
		for k, cause := range h.causes {
			rates = append(rates, cause.Survival.Hazard(h.Builder, h.predictors[k], t))
		}
		own = h.Add(own, h.Mul(weight, rates[h.own]))
		all = h.Add(all, h.Mul(weight, h.Add(rates...)))
	}
	return h.Div(own, h.Max(h.Const(0x1p-1022), all))
}
