package analysis

import (
	"slices"

	"github.com/bdfusion/bdf/internal/family"
)

// firstAbsorbing returns the index of the first absorbing model, or the number of models.
func (a *Analysis) firstAbsorbing() int {
	if i := slices.IndexFunc(a.Models, func(m Model) bool { return m.Absorbing }); i >= 0 {
		return i
	}
	return len(a.Models)
}

// MayBeEmpty reports whether a row can lack a column and be kept, since it may
// have ended before then. That is so from the first absorbing response on.
func (a *Analysis) MayBeEmpty(column string) bool {
	first := a.firstAbsorbing()
	if first == len(a.Models) || !slices.Contains(Variables(a.Models), column) {
		return false
	}
	return column == a.Models[first].Formula.Response || !slices.Contains(Variables(a.Models[:first+1]), column)
}

func (a *Analysis) checkAbsorbing(i int) error {
	m := a.Models[i]
	name := m.Formula.Response
	switch {
	case m.Formula.Surv != nil && a.firstAbsorbing() < len(a.Models):
		return m.Errorf("a Surv() response cannot be combined with `absorbing` events between visits; use one or the other")
	case m.Absorbing && !m.Traits().Binary:
		return m.Errorf("an absorbing response is an event, so its model must be %s; change the family, or remove `absorbing`", family.Binomial)
	case m.Absorbing && m.Unmeasured:
		return m.Errorf("%s cannot be both unmeasured and absorbing; remove one", name)
	}
	for _, earlier := range a.Models[:i] {
		event := earlier.Formula.Response
		if earlier.Absorbing && slices.Contains(m.Formula.Predictors(), event) {
			return m.Errorf("the model of %s is fitted only to rows without the absorbing event %s, so that term would be constant; remove it", name, event)
		}
	}
	return nil
}

// checkExists refuses an effect that needs a variable in people whose rows have ended.
func (a *Analysis) checkExists(e *Effect) error {
	first, outcome := a.firstAbsorbing(), a.Model(a.Outcome.Value)
	if outcome <= first {
		return nil
	}
	event := a.Models[first].Formula.Response
	if !a.Models[outcome].Absorbing {
		return a.Outcome.Errorf("the outcome %s does not exist after the absorbing event %s, so it has no mean; if it is that event at a later visit, mark it `absorbing: true` too", a.Outcome.Value, event)
	}
	for _, mediator := range a.Mediators {
		if e.Definition().NeedsMediatorModel() && a.Model(mediator.Value) > first {
			return e.Errorf("%s needs everybody's %s, which does not exist after the absorbing event %s; ask for a CDE or an ACE", e.Type, mediator.Value, event)
		}
	}
	return nil
}
