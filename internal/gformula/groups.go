package gformula

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// A row is in a subgroup or it is not, if the subgroup is defined by what every row
// records. Otherwise each row is in it by a chance, which the models give.

// group is one of a query's Groups, bound.
type group struct {
	// rows is the part of the condition that the rows themselves settle, and modelled the text of any other.
	rows     *model.Expr
	modelled string
	// chance is the graph of the rest, or nil, and nodes its quadrature rule.
	chance *graph
	nodes  int
}

// BindGroup resolves the condition that defines a subgroup.
func BindGroup(s *model.System, text string) (*model.Expr, error) {
	if text == "" {
		return model.Constant(1), nil
	}
	e, err := BindText(s, text)
	if err != nil {
		return nil, err
	}
	for _, v := range e.Reads {
		if s.IsFollowUp(v) {
			return nil, fmt.Errorf("%s is known only when follow-up ends, and a subgroup is defined by baseline covariates; use another column", s.Variables[v].Name)
		}
		if v >= s.Measured {
			return nil, fmt.Errorf("%s is unmeasured, and a subgroup is defined by measured baseline covariates; use another column", s.Variables[v].Name)
		}
	}
	if !e.Logical {
		return nil, fmt.Errorf("%s is not a condition; write a comparison, such as %[1]s == 1", text)
	}
	return e, nil
}

// IsModelled reports whether a condition reads a variable that follows its model.
func IsModelled(s *model.System, condition *model.Expr) bool {
	return slices.ContainsFunc(condition.Reads, func(v int) bool { return !s.FullyRecorded(v) })
}

// ByChance reports whether rows are in one of a query's groups by a chance.
func (q *Query) ByChance(s *model.System, k int) bool {
	g, err := q.bindGroup(s, k)
	return err == nil && g.chance != nil
}

func (q *Query) bindGroup(s *model.System, k int) (*group, error) {
	condition, err := BindGroup(s, q.Groups[k])
	if err != nil {
		return nil, err
	}
	g := &group{rows: condition}
	var chance Mean
	if IsModelled(s, condition) {
		g.rows, g.modelled = model.Constant(1), q.Groups[k]
		chance.Within = []string{g.modelled}
	}
	byChance := g.modelled != ""
	if k < len(q.Among) && q.Among[k] != nil {
		chance.Given = q.Among[k]
		picked, err := g.restrict(s, *q.Among[k])
		if err != nil {
			return nil, err
		}
		byChance = byChance || !picked
	}
	if !byChance {
		return g, nil
	}
	for _, mean := range q.Means {
		g.nodes, chance.Grid = max(g.nodes, mean.Nodes), max(chance.Grid, mean.Grid)
	}
	g.chance, err = newChanceGraph(s, chance)
	return g, err
}

// restrict keeps of a group the rows in which a variable was observed at a value. It does nothing if some rows lack it.
func (g *group) restrict(s *model.System, among Rule) (picked bool, _ error) {
	bound, err := BindRule(s, among)
	if err != nil {
		return false, err
	}
	value, isConstant := bound.Constant()
	if !isConstant || bound.Variable >= s.Measured {
		return false, errors.New("a group can be only among those with a fixed value of a measured variable")
	}
	if s.HasGaps(bound.Variable) {
		return false, nil
	}
	all := g.rows
	g.rows = &model.Expr{Reads: append(slices.Clone(all.Reads), bound.Variable)}
	g.rows.Emit = func(b *tape.Builder, at model.Values) tape.Value {
		return b.Mul(all.Emit(b, at), b.Equal(at[bound.Variable], b.Const(value)))
	}
	return true, nil
}

// newChanceGraph is the graph of a mean's conditions alone. They read only baseline variables.
func newChanceGraph(s *model.System, conditions Mean) (*graph, error) {
	g := &graph{system: s, baseline: slices.Repeat([]bool{true}, len(s.Variables)), grid: conditions.Grid}
	w, _ := bindWorld(s, World{}) // it has no rules to be wrong
	if err := cmp.Or(g.bindWithin(w, conditions.Within), g.addEvidence(w, conditions)); err != nil {
		return nil, err
	}
	last, err := g.addLast(w, nil)
	g.keepConditionsUntil(last)
	return g, err
}

// member is 1 in the rows that may be in a group, and 0 in the others.
func (c *compiler) member(g *group) tape.Value { return g.rows.Emit(c.Builder, c.observed) }

// share is each row's chance of being in a group.
func (c *compiler) share(g *group) tape.Value {
	if g.chance == nil {
		return c.member(g)
	}
	return c.within(g, c.means(g.chance, g.nodes))
}

// within is each row's part in a group's total of some means. It is 0 for one that is not wanted there.
func (c *compiler) within(g *group, means map[string]tape.Value) tape.Value {
	return c.Choose(c.member(g), means[g.modelled], tape.Zero)
}
