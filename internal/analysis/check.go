package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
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
		if err := cmp.Or(a.checkSurvival(i), a.checkModel(i), a.checkAbsorbing(i), a.checkTrials(i)); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(a.Factors)) {
		if f := a.Factors[name]; len(f.Levels) < 2 {
			return f.Errorf("the factor %s needs at least two levels, in square brackets, as in [no, yes]", name)
		}
	}
	if slices.Contains(Variables(a.Models), a.Weights) {
		return a.Place().Errorf("%s is both `weights`, which counts identical rows, and a variable of a model; if it is a count of events or a time at risk, remove `weights`, and otherwise copy the column under another name", a.Weights)
	}
	if a.Weights != "" && slices.Contains(a.Data.Design.Names(), a.Weights) {
		return a.Data.Design.Errorf("%s is both `weights`, which counts identical rows, and a column of the `design`; if it holds sampling weights, remove the line `weights: %[1]s`", a.Weights)
	}
	for _, s := range a.Priors {
		if a.Weights != "" && slices.Contains(s.External.Design.Names(), a.Weights) {
			return s.Errorf("%s is both `weights`, which counts identical rows, and a column of this `design`; give one of them another name under `columns`", a.Weights)
		}
		for _, name := range s.Models {
			if a.Model(name.Value) < 0 {
				return name.Errorf("there is no model of %q; %s", name.Value, invalid.Choices(name.Value, a.Responses()))
			}
		}
	}
	return a.checkValidation()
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
	for _, e := range m.Formula.Exprs() {
		if err := model.CheckFunctions(e); err != nil {
			return m.Errorf("%w", err)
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
	case traits.Binary && (m.Link == "log" || m.Link == "identity"):
		return m.Errorf("the %s family has no %s link, and needs none; remove it. Effects are differences of risks under any link, or ratios with `scale: ratio`", m.Family, m.Link)
	case !slices.Contains(links, m.Link):
		return m.Errorf("the %s family has no %s link; %s", m.Family, m.Link, invalid.Choices(m.Link, links))
	case m.Unmeasured && !traits.CanBeUnmeasured():
		allowed := family.NamesWhere((*family.Descriptor).CanBeUnmeasured)
		return m.Errorf("an unmeasured variable cannot be %s, which has no finite sum or quadrature; make %s %s", m.Family, response, alternatives(allowed))
	case !traits.AllowsOffsets() && len(m.Formula.Offsets) > 0:
		return m.Errorf("%s model has several predictors, so an offset has no one meaning; remove it", traits.WithArticle())
	case traits.Intervals && !m.Formula.Intercept:
		return m.Errorf("%s model's log hazards take the place of its intercept; remove the 0 or -1", traits.WithArticle())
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
func (a *Analysis) Causes(cause, effect string) bool { return a.CausesAvoiding(cause, effect, nil) }

// CausesAvoiding is Causes for chains that pass through none of some variables.
func (a *Analysis) CausesAvoiding(cause, effect string, avoided []string) bool {
	pending := []string{effect}
	seen := map[string]bool{}
	for len(pending) > 0 {
		i := a.Model(pending[0])
		pending = pending[1:]
		if i < 0 {
			continue
		}
		for _, name := range a.parents(i) {
			if !seen[name] && !slices.Contains(avoided, name) {
				pending = append(pending, name)
				seen[name] = true
			}
		}
	}
	return seen[cause]
}

// parents lists what a model's outcome depends on directly: its own predictors, and
// those of any competing cause or earlier absorbing event.
func (a *Analysis) parents(i int) (names []string) {
	own := a.Models[i]
	for j, m := range a.Models {
		if j == i || own.competesWith(m) || own.Absorbing && m.Absorbing && j < i {
			names = append(names, m.Formula.Predictors()...)
		}
	}
	return names
}
