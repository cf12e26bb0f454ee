package checks

import (
	"slices"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/tape"
)

// setTo gives the value that a world's rule sets a variable to, in rows that have some known values. fixed is
// false if there is no rule, or if it depends on anything else.
func (s Subject) setTo(w gformula.World, v int, known map[int]float64) (x float64, fixed bool) {
	at := slices.IndexFunc(w.Rules, func(r gformula.Rule) bool { return r.Variable == s.System.Variables[v].Name })
	if at < 0 {
		return 0, false
	}
	rule, err := gformula.BindRule(s.System, w.Rules[at])
	if err != nil || rule.Value == nil {
		return 0, false
	}
	b := tape.NewBuilder()
	values := s.System.Observed(b)
	for _, read := range rule.Value.Reads {
		x, ok := known[read]
		if !ok && read != v {
			x, ok = s.setTo(w, read, known)
		}
		if !ok {
			return 0, false
		}
		values[read] = b.Const(x)
	}
	return b.Constant(rule.Value.Emit(b, values))
}

// reaches reports whether a mean may give a treatment some level in rows that have some known values.
// A treatment that follows its model takes a rare level as rarely as the data do.
func (s Subject) reaches(mean gformula.Mean, treatment int, level float64, known map[int]float64) bool {
	w, name := mean.World, s.System.Variables[treatment].Name
	for v, value := range known {
		if x, fixed := s.setTo(w, v, known); fixed && x != value {
			return false
		}
	}
	if mean.Given != nil && mean.Given.Variable == name && mean.Given.Value == s.System.Spell(treatment, level) {
		return false // they had it in fact
	}
	x, fixed := s.setTo(w, treatment, known)
	return slices.Contains(w.Mediators, name) || s.sets(w, treatment) && (!fixed || x == level)
}
