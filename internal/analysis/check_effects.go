package analysis

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
)

// CheckEffects finds what stops the analysis's effects from being computed.
func (a *Analysis) CheckEffects() error {
	switch {
	case len(a.Effects) == 0 || len(a.Effects) > maxEffects:
		return a.Place().Errorf("`effects` must list from 1 to %d effects, as in effects: [TE, rNDE, rNIE]", maxEffects)
	case a.Data.Design != nil && !a.Robust():
		return a.Data.Design.Errorf("the main table's `design` needs `inference: robust`, since a joint posterior takes the rows to be independent; add that line, or if this is the external table's design, move it under its entry in `priors`")
	case !a.Outcome.Given():
		return a.Place().Errorf("`outcome` is missing; name one of %s", invalid.List(a.Responses()))
	case a.Model(a.Outcome.Value) < 0 && a.survivalModelOf(a.Outcome.Value) != "":
		return a.Outcome.Errorf("%s is a column of a Surv(), and the outcome is the name of its model; write `outcome: %s`", a.Outcome.Value, a.survivalModelOf(a.Outcome.Value))
	case a.Model(a.Outcome.Value) < 0:
		return a.Outcome.Errorf("the outcome %q has no model; %s", a.Outcome.Value, invalid.Choices(a.Outcome.Value, a.Responses()))
	case a.Models[a.Model(a.Outcome.Value)].Unmeasured:
		return a.Outcome.Errorf("the outcome %s is unmeasured, so the main table says nothing of it; choose a measured one", a.Outcome.Value)
	}
	if err := a.checkRoles(); err != nil {
		return err
	}
	for i := range a.Effects {
		if err := cmp.Or(a.checkEffect(i), a.checkMeasure(&a.Effects[i]), a.checkExists(&a.Effects[i])); err != nil {
			return err
		}
	}
	return nil
}

func (a *Analysis) checkRoles() error {
	exposure := a.Exposure.Name
	if exposure.Given() {
		if err := a.checkCause(exposure, "the exposure"); err != nil {
			return err
		}
		if slices.Contains(a.Unmeasured(), exposure.Value) {
			return exposure.Errorf("the exposure %s is unmeasured, so the main table says nothing of it; choose a measured one", exposure.Value)
		}
	}
	for _, mediator := range a.Mediators {
		if err := a.checkCause(mediator, "the mediator"); err != nil {
			return err
		}
		if mediator.Value == exposure.Value || a.Causes(mediator.Value, exposure.Value) {
			return mediator.Errorf("the mediator %s must come after the exposure %s; check the two names and the order of the models", mediator.Value, exposure.Value)
		}
	}
	return nil
}

// checkCause refuses a variable whose effect would be zero by construction.
func (a *Analysis) checkCause(variable Text, role string) error {
	known := Variables(a.Models)
	if e, err := formula.ParseExpr(variable.Value); err == nil && e.Kind == formula.Call && len(e.Names()) == 1 && !slices.Contains(known, variable.Value) {
		return variable.Errorf("%s must be a column and not a term; write %s, and every term that is made from it will follow", role, e.Names()[0])
	}
	if !slices.Contains(known, variable.Value) {
		return variable.Errorf("%s %q is in no formula; %s", role, variable.Value, invalid.Choices(variable.Value, known))
	}
	if !a.Causes(variable.Value, a.Outcome.Value) {
		return variable.Errorf("no formula leads from %s %s to the outcome %s; add it to the outcome's model, or to an earlier one", role, variable.Value, a.Outcome.Value)
	}
	return nil
}

func (a *Analysis) checkEffect(i int) error {
	e := &a.Effects[i]
	if first := slices.IndexFunc(a.Effects, func(other Effect) bool { return other.Name == e.Name }); first != i {
		return e.Errorf("two effects are called %q; give one a `name`, as in {name: %s_2, type: %s}", e.Name, e.Type, e.Type)
	}
	definition := e.Definition()
	switch {
	case strings.HasPrefix(e.Name, "."):
		return e.Errorf("an effect's name cannot begin with a dot, which R's posterior package reserves; rename %q", e.Name)
	case e.Among != nil && !a.Exposure.Name.Given():
		return e.Errorf("`among` needs an `exposure`, to say who was treated; add one to the analysis")
	case definition.ComparesRegimes:
		for _, r := range e.Rules() {
			if err := a.checkCause(r.Variable, "the regime's variable"); err != nil {
				return err
			}
		}
		return nil
	case !a.Exposure.Name.Given():
		return e.Errorf("%s needs an `exposure`; add one to the analysis", e.Type)
	case e.Type == "RD" && len(a.Mediators) == 0:
		return e.Errorf("RD is the residual disparity, which needs a `mediator`; add one, or for a risk difference ask for TE")
	case definition.NeedsMediator() && len(a.Mediators) == 0:
		return e.Errorf("%s needs a `mediator`; add one to the analysis", e.Type)
	}
	for _, mediator := range a.Mediators {
		if definition.NeedsMediatorModel() && a.Model(mediator.Value) < 0 {
			return mediator.Errorf("%s needs a model of the mediator %s; add one before the outcome's", e.Type, mediator.Value)
		}
	}
	if definition.NeedsAt() {
		return a.checkFixedMediators(e)
	}
	return nil
}

func (a *Analysis) checkFixedMediators(e *Effect) error {
	if !e.At[0].Variable.Given() {
		e.At[0].Variable = Text{Value: a.Mediators[0].Value, Place: e.At[0].Value.Place}
	}
	var want, got []string
	for _, mediator := range a.Mediators {
		want = append(want, mediator.Value)
	}
	for _, r := range e.At {
		got = append(got, r.Variable.Value)
	}
	if !slices.Equal(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))) {
		return e.Errorf("`at` must fix each mediator and nothing else, as in at: {%s: 0}", strings.Join(want, ": 0, "))
	}
	return nil
}
