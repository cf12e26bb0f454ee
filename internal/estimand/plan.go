// Package estimand turns the effects that an analysis asks for into
// counterfactual means for the g-formula, and back into effects.
package estimand

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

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
	// Worlds describes each of the query's means.
	Worlds   []string
	Effects  []Effect
	Contrast result.Contrast
	Warnings result.Warnings
}

// Effect is one reported quantity.
type Effect struct {
	Name, Type, Scale, Description, Subgroup string
	invalid.Place
	// Means are the indexes of the first and second mean. A proportion mediated
	// has two more, those of the total effect.
	Means []int
	// Group is the subgroup. If Against is not -1, the effect there is compared with it.
	Group, Against int
	// NeedsUnmeasured is set if the effect has no meaning without an unmeasured variable.
	NeedsUnmeasured bool
}

// Value computes the effect from one draw's sums.
func (p *Plan) Value(e *Effect, sums []float64) float64 {
	x := p.within(e, e.Group, sums)
	switch {
	case e.Against < 0:
		return x
	case e.Scale == analysis.Difference:
		return x - p.within(e, e.Against, sums)
	}
	return x / p.within(e, e.Against, sums)
}

func (p *Plan) within(e *Effect, group int, sums []float64) float64 {
	mean := func(k int) float64 { return p.Query.Value(sums, group, e.Means[k]) }
	first, second := mean(0), mean(1)
	switch {
	case len(e.Means) == 4:
		return (first - second) / (mean(2) - mean(3))
	case e.Scale == analysis.Ratio:
		return first / second
	case e.Scale == analysis.OddsRatio:
		return first / (1 - first) / (second / (1 - second))
	}
	return first - second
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
	p := planner{&Plan{}, a, s, ranges}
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

// events lists the sets of levels whose probability is reported. For a numeric
// outcome there is one, and it is nil.
func (p planner) events() ([][]string, error) {
	a := p.analysis
	m := p.system.ModelOf(p.system.Variable(a.Outcome.Value))
	levels := m.Levels()
	var event []string
	for _, t := range a.Event {
		k := spelling.FindLevel(levels, t.Value)
		switch {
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
	if e.Scale == analysis.OddsRatio && events[0] == nil {
		return e.Errorf("an odds ratio needs a probability, and the outcome %s has a mean; use scale: ratio or difference", p.analysis.Outcome.Value)
	}
	worlds, err := p.worlds(e)
	if err != nil {
		return err
	}
	groups, err := p.groups(e)
	if err != nil {
		return err
	}
	for _, event := range events {
		base := Effect{Name: e.Name, Type: e.Type, Scale: e.Scale, Description: p.describe(e, worlds), Place: e.Place, Against: -1}
		base.NeedsUnmeasured = slices.ContainsFunc(worlds, p.needsUnmeasured)
		if len(events) > 1 {
			base.Name += "[" + event[0] + "]"
			base.Description += fmt.Sprintf(", on P(%s = %s)", p.analysis.Outcome.Value, event[0])
		}
		for _, w := range worlds {
			mean, err := p.mean(gformula.Mean{Outcome: p.analysis.Outcome.Value, Event: event, World: w})
			if err != nil {
				return p.explain(err, e)
			}
			base.Means = append(base.Means, mean)
		}
		p.addForGroups(base, groups, e.By.Given())
	}
	return nil
}

func (p planner) needsUnmeasured(w gformula.World) bool {
	var used []int
	for _, name := range w.Mediators {
		used = append(used, p.system.Variable(name))
	}
	for _, r := range w.Rules {
		if bound, err := gformula.BindRule(p.system, r); err == nil { // worlds has reported any error
			used = append(append(used, bound.Variable), bound.Reads()...)
		}
	}
	return p.system.AnyUnmeasured(used)
}

func (p planner) mean(m gformula.Mean) (int, error) {
	if at := slices.IndexFunc(p.Query.Means, func(other gformula.Mean) bool { return reflect.DeepEqual(m, other) }); at >= 0 {
		return at, nil
	}
	if _, err := gformula.Describe(p.system, m); err != nil {
		return 0, err
	}
	p.Query.Means, p.Worlds = append(p.Query.Means, m), append(p.Worlds, describeWorld(m.World))
	return len(p.Query.Means) - 1, nil
}

func (p planner) explain(err error, e analysis.Effect) error {
	if witness := new(gformula.RecantingError); errors.As(err, &witness) {
		return e.Errorf("%s is not identified, because the exposure %s causes %s, which confounds the mediator and the outcome; ask for rNDE and rNIE, the randomised analogues",
			cmp.Or(e.Of, e.Type), p.analysis.Exposure.Name.Value, witness.Variable)
	}
	return e.Errorf("%w", err)
}

// definition is what METHOD calls a type of effect: two worlds, each written as
// the exposure's level and then, if it is set apart, the mediator's.
type definition struct {
	words  string
	worlds [2]string
}

// a is treated and b is control. G is a fresh draw, M one's own, and m a fixed value.
var definitions = map[string]definition{
	"TE":   {"total effect", [2]string{"a", "b"}},
	"rNDE": {"direct effect, with the mediator drawn as under control", [2]string{"aGb", "bGb"}},
	"rNIE": {"indirect effect, through the mediator's distribution", [2]string{"aGa", "aGb"}},
	"rTE":  {"sum of rNDE and rNIE", [2]string{"aGa", "bGb"}},
	"NDE":  {"natural direct effect", [2]string{"aMb", "b"}},
	"NIE":  {"natural indirect effect", [2]string{"a", "aMb"}},
	"CDE":  {"controlled direct effect", [2]string{"am", "bm"}},
	"RD":   {"residual disparity, once the mediator is distributed as under control", [2]string{"aGb", "b"}},
	"DR":   {"disparity reduction, from distributing the mediator as under control", [2]string{"a", "aGb"}},
}

// totalOf names the total effect of which an indirect effect is part.
var totalOf = map[string]string{"rNIE": "rTE", "NIE": "TE", "DR": "TE"}

func (p planner) worlds(e analysis.Effect) ([]gformula.World, error) {
	if e.Type == "ACE" {
		regime, err := p.rules(e.Regime)
		if err != nil {
			return nil, err
		}
		versus, err := p.rules(e.Versus)
		if err == nil && reflect.DeepEqual(regime, versus) {
			err = e.Errorf("`regime` and `versus` are the same; change one")
		}
		return []gformula.World{{Rules: regime}, {Rules: versus}}, err
	}

	levels, err := p.contrast(e)
	if err != nil {
		return nil, err
	}
	fixed, err := p.rules(e.At)
	if err != nil {
		return nil, err
	}
	written := []string{}
	for _, name := range []string{cmp.Or(e.Of, e.Type), totalOf[e.Of]} {
		if d, ok := definitions[name]; ok {
			written = append(written, d.worlds[:]...)
		}
	}
	var worlds []gformula.World
	for _, code := range written {
		w := gformula.World{Rules: slices.Concat(levels[code[0]], fixed)}
		if len(code) == 3 {
			w.Mediators, w.Source, w.Independent = p.Contrast.Mediators, levels[code[2]], code[1] == 'G'
		}
		worlds = append(worlds, w)
	}
	return worlds, nil
}

func (p planner) describe(e analysis.Effect, worlds []gformula.World) string {
	words := definitions[e.Type].words
	switch e.Type {
	case "ACE":
		return fmt.Sprintf("average effect of {%s} versus {%s}", describeWorld(worlds[0]), describeWorld(worlds[1]))
	case "PM":
		words = fmt.Sprintf("proportion mediated, %s / %s", e.Of, totalOf[e.Of])
	case "CDE":
		words += ", at " + describeRules(worlds[0].Rules[1:])
	}
	if e.Treated.Given() || e.Control.Given() {
		levels, _ := p.contrast(e) // worlds has checked it
		words += fmt.Sprintf(", for %s versus %s", describeRules(levels['a']), levels['b'][0].Value)
	}
	return words
}

func describeWorld(w gformula.World) string {
	text := cmp.Or(describeRules(w.Rules), "the natural course")
	switch {
	case w.Mediators == nil:
		return text
	case w.Independent:
		return fmt.Sprintf("%s, %s drawn as under %s", text, strings.Join(w.Mediators, " and "), describeRules(w.Source))
	}
	return fmt.Sprintf("%s, own %s under %s", text, strings.Join(w.Mediators, " and "), describeRules(w.Source))
}

func describeRules(rules []gformula.Rule) string {
	var parts []string
	for _, r := range rules {
		if r.Chances == nil {
			parts = append(parts, r.Variable+" = "+r.Value)
		}
		for _, c := range r.Chances {
			event := r.Variable
			if c.Level != "" {
				event += " = " + c.Level
			}
			parts = append(parts, fmt.Sprintf("P(%s) = %s", event, c.Probability))
		}
	}
	return strings.Join(parts, ", ")
}
