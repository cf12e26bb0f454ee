package checks

import (
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tally"
)

// group is the rows that have one value of the exposure. Its zero value is everybody.
type group struct {
	// rows and rule are nil for everybody.
	rows *tally.Group
	rule *gformula.Rule
}

// groupsFor splits the rows by exposure, if that has few values and comes before a model.
func (s Subject) groupsFor(m *model.Model) []group {
	everybody := []group{{}}
	treatments := s.treatments()
	if len(treatments) == 0 {
		return everybody
	}
	exposure := treatments[0]
	own, values := s.System.ModelOf(exposure), s.Ranges[exposure].Values
	if len(values) == 0 || len(values) > tally.MaxGroups || own != nil && (own.Levels() == nil || own.Index >= m.Index) {
		return everybody
	}
	if s.Ranges[exposure].Gaps > 0 && gformula.Position(s.System, exposure) > float64(m.Index) {
		return everybody
	}
	if m.Survival != nil && s.System.HasGaps(exposure) { // a life table cannot share a row between groups
		return everybody
	}
	var groups []group
	for _, x := range values {
		rule := &gformula.Rule{Variable: s.System.Variables[exposure].Name, Value: s.System.Spell(exposure, x)}
		groups = append(groups, group{rows: &tally.Group{Variable: exposure, Value: x}, rule: rule})
	}
	return groups
}

// String is empty for everybody.
func (g group) String() string {
	if g.rule == nil {
		return ""
	}
	return g.rule.Variable + " = " + g.rule.Value
}

// where is the group as the end of a sentence.
func (g group) where() string {
	if g.rule == nil {
		return ""
	}
	return " where " + g.String()
}

// spellsOf names those that a model ends, in some groups.
func spellsOf(m *model.Model, groups []group) tally.Spells {
	spells := tally.Spells{Model: m.Index}
	for _, g := range groups {
		spells.Groups = append(spells.Groups, g.rows)
	}
	return spells
}

// naturalCourse asks for means within groups, with nothing set.
type naturalCourse struct {
	system *model.System
	query  gformula.Query
}

func newNaturalCourse(s *model.System) *naturalCourse {
	return &naturalCourse{system: s, query: gformula.Query{Groups: []string{""}}}
}

// groupMean is a mean's place in the query. So is share, for the probability of the
// group's exposure; it is nil if the observed share serves.
type groupMean struct {
	mean  int
	share *int
}

func (n *naturalCourse) ask(mean gformula.Mean, g group) (asked groupMean) {
	add := func(mean gformula.Mean) int {
		n.query.Means = append(n.query.Means, mean)
		return len(n.query.Means) - 1
	}
	if g.rule != nil && n.system.ModelOf(g.rows.Variable) != nil {
		asked.share = new(add(gformula.Mean{Outcome: g.rule.Variable, Event: []string{g.rule.Value}}))
	}
	mean.Jointly = g.rule
	asked.mean = add(mean)
	return asked
}

// value takes the query's sums, and the group's observed share of the weight.
func (n *naturalCourse) value(asked groupMean, sums []float64, share float64) float64 {
	if asked.share != nil {
		share = n.query.Value(sums, 0, *asked.share)
	}
	return n.query.Value(sums, 0, asked.mean) / share
}
