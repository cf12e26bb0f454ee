// Package estimand turns the effects that an analysis asks for into
// counterfactual means for the g-formula, and back into effects.
package estimand

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Plan lists the effects, and the means that they need.
type Plan struct {
	// Query has no Method yet.
	Query gformula.Query
	// Sample is chosen with the method.
	Sample gformula.Sample
	// Worlds and Shapes describe each of the query's means.
	Worlds []string
	Shapes []gformula.Shape
	// Ranges has what was observed of each numeric variable that some mean draws, or sets by a formula.
	Ranges  []gformula.Bounds
	Effects []Effect
	// Hazards lists the exposure's conditional hazard ratios.
	Hazards  []Hazard
	Contrast result.Contrast
	Warnings result.Warnings
}

type planner struct {
	*Plan
	analysis *analysis.Analysis
	system   *model.System
	ranges   []model.Range
}

// New plans an analysis's effects, which have passed CheckEffects. ranges
// describes the main table's columns.
func New(a *analysis.Analysis, s *model.System, ranges []model.Range) (*Plan, error) {
	p := planner{Plan: &Plan{}, analysis: a, system: s, ranges: ranges}
	p.Contrast = result.Contrast{Outcome: a.Outcome.Value, Unmeasured: a.Unmeasured()}
	for _, m := range a.Mediators {
		p.Contrast.Mediators = append(p.Contrast.Mediators, m.Value)
	}
	events, err := p.events()
	if err != nil {
		return nil, err
	}
	if len(events) == 1 {
		p.Contrast.Event = events[0]
	}
	for _, e := range a.Effects {
		if err := p.add(e, events); err != nil {
			return nil, err
		}
	}
	p.describeTime()
	p.warnOfIdleConfounders()
	p.warnOfHeldMediators()
	for i, e := range p.Effects {
		clash := slices.ContainsFunc(s.Parameters, func(parameter model.Parameter) bool { return parameter.String() == e.Name })
		if clash || slices.ContainsFunc(p.Effects[:i], func(other Effect) bool { return other.Name == e.Name }) {
			return nil, e.Errorf("two results would be called %q; give this effect another `name`", e.Name)
		}
	}
	if p.Query.Width() > gformula.MaxWidth {
		return nil, a.Place().Errorf("the effects need %d means in %d subgroups, and the limit on their product is %d; ask for fewer at a time", len(p.Query.Means), len(p.Query.Groups), gformula.MaxWidth)
	}
	return p.Plan, nil
}

func (p planner) outcome() *model.Model { return p.system.Model(p.analysis.Outcome.Value) }

// events lists the sets of levels whose probability is reported. For a numeric
// outcome there is one, and it is nil.
func (p planner) events() ([][]string, error) {
	a := p.analysis
	m := p.outcome()
	levels := m.Levels()
	var event []string
	for _, t := range a.Event {
		k := spelling.FindLevel(levels, t.Value)
		switch {
		case m.Survival != nil:
			return nil, t.Errorf("the event of %s is the one in its Surv(); remove `event`", m.Name)
		case levels == nil:
			return nil, t.Errorf("%s is %s, so it has a mean and no event; remove `event`", m.Name, m.Family)
		case k < 0:
			return nil, t.Errorf("%q is not a level of %s; %s", t.Value, m.Name, invalid.Choices(t.Value, levels))
		case slices.Contains(event, levels[k]) || len(event) == len(levels)-1:
			return nil, t.Errorf("`event` must list some levels of %s once each, and not all", m.Name)
		}
		event = append(event, levels[k])
	}
	switch {
	case levels == nil || event != nil:
		return [][]string{event}, nil
	case m.Traits.Binary:
		return [][]string{levels[1:]}, nil
	}
	return slices.Collect(slices.Chunk(levels, 1)), nil
}

func (p planner) add(e analysis.Effect, events [][]string) error {
	needsProbability := map[string]string{result.OddsRatio: "an odds ratio", result.HazardRatio: "a hazard ratio"}[e.Scale]
	if needsProbability != "" && events[0] == nil && p.outcome().Survival == nil {
		return e.Errorf("%s needs a probability, and the outcome %s has a mean; use scale: ratio or difference", needsProbability, p.analysis.Outcome.Value)
	}
	worlds, err := p.worlds(e)
	if err != nil {
		return err
	}
	among, err := p.among(e)
	if err != nil {
		return err
	}
	baseline := p.baseline(e, worlds)
	groups, err := p.groups(e, among, baseline)
	if err != nil {
		return err
	}
	p.addAdjustment(e, worlds)
	for _, event := range events {
		base := Effect{Name: e.Name, Type: e.Type, Scale: e.Scale, Description: p.describe(e, worlds), Place: e.Place}
		base.NeedsUnmeasured = slices.ContainsFunc(worlds, p.needsUnmeasured)
		if len(events) > 1 {
			base.Name += "[" + event[0] + "]"
			base.Description += fmt.Sprintf(", on P(%s = %s)", p.analysis.Outcome.Value, event[0])
		}
		if p.outcome().Survival != nil {
			base.Measure, base.Horizon = p.analysis.MeasureOf(e)
			base.Description += ", on " + p.describeMeasure(base)
		}
		for _, w := range worlds {
			mean, err := p.mean(gformula.Mean{
				Outcome: p.analysis.Outcome.Value, Event: event, Measure: base.Measure, Horizon: base.Horizon, World: w, Given: among,
				Baseline: baseline, Within: modelledConditions(groups),
			})
			if err != nil {
				return p.explain(err, e)
			}
			base.Means = append(base.Means, mean)
		}
		p.addForGroups(base, groups, e.By.Given())
	}
	return nil
}

