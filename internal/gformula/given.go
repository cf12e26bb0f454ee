package gformula

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// A person's variables follow their models, so a law that is conditional on some
// evidence e comes by Bayes' rule, as a weight on each branch:
//
//	p(e | its parents in the branch) / p(e | Z).
//
// A mean that is Given a modelled variable's value A = a has that as evidence, which
// weights every ancestor of A, such as a baseline U. The person who supplies G(a) is of
// the same population, and has the subject's Z. So that person's evidence is A = a, and
// also the subject's value of any baseline variable that an unmeasured one causes.

// The quadrature rules for p(e | Z), where the mean itself is simulated. A measurement can pin U down far more than a level can.
const (
	marginalNodes       = 24
	narrowMarginalNodes = 96
)

// evidence is the natural values of some of one person's modelled variables.
type evidence struct {
	models []*model.Model
	// fixed has the value of the mean's Given variable. Any other has the subject's.
	fixed map[int]float64
	// nodes are the models' parents, and shared the subject's baseline variables that the evidence is given.
	nodes, shared []*node
	// marginal is the graph of p(e | Z). It is nil if the weight is not divided by that.
	marginal *graph
}

// bindGiven returns the model of the variable that a mean is Given, and its value. There is no model if it is one of the covariates.
func bindGiven(s *model.System, given *Rule) (*model.Model, float64, error) {
	if given == nil {
		return nil, 0, nil
	}
	bound, err := BindRule(s, *given)
	if err != nil {
		return nil, 0, err
	}
	value, isConstant := bound.Constant()
	if !isConstant {
		return nil, 0, errors.New("a mean can be given only a fixed value")
	}
	return s.ModelOf(bound.Variable), value, nil
}

// addEvidence adds that of the subject, and of any independent copy.
func (g *graph) addEvidence(w *world, mean Mean) error {
	s := g.system
	given, value, err := bindGiven(s, mean.Given)
	if err != nil {
		return err
	}
	var models []*model.Model
	fixed := map[int]float64{}
	natural, _ := newWorld(s, nil, subject) // it has no rules to be wrong
	if given != nil {
		models = append(models, given)
		fixed[given.Response] = value
		g.natural = map[int]*BoundRule{given.Response: {Variable: given.Response, Value: model.Constant(value)}}
		// Where some rows lack the variable, they cannot be picked by it. Each then counts by its chance.
		if err := g.observe(&evidence{models: models, fixed: fixed}, natural, !given.HasGaps()); err != nil {
			return err
		}
	}
	if w.source.person != independentCopy {
		return nil
	}
	models = slices.Concat(models, g.proxies(w.mediators))
	if models == nil {
		return nil
	}
	other, _ := newWorld(s, nil, independentCopy)
	other.subject = natural
	return g.observe(&evidence{models: models, fixed: fixed}, other, true)
}

// proxies lists the baseline variables that an unmeasured one causes directly. There are
// none to heed unless the mediators have an unmeasured cause.
func (g *graph) proxies(mediators []int) (proxies []*model.Model) {
	s := g.system
	causes := append(s.Ancestors(mediators...), mediators...)
	for _, m := range s.Models {
		if s.AnyUnmeasured(causes) && m.Survival == nil && g.baseline[m.Response] && !m.MayEndEarly() && m.Mixed() {
			proxies = append(proxies, m)
		}
	}
	return proxies
}

