package analysis

import (
	"maps"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
)

// Check finds what is wrong with the analysis as a whole. A file for `bdf prior`
// has no data or effects, so those are required only by CheckEffects.
func (a *Analysis) Check() error {
	if len(a.Models) == 0 || len(a.Models) > maxModels {
		return a.Place().Errorf("`models` must list from 1 to %d regressions, in causal order", maxModels)
	}
	for i, m := range a.Models {
		if len(m.Formula.Predictors()) > maxVariables {
			return m.Errorf("the formula reads more than the limit of %d columns; use fewer", maxVariables)
		}
		if err := a.checkModel(i); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(a.Factors)) {
		if f := a.Factors[name]; len(f.Levels) < 2 {
			return f.Errorf("the factor %s needs at least two levels, in square brackets, as in [no, yes]", name)
		}
	}
	if slices.Contains(Variables(a.Models), a.Weights) {
		return a.Place().Errorf("%s is both the weights and a variable of a model; copy the column under another name", a.Weights)
	}
	for _, s := range a.Priors {
		for _, name := range s.Models {
			if a.Model(name.Value) < 0 {
				return name.Errorf("there is no model of %q; %s", name.Value, invalid.Choices(name.Value, a.Responses()))
			}
		}
	}
	return nil
}

func (a *Analysis) checkModel(i int) error {
	m := &a.Models[i]
	response := m.Formula.Response
	if first := a.Model(response); first != i {
		return m.Errorf("%s already has a model, on line %d; keep one", response, a.Models[first].Line)
	}
	for _, name := range m.Formula.Predictors() {
		j := a.Model(name)
		switch {
		case j == i:
			return m.Errorf("the model of %s uses %s itself, which is a cycle; remove it from the right-hand side", response, name)
		case j > i && a.Causes(response, name):
			return m.Errorf("the models of %s and %s form a cycle, since each depends on the other; remove one of the arrows", response, name)
		case j > i:
			return m.Errorf("the model of %s uses %s, whose model comes later, on line %d; list the models in causal order", response, name, a.Models[j].Line)
		}
	}
	return m.checkFamily()
}

// checkFamily also fills in the default link.
func (m *Model) checkFamily() error {
	response := m.Formula.Response
	traits := m.Traits()
	links := traits.Links
	if m.Link == "" {
		m.Link = links[0]
	}
	switch {
	case !slices.Contains(links, m.Link):
		return m.Errorf("the %s family has no %s link; %s", m.Family, m.Link, invalid.Choices(m.Link, links))
	case m.Unmeasured && !traits.CanBeUnmeasured():
		allowed := family.NamesWhere((*family.Descriptor).CanBeUnmeasured)
		return m.Errorf("an unmeasured variable cannot be %s, which has no finite sum or quadrature; make %s %s", m.Family, response, alternatives(allowed))
	case !traits.AllowsOffsets() && len(m.Formula.Offsets) > 0:
		return m.Errorf("%s model has several predictors, so an offset has no one meaning; remove it", traits.WithArticle())
	case traits.CutPoints && !m.Formula.Intercept:
		return m.Errorf("%s model's cut points take the place of its intercept; remove the 0 or -1", traits.WithArticle())
	case !m.Formula.Intercept && len(m.Formula.Terms) == 0:
		return m.Errorf("the model of %s has no terms; give it at least an intercept", response)
	}
	return nil
}

// alternatives writes two or more names as "a, b or c".
func alternatives(names []string) string {
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " or " + names[last]
}

// Causes reports whether a chain of formulas leads from one variable to another.
func (a *Analysis) Causes(cause, effect string) bool {
	pending := []string{effect}
	seen := map[string]bool{}
	for len(pending) > 0 {
		i := a.Model(pending[0])
		pending = pending[1:]
		if i < 0 {
			continue
		}
		for _, name := range a.Models[i].Formula.Predictors() {
			if !seen[name] {
				pending = append(pending, name)
				seen[name] = true
			}
		}
	}
	return seen[cause]
}

// CheckEffects finds what stops the analysis's effects from being computed.
func (a *Analysis) CheckEffects() error {
	switch {
	case len(a.Effects) == 0 || len(a.Effects) > maxEffects:
		return a.Place().Errorf("`effects` must list from 1 to %d effects, as in effects: [TE, rNDE, rNIE]", maxEffects)
	case !a.Outcome.Given():
		return a.Place().Errorf("`outcome` is missing; name one of %s", invalid.List(a.Responses()))
	case a.Model(a.Outcome.Value) < 0:
		return a.Outcome.Errorf("the outcome %q has no model; %s", a.Outcome.Value, invalid.Choices(a.Outcome.Value, a.Responses()))
	case a.Models[a.Model(a.Outcome.Value)].Unmeasured:
		return a.Outcome.Errorf("the outcome %s is unmeasured, so the main table says nothing of it; choose a measured one", a.Outcome.Value)
	}
	if err := a.checkRoles(); err != nil {
		return err
	}
	for i := range a.Effects {
		if err := a.checkEffect(i); err != nil {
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
	if known := Variables(a.Models); !slices.Contains(known, variable.Value) {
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
	switch {
	case strings.HasPrefix(e.Name, "."):
		return e.Errorf("an effect's name cannot begin with a dot, which R's posterior package reserves; rename %q", e.Name)
	case e.Type == "ACE":
		for _, r := range e.Rules() {
			if err := a.checkCause(r.Variable, "the regime's variable"); err != nil {
				return err
			}
		}
		return nil
	case !a.Exposure.Name.Given():
		return e.Errorf("%s needs an `exposure`; add one to the analysis", e.Type)
	case e.Type == "TE":
		return nil
	case len(a.Mediators) == 0:
		return e.Errorf("%s needs a `mediator`; add one to the analysis", e.Type)
	case e.Type == "CDE":
		return a.checkFixedMediators(e)
	}
	for _, mediator := range a.Mediators {
		if a.Model(mediator.Value) < 0 {
			return mediator.Errorf("%s needs a model of the mediator %s; add one before the outcome's", e.Type, mediator.Value)
		}
	}
	return nil
}

func (a *Analysis) checkFixedMediators(e *Effect) error {
	if !e.At[0].Variable.Given() {
		e.At[0].Variable = Text{a.Mediators[0].Value, e.At[0].Value.Place}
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