// baseline lists the modelled variables that belong to Z: nothing that the effect sets causes them. A mediator is not one.
func (p planner) baseline(e analysis.Effect, worlds []gformula.World) []string {
	var moved []string
	if !e.Definition().ComparesRegimes || e.Among != nil {
		moved = append([]string{p.analysis.Exposure.Name.Value}, p.Contrast.Mediators...)
	}
	for _, w := range worlds {
		for _, r := range w.Rules {
			moved = append(moved, r.Variable)
		}
	}
	return p.analysis.Baseline(moved)
}

func (p planner) needsUnmeasured(w gformula.World) bool { return p.system.AnyUnmeasured(p.named(w)) }

// named lists the variables that a world sets, or that its rules read.
func (p planner) named(w gformula.World) []int {
	var used []int
	for _, name := range w.Mediators {
		used = append(used, p.system.Variable(name))
	}
	for _, r := range w.Rules {
		if bound, err := gformula.BindRule(p.system, r); err == nil { // worlds has reported any error
			used = append(used, bound.Variable)
			used = append(used, bound.Reads()...)
		}
	}
	return used
}

func (p planner) mean(m gformula.Mean) (int, error) {
	if at := slices.IndexFunc(p.Query.Means, func(other gformula.Mean) bool { return reflect.DeepEqual(m, other) }); at >= 0 {
		return at, nil
	}
	shape, err := gformula.Describe(p.system, m)
	if err != nil {
		return 0, err
	}
	for _, v := range shape.Held {
		if gaps := p.ranges[v].Gaps; gaps > 0 {
			return 0, fmt.Errorf("{%s} needs everybody's %s, and %d rows have none; set it in the regime or give it a model, or if it is a baseline covariate add it to the first absorbing model",
				describeWorld(m.World), p.system.Variables[v].Name, gaps)
		}
	}
	for _, v := range shape.Drawn {
		if v < p.system.Measured {
			p.watchRange(v, false)
		}
	}
	p.Query.Means = append(p.Query.Means, m)
	p.Shapes = append(p.Shapes, shape)
	p.Worlds = append(p.Worlds, describeWorld(m.World))
	return len(p.Query.Means) - 1, nil
}

func (p planner) explain(err error, e analysis.Effect) error {
	if witness := new(gformula.RecantingError); errors.As(err, &witness) {
		if e.Among != nil && p.analysis.Causes(witness.Variable, p.analysis.Exposure.Name.Value) {
			return e.Errorf("%s is not identified, because the regime changes %s, which helps to decide who is treated; remove `among`", e.Name, witness.Variable)
		}
		return e.Errorf("%s is not identified, because the exposure %s causes %s, which confounds the mediator and the outcome; ask for rNDE and rNIE, the randomised analogues",
			cmp.Or(e.Of, e.Type), p.analysis.Exposure.Name.Value, witness.Variable)
	}
	return e.Errorf("%w", err)
}

// Measurable returns the plan without the effects that need an unmeasured variable, or nil if that leaves none.
func (p *Plan) Measurable() *Plan {
	kept := &Plan{Query: p.Query, Contrast: p.Contrast}
	kept.Query.Means = nil
	indexOf := map[int]int{}
	for _, e := range p.Effects {
		if e.NeedsUnmeasured {
			continue
		}
		e.Means = slices.Clone(e.Means)
		for k, mean := range e.Means {
			if _, seen := indexOf[mean]; !seen {
				indexOf[mean] = len(kept.Query.Means)
				kept.Query.Means = append(kept.Query.Means, p.Query.Means[mean])
				kept.Worlds = append(kept.Worlds, p.Worlds[mean])
				kept.Shapes = append(kept.Shapes, p.Shapes[mean])
			}
			e.Means[k] = indexOf[mean]
		}
		kept.Effects = append(kept.Effects, e)
	}
	if kept.Effects == nil {
		return nil
	}
	return kept
}
