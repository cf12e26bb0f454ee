package gformula

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// A mean that is Given a modelled variable's value A = a is, for each row,
//
//	E[Y · p(A = a | its parents) | Z] / p(A = a | Z),
//
// by Bayes' rule. That weights every ancestor of A, such as a baseline U, by its
// law given Z and A. The person who supplies G(a) is of the same population, and
// so is weighted too.

// marginalNodes is the quadrature rule for p(A = a | Z), where the mean itself is simulated.
const marginalNodes = 24

// evidence is the natural value of a modelled variable.
type evidence struct {
	model *model.Model
	value float64
	// parents has the nodes of the variable's parents, for each person that is weighted.
	parents [][]*node
	// marginal is the graph of p(A = a | Z). Its last node stands for the variable.
	marginal *graph
}

// condition adds the ancestors of a mean's Given variable, for the subject and any independent copy.
func (g *graph) condition(given Rule, w *world) error {
	s := g.system
	bound, err := BindRule(s, given)
	if err != nil {
		return err
	}
	value, isConstant := bound.Constant()
	if !isConstant {
		return errors.New("a mean can be given only a fixed value")
	}
	m := s.ModelOf(bound.Variable)
	if m == nil {
		return nil // it is one of the covariates
	}

	g.given = &evidence{model: m, value: value, marginal: &graph{system: s}}
	people := []int{subject}
	if w.source.person == independentCopy {
		people = append(people, independentCopy)
	}
	for _, person := range people {
		natural, _ := newWorld(s, nil, person) // it has no rules to be wrong
		parents, err := g.resolveAll(natural, m.Parents)
		if err != nil {
			return err
		}
		g.given.parents = append(g.given.parents, parents)
	}

	natural, _ := newWorld(s, nil, subject)
	if _, err := g.given.marginal.resolve(natural, bound.Variable); err != nil {
		return err
	}
	shape := g.given.marginal.shape(marginalNodes)
	if shape.Obstacle != "" || shape.Terms > MaxTerms {
		return fmt.Errorf("`among` needs the chance of %s given the covariates, which cannot be summed, because %s; remove the models of any measured causes of %[1]s, or use `where`",
			m.Name, cmp.Or(shape.Obstacle, "it has too many terms"))
	}
	return nil
}

// evidenceWeight is the product over the people of p(A = a | parents), in one branch.
func (c *compiler) evidenceWeight(e *evidence, b branch) tape.Value {
	weight := tape.One
	for _, parents := range e.parents {
		weight = c.Mul(weight, c.evidenceDensity(e, c.valuesOf(parents, b)))
	}
	return weight
}

func (c *compiler) evidenceDensity(e *evidence, at model.Values) tape.Value {
	at[e.model.Response] = c.Const(e.value)
	d := e.model.Law.Density(c.Builder, e.model.Y(c.Builder, at), e.model.Design(c.Builder, at).Predictors)
	return c.Mul(d.Factor, c.Exp(d.Log))
}

// evidenceMarginal is the product over the people of p(A = a | Z). It is always summed exactly.
func (c *compiler) evidenceMarginal(e *evidence, nodes int) tape.Value {
	if c.strategy != byProbability {
		nodes = marginalNodes
	}
	exact := *c
	exact.strategy = byProbability
	last := e.marginal.nodes[len(e.marginal.nodes)-1]
	chance := tape.Zero
	for _, b := range exact.branches(e.marginal, nodes) {
		chance = c.Add(chance, c.Mul(b.share, c.evidenceDensity(e, c.valuesOf(last.parents, b))))
	}
	return c.Mul(slices.Repeat([]tape.Value{chance}, len(e.parents))...)
}
