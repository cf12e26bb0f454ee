package estimand

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Hazard is the exposure's hazard ratio in one model, where that is the same for everybody.
type Hazard struct {
	Model, During string
	// The logarithm is the sum of each parameter times its change.
	parameters []int
	changes    []float64
}

// Value computes the ratio at θ.
func (h Hazard) Value(theta []float64) float64 {
	var log float64
	for k, i := range h.parameters {
		log += theta[i] * h.changes[k]
	}
	return vec.Exp(log)
}

// Horizon is the latest of the effects' horizons, or 0 if the outcome is no time to an event.
func (p *Plan) Horizon() (latest float64) {
	for _, e := range p.Effects {
		latest = max(latest, e.Horizon)
	}
	return latest
}

func (p planner) describeMeasure(e Effect) string {
	horizon := spelling.FormatNumber(e.Horizon)
	events := p.outcome().Name
	if len(p.outcome().Causes()) > 1 {
		events = "any event"
	}
	switch e.Measure {
	case result.Survival:
		return fmt.Sprintf("the chance of reaching time %s without %s", horizon, events)
	case result.RMST:
		return fmt.Sprintf("the mean time without %s, up to time %s", events, horizon)
	}
	return fmt.Sprintf("the risk of %s by time %s", p.outcome().Name, horizon)
}

// describeTime adds what is particular to an outcome that is followed over time.
func (p planner) describeTime() {
	outcome := p.outcome()
	for _, m := range p.system.Models[:outcome.Index] {
		if m.Absorbing {
			p.Contrast.Absorbing = append(p.Contrast.Absorbing, m.Name)
		}
	}
	if outcome.Survival == nil {
		return
	}
	p.Contrast.Time = outcome.Survival.Written.Exit.String()
	p.addHazards(outcome)
	for _, cause := range outcome.Causes() {
		if cause != outcome {
			p.Contrast.Competing = append(p.Contrast.Competing, cause.Name)
			p.addHazards(cause)
		}
	}
	p.warnOfUncountedCodes()
}

// addHazards adds nothing if the exposure is not in the model, or interacts with another variable.
func (p planner) addHazards(m *model.Model) {
	exposure := p.system.Variable(p.Contrast.Exposure)
	reads := func(e *model.Expr) bool { return slices.Contains(e.Reads, exposure) }
	interacts := func(c model.Column) bool { return slices.Contains(c.Reads, exposure) && len(c.Reads) > 1 }
	if p.Contrast.Treated == "" || !slices.Contains(m.Parents, exposure) ||
		slices.ContainsFunc(m.Offsets, reads) || slices.ContainsFunc(m.AllColumns(), interacts) {
		return
	}
	constant := p.extend(Hazard{Model: m.Name}, m.Columns, m.First)
	if p.extend(Hazard{}, m.ByInterval, 0).parameters == nil {
		p.Hazards = append(p.Hazards, constant)
		return
	}
	for k, interval := range m.Intervals() {
		h := p.extend(constant, m.ByInterval, m.First+m.Extra(k)+1)
		h.During = interval
		p.Hazards = append(p.Hazards, h)
	}
}

// extend adds the exposure's columns among some whose coefficients begin at first.
func (p planner) extend(h Hazard, columns []model.Column, first int) Hazard {
	arms, _ := p.contrast(analysis.Effect{}) // an effect has checked it
	b := tape.NewBuilder()
	at := func(c model.Column, arm analysis.Arm) tape.Value {
		rule, _ := gformula.BindRule(p.system, arms[arm])
		values := p.system.Observed(b)
		values[rule.Variable] = rule.Value.Emit(b, values)
		return c.Emit(b, values)
	}
	for k, c := range columns {
		if slices.Contains(c.Reads, p.system.Variable(p.Contrast.Exposure)) {
			change, _ := b.Constant(b.Sub(at(c, analysis.Treated), at(c, analysis.Control)))
			h.parameters = append(slices.Clip(h.parameters), first+k)
			h.changes = append(slices.Clip(h.changes), change)
		}
	}
	return h
}

// warnOfUncountedCodes looks in a column of events for several codes that no cause
// claims. One of them means censored, and another is usually a competing event.
func (p planner) warnOfUncountedCodes() {
	event := p.outcome().Survival.Written.Event
	if event == nil || len(event.Names()) != 1 {
		return
	}
	v := p.system.Variable(event.Names()[0])
	b := tape.NewBuilder()
	var uncounted []string
	for _, code := range p.ranges[v].Values {
		values := p.system.Observed(b)
		values[v] = b.Const(code)
		if !slices.ContainsFunc(p.outcome().Causes(), func(m *model.Model) bool { return m.Y(b, values) != tape.Zero }) {
			uncounted = append(uncounted, p.system.Spell(v, code))
		}
	}
	if len(uncounted) > 1 && !slices.Contains(p.outcome().Survival.Written.Exit.Names(), event.Names()[0]) {
		p.Warnings.Add("uncounted_cause", "Several values of %s are taken as censoring: %s. If one is a competing event, such as another cause of death, these are the risks in a world without it, which are too high. Give that cause its own Surv() model.",
			event.Names()[0], invalid.List(uncounted))
	}
}
