package gformula

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// A term such as log(m) has a value in every row of the table, and yet m's model may give it
// one that is negative. That is too rare for a trial to show, and common enough for millions of
// simulated people to meet. So its chance is summed over a grid that reaches far into the tails.

// partialGrid is the size of that grid.
const partialGrid = 128

// Partial is a part of a model's term that has no value for some values of a variable.
type Partial struct {
	Model    string `json:"model"`
	Variable string `json:"variable"`
	// Term names the column, and Part is the index of one of its parts.
	Term string `json:"term"`
	Part int    `json:"part"`
}

// partials lists those that the graph's models have, in numeric variables that follow their models.
func (g *graph) partials() (found []Partial) {
	for _, n := range g.nodes {
		for _, parent := range n.parents {
			if n.model == nil || parent.model == nil || parent.model.Levels() != nil {
				continue
			}
			for _, cause := range n.model.Causes() {
				found = append(found, partialsOf(g.system, cause, parent.model)...)
			}
		}
	}
	return found
}

// partialsOf tries a model's terms at the extremes that another's response can take.
func partialsOf(s *model.System, m, parent *model.Model) (found []Partial) {
	b := tape.NewBuilder()
	values := s.Observed(b)
	for _, c := range m.ColumnsAndOffsets() {
		for k, part := range c.Parts {
			fails := func(x float64) bool {
				values[parent.Response] = b.Const(x)
				return parent.Law.(family.Numeric).Domain(x) == "" && isUndefined(b, m, part.Emit(b, values)) == tape.One
			}
			if slices.Equal(part.Reads, []int{parent.Response}) && slices.ContainsFunc([]float64{-1e9, 0, 1e-9, 1e9}, fails) {
				found = append(found, Partial{Model: m.Name, Variable: parent.Name, Term: c.Name, Part: k})
			}
		}
	}
	return found
}

// isUndefined is 1 where a term of m leaves it no mean. A probability has a limit as the term goes to infinity.
func isUndefined(b *tape.Builder, m *model.Model, x tape.Value) tape.Value {
	return b.Map("undefined in "+m.Name, func(x float64) float64 {
		if math.IsNaN(x) || math.IsInf(x, 0) && m.Levels() == nil {
			return 1
		}
		return 0
	}, x)
}

// endWithPartial completes the graph of a mean that is the chance of an undefined term.
func (g *graph) endWithPartial(w *world, p Partial) error {
	m := g.system.Model(p.Model)
	if m == nil {
		return errors.New("the undefined term has no model")
	}
	columns := m.ColumnsAndOffsets()
	at := slices.IndexFunc(columns, func(c model.Column) bool {
		return c.Name == p.Term && p.Part >= 0 && p.Part < len(c.Parts) && slices.Equal(c.Parts[p.Part].Reads, []int{g.system.Variable(p.Variable)})
	})
	if at < 0 {
		return errors.New("the undefined term is not in its model")
	}
	part := columns[at].Parts[p.Part]
	if slices.Contains(w.mediators, m.Response) {
		w = w.source
	}
	last, err := g.addLast(w, part.Reads)
	if err != nil {
		return err
	}
	if len(last.parents) == 1 && last.parents[0].model != nil && last.parents[0].model.Levels() == nil {
		g.probed = last.parents[0]
	}
	g.undefined = func(b *tape.Builder, at model.Values) tape.Value { return isUndefined(b, m, part.Emit(b, at)) }
	return nil
}
