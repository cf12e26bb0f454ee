package checks

import (
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// group is the rows that have one value of the exposure. Its zero value is everybody.
type group struct {
	exposure int
	value    float64
	// rule is nil for everybody.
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
	if len(values) == 0 || len(values) > fewValues || own != nil && (own.Levels() == nil || own.Index >= m.Index) {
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
		groups = append(groups, group{exposure: exposure, value: x, rule: rule})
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

func (g group) has(shard *frame.Frame, pattern int) bool {
	return g.rule == nil || shard.Columns[g.exposure][pattern] == g.value
}

// member is has on a tape.
func (g group) member(b *tape.Builder, values model.Values) tape.Value {
	if g.rule == nil {
		return tape.One
	}
	return b.Max(b.Equal(values[g.exposure], b.Const(g.value)), tape.Zero) // which drops a NaN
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
	if g.rule != nil && n.system.ModelOf(g.exposure) != nil {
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
