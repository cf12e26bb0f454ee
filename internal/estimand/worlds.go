package estimand

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/gformula"
)

// worlds returns the world of each of an effect's means.
func (p planner) worlds(e analysis.Effect) ([]gformula.World, error) {
	if e.Definition().ComparesRegimes {
		return p.regimeWorlds(e)
	}
	arms, err := p.contrast(e)
	if err != nil {
		return nil, err
	}
	fixed, err := p.rules(e.At)
	if err != nil {
		return nil, err
	}
	var worlds []gformula.World
	for _, defined := range e.Worlds() {
		w := gformula.World{Rules: []gformula.Rule{arms[defined.Exposure]}}
		switch defined.Mediator.Source {
		case analysis.Fixed:
			w.Rules = append(w.Rules, fixed...)
		case analysis.Own, analysis.Drawn:
			w.Mediators = p.Contrast.Mediators
			w.Source = []gformula.Rule{arms[defined.Mediator.Under]}
			w.Independent = defined.Mediator.Source == analysis.Drawn
		}
		worlds = append(worlds, w)
	}
	return worlds, nil
}

func (p planner) regimeWorlds(e analysis.Effect) ([]gformula.World, error) {
	regime, err := p.rules(e.Regime)
	if err != nil {
		return nil, err
	}
	versus, err := p.rules(e.Versus)
	if err != nil {
		return nil, err
	}
	if reflect.DeepEqual(regime, versus) {
		return nil, e.Errorf("`regime` and `versus` are the same; change one")
	}
	return []gformula.World{{Rules: regime}, {Rules: versus}}, nil
}

// describe puts an effect into words, given what worlds returned for it.
func (p planner) describe(e analysis.Effect, worlds []gformula.World) string {
	definition := e.Definition()
	words := definition.Words
	switch {
	case definition.ComparesRegimes:
		return fmt.Sprintf("%s of {%s} versus {%s}", words, describeWorld(worlds[0]), describeWorld(worlds[1]))
	case definition.Proportion:
		words += fmt.Sprintf(", %s / %s", e.Of, analysis.TypeNamed(e.Of).PartOf)
	case definition.NeedsAt():
		at := slices.IndexFunc(e.Worlds(), func(w analysis.World) bool { return w.Mediator.Source == analysis.Fixed })
		words += ", at " + describeRules(worlds[at].Rules[1:]) // the first rule sets the exposure
	}
	if e.Treated.Given() || e.Control.Given() {
		arms, _ := p.contrast(e) // worlds has checked it
		treated, control := arms[analysis.Treated], arms[analysis.Control]
		words += fmt.Sprintf(", for %s = %s versus %s", treated.Variable, treated.Value, control.Value)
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