// observe adds the nodes that one person's evidence reads. That person's world has no rules.
func (g *graph) observe(e *evidence, natural *world, conditional bool) (err error) {
	var reads []int
	for _, m := range e.models {
		reads = append(reads, m.Parents...)
		if _, isFixed := e.fixed[m.Response]; !isFixed {
			reads = append(reads, m.Response)
		}
	}
	reads = slices.Compact(slices.Sorted(slices.Values(reads)))
	e.nodes, err = g.resolveAll(natural, reads)
	g.evidence = append(g.evidence, e)
	if err != nil || !conditional {
		return err
	}

	e.marginal = &graph{system: g.system, baseline: g.baseline, given: natural.subject != nil}
	own, _ := newWorld(g.system, nil, subject)
	if _, err := e.marginal.addLast(own, reads); err != nil {
		return err
	}
	if natural.subject != nil {
		e.shared, err = g.resolveAll(natural.subject, e.marginal.held)
	}
	if shape := e.marginal.shape(marginalNodes); err == nil && (shape.Obstacle != "" || shape.Terms > MaxTerms) {
		return fmt.Errorf("`among` needs the chance of %s given the covariates, which cannot be summed, because %s; remove the models of any measured causes of %[1]s, or use `where`",
			e.models[0].Name, cmp.Or(shape.Obstacle, "it has too many terms"))
	}
	return err
}

// addLast ends a graph that has no outcome, with a node that only reads some variables.
func (g *graph) addLast(w *world, reads []int) (*node, error) {
	parents, err := g.resolveAll(w, reads)
	if err != nil {
		return nil, err
	}
	return g.add(&node{variable: -1, parents: parents})
}

// density returns p(e | parents) as factor·exp(log).
func (c *compiler) density(e *evidence, at model.Values) (log, factor tape.Value) {
	for v, value := range e.fixed {
		at[v] = c.Const(value)
	}
	log, factor = tape.Zero, tape.One
	for _, m := range e.models {
		d := m.Law.Density(c.Builder, m.Y(c.Builder, at), m.Design(c.Builder, at).Predictors)
		log, factor = c.Add(log, d.Log), c.Mul(factor, d.Factor)
	}
	return log, factor
}

// evidenceWeight is the product of the people's weights in one branch. p(e | Z) is always summed exactly.
func (c *compiler) evidenceWeight(g *graph, b branch, nodes int) tape.Value {
	weight := tape.One
	for _, e := range g.evidence {
		log, factor := c.density(e, c.valuesOf(e.nodes, b))
		if e.marginal == nil {
			weight = c.Mul(weight, factor, c.Exp(log))
			continue
		}
		shift, marginal := c.marginal(e, b, nodes)
		weight = c.Mul(weight, c.Div(c.ScaledExp(factor, log, shift), marginal))
	}
	return weight
}

// marginal returns p(e | Z) as sum·exp(shift), so that a density far in a tail is not lost.
func (c *compiler) marginal(e *evidence, b branch, nodes int) (shift, sum tape.Value) {
	exact := *c
	exact.strategy = byProbability
	exact.observed = c.valuesOf(e.shared, b)
	key := marginalKey{e, fmt.Sprint(exact.observed), nodes}
	if known, ok := c.marginals[key]; ok {
		return known[0], known[1]
	}
	if c.strategy != byProbability {
		nodes = e.simulationNodes()
	}
	last := e.marginal.nodes[len(e.marginal.nodes)-1]
	var logs, factors []tape.Value
	for _, own := range exact.branches(e.marginal, nodes) {
		log, factor := c.density(e, exact.valuesOf(last.parents, own))
		logs, factors = append(logs, log), append(factors, c.Mul(own.share, factor))
	}
	shift = c.Max(logs[0], logs[1:]...)
	for k := range logs {
		sum = c.Add(sum, c.ScaledExp(factors[k], logs[k], shift))
	}
	c.marginals[key] = [2]tape.Value{shift, sum}
	return shift, sum
}

// marginalKey names a marginal that has been computed: branches that agree in the shared variables have the same.
type marginalKey struct {
	evidence *evidence
	observed string
	nodes    int
}

func (e *evidence) simulationNodes() int {
	measurement := func(m *model.Model) bool { return m.Levels() == nil }
	if slices.ContainsFunc(e.models, measurement) && e.marginal.shape(narrowMarginalNodes).Terms <= MaxTerms {
		return narrowMarginalNodes
	}
	return marginalNodes
}
