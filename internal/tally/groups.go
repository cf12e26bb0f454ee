package tally

import (
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// MaxGroups bounds the groups that one part compares.
const MaxGroups = 12

// Group is the rows that have one value of a variable. A nil Group is everybody.
type Group struct {
	Variable int     `json:"variable"`
	Value    float64 `json:"value"`
}

func (g *Group) suits(s *model.System) bool { return g == nil || allBelow(s.Measured, g.Variable) }

func allSuit(s *model.System, groups []*Group) bool {
	return len(groups) > 0 && len(groups) <= MaxGroups && !slices.ContainsFunc(groups, func(g *Group) bool { return !g.suits(s) })
}

func (g *Group) has(rows *frame.Frame, pattern int) bool {
	return g == nil || rows.Columns[g.Variable][pattern] == g.Value
}

// member is has on a tape.
func (g *Group) member(b *tape.Builder, values model.Values) tape.Value {
	if g == nil {
		return tape.One
	}
	return b.Max(b.Equal(values[g.Variable], b.Const(g.Value)), tape.Zero) // which drops a NaN
}

// Subgroup is a condition that an effect is averaged within. An empty one is everybody.
type Subgroup string

func (g Subgroup) check(s *model.System) error {
	_, err := gformula.BindGroup(s, string(g))
	return err
}

// member is 1 in a subgroup that has passed check. In a row that lacks what would settle that, it is unknown.
func (g Subgroup) member(s *model.System, b *tape.Builder, values model.Values, unknown tape.Value) tape.Value {
	condition, _ := gformula.BindGroup(s, string(g))
	known := tape.One
	for _, v := range condition.Reads {
		known = b.Mul(known, model.Present(b, values[v]))
	}
	return b.Max(b.Choose(known, condition.Emit(b, values), unknown), tape.Zero) // which drops a NaN
}
