package analysis

import (
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
)

// CountColumn names the column that says how many people a row stands for, or is empty.
func (a *Analysis) CountColumn() string {
	if trials := a.Models[len(a.Models)-1].Formula.Trials; trials != nil {
		return trials.Column()
	}
	return a.Weights
}

// GroupedResponse returns the formula whose response may count events among a row's
// people, or give their share. It is nil if there is none. Only the last can, since a
// later model would need to know which of the people had the event.
func (a *Analysis) GroupedResponse() *formula.Formula {
	m := a.Models[len(a.Models)-1]
	_, hasLevels := a.Factors[m.Formula.Response]
	if a.CountColumn() == "" || !m.Traits().Binary || hasLevels {
		return nil
	}
	return m.Formula
}

func (a *Analysis) checkTrials(i int) error {
	m := a.Models[i]
	name, trials := m.Formula.Response, m.Formula.Trials
	if trials == nil {
		return nil
	}
	_, hasLevels := a.Factors[name]
	countsRows := func(d *Design) bool { return d != nil && (d.Weights.Given() || !d.Cluster.Given()) }
	sourceCountsRows := func(s Source) bool { return countsRows(s.External.Design) }
	switch {
	case !m.Traits().Binary:
		return m.Errorf("cbind() counts events among people, so its model must be %s; change the family, or for several outcomes give each its own model", family.Binomial)
	case i != len(a.Models)-1 || m.Unmeasured:
		return m.Errorf("only the last model, of a measured outcome, can have cbind(), since a row does not say which of its people have %s; give the table a row for each value of %[1]s, and count its people with `weights`", name)
	case hasLevels:
		return m.Errorf("%s counts events, so it has no levels; remove it from `factors`", name)
	case a.Weights != "" && a.Weights != trials.Total:
		return m.Errorf("cbind() already counts the people in each row; remove `weights: %s`, or if it holds sampling weights, move it under `design`", a.Weights)
	case trials.Total == "" && (countsRows(a.Data.Design) || slices.ContainsFunc(a.Priors, sourceCountsRows)):
		return m.Errorf("this `design` needs each row's number of people; add that to the table as n, and write cbind(%s, n - %[1]s)", formula.Quote(name))
	}
	return nil
}
