package inference

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
)

const (
	maxStoredValues = 100_000_000
	// probeDraws from the normal approximation try out the g-formula before sampling.
	probeDraws = 8
	// Doubling the nodes may move a mean by this share of its spread over those draws.
	meanTolerance = 1e-4
	// The closed form is affordable if a draw takes this many terms in all, or this many for each person.
	affordableTerms     = 4e6
	affordablePerPerson = 64
)

// StoredValues counts the numbers that a summary holds in memory.
func (p *Problem) StoredValues(plan *estimand.Plan) int64 {
	return int64(p.Settings.Chains) * int64(p.Settings.Draws) * int64(len(p.System.Parameters)+len(plan.Effects)+plan.Query.Width())
}

// Check refuses what is too large, and a closed form that cannot exist. It needs no workers.
func (p *Problem) Check(plan *estimand.Plan, analysis invalid.Place) error {
	if err := posterior.CheckSize(p.System); err != nil {
		return analysis.Errorf("%w", err)
	}
	if values := p.StoredValues(plan); values > maxStoredValues {
		return invalid.Errorf("%d chains of %d draws make %d values, which is more than the limit of %d; use fewer draws", p.Settings.Chains, p.Settings.Draws, values, maxStoredValues)
	}
	if means := len(plan.Query.Groups) * len(plan.Query.Means); p.System.Design != nil && means > maxDesignMeans {
		return analysis.Errorf("the effects need %d means over all subgroups, and with a `design` the limit is %d; ask for fewer at a time", means, maxDesignMeans)
	}
	for mean := range plan.Query.Means {
		coarsest := plan.Query.Means[mean]
		if p.gridPays(coarsest, leastGrid) {
			coarsest.Grid = leastGrid
		}
		if obstacle := p.obstacle(coarsest, 2); obstacle != "" && p.Settings.Method == gformula.ClosedForm {
			return noClosedForm(plan, mean, obstacle)
		}
	}
	return nil
}

// effectWith returns the first effect that has a mean.
func effectWith(plan *estimand.Plan, mean int) estimand.Effect {
	return plan.Effects[slices.IndexFunc(plan.Effects, func(e estimand.Effect) bool { return slices.Contains(e.Means, mean) })]
}

func noClosedForm(plan *estimand.Plan, mean int, obstacle string) error {
	e := effectWith(plan, mean)
	return e.Errorf("%s has no closed form, because %s; use --method sim or auto", e.Name, obstacle)
}

// obstacle says why a mean cannot be summed with that many nodes, or is empty.
func (p *Problem) obstacle(mean gformula.Mean, nodes int) string {
	mean.Nodes = nodes
	shape, err := gformula.Describe(p.System, mean)
	switch {
	case err != nil:
		return err.Error()
	case shape.Obstacle != "":
		return shape.Obstacle
	case shape.Terms > gformula.MaxTerms || nodes > special.MaxNodes:
		return fmt.Sprintf("an accurate sum has more than the limit of %d terms for each row", gformula.MaxTerms)
	case p.Settings.Method != gformula.ClosedForm && shape.Terms*float64(p.Patterns) > max(affordableTerms, affordablePerPerson*float64(p.Rows)):
		return "the sum costs far more than simulation"
	}
	return ""
}

// ChooseMethod completes the plan's query, and tries it out so that an effect
// that cannot be computed is refused before sampling.
func (p *Problem) ChooseMethod(ctx context.Context, g *posterior.Geometry, plan *estimand.Plan) error {
	coordinates, err := p.coordinates(g)
	if err != nil {
		return err
	}
	thetas, _ := coordinates.Probes(probeDraws, 1)
	try := func(q gformula.Query) ([][]float64, error) {
		sums, err := (&summer{Problem: p}).means(ctx, &q, slices.Concat(thetas...), random.Seed(0).For("probe"), 0)
		return slices.Collect(slices.Chunk(sums, q.Width())), err
	}

	q := &plan.Query
	for mean := range q.Means {
		if err := p.chooseGrid(&q.Means[mean], try); err != nil {
			return err
		}
		if err := p.chooseTimeNodes(plan, mean, try); err != nil {
			return err
		}
	}
	q.Method = gformula.ClosedForm
	if p.Settings.Method == gformula.Simulation {
		q.Method = gformula.Simulation
	}
	for mean := 0; mean < len(q.Means) && q.Method == gformula.ClosedForm; mean++ {
		obstacle, err := p.chooseNodes(&q.Means[mean], try)
		switch {
		case err != nil:
			return err
		case obstacle != "" && p.Settings.Method == gformula.ClosedForm:
			return noClosedForm(plan, mean, obstacle)
		case obstacle != "":
			q.Method = gformula.Simulation
		}
	}

	for mean := 0; mean < len(q.Means) && q.Method == gformula.Simulation; mean++ {
		if err := p.chooseDealing(&q.Means[mean], try); err != nil {
			return err
		}
	}

	if err := p.checkPartials(ctx, plan, g.Origin); err != nil {
		return err
	}
	if err := p.countMembers(ctx, plan, g.Origin); err != nil {
		return err
	}
	sums, err := try(*q)
	if err != nil {
		return err
	}
	if err := checkFinite(plan, sums); err != nil {
		return err
	}
	plan.Sample, err = p.chooseSample(ctx, g, *q, func(sums []float64) []float64 {
		values := q.Values(sums)
		for i := range plan.Effects {
			values = append(values, plan.Value(&plan.Effects[i], sums))
		}
		return values
	})
	if err != nil {
		return err
	}
	return p.warnOfExtremes(ctx, plan, g.Origin, sums, try)
}

// trial evaluates a query at each of some draws from the normal approximation.
type trial func(gformula.Query) ([][]float64, error)

// chooseNodes doubles the nodes until that no longer matters.
func (p *Problem) chooseNodes(mean *gformula.Mean, try trial) (obstacle string, err error) {
	shape, err := gformula.Describe(p.System, *mean)
	if err != nil || !shape.Quadrature {
		return p.obstacle(*mean, 0), err
	}
	for mean.Nodes = 2; ; mean.Nodes *= 2 {
		doubled := *mean
		doubled.Nodes *= 2
		if obstacle := p.obstacle(doubled, doubled.Nodes); obstacle != "" {
			return obstacle, nil
		}
		q := gformula.Query{Method: gformula.ClosedForm, Groups: []string{""}, Means: []gformula.Mean{*mean, doubled}}
		sums, err := try(q)
		if err != nil {
			return "", err
		}
		change, allowed := changeOnDoubling(q, sums)
		if math.IsNaN(change) {
			return "it is undefined for extreme values of a gaussian variable", nil
		}
		if change <= allowed {
			return "", nil
		}
	}
}

// changeOnDoubling compares a query's two means, over the probes.
func changeOnDoubling(q gformula.Query, sums [][]float64) (change, allowed float64) {
	var values []float64
	for _, s := range sums {
		coarse, fine := q.Value(s, 0, 0), q.Value(s, 0, 1)
		values = append(values, fine)
		change = max(change, math.Abs(fine-coarse))
	}
	return change, meanTolerance*stat.StdDev(values, nil) + 1e-13*math.Abs(values[0])
}

// chooseTimeNodes is chooseNodes for the integral over time, which both methods have.
func (p *Problem) chooseTimeNodes(plan *estimand.Plan, index int, try trial) error {
	mean := &plan.Query.Means[index]
	shape, err := gformula.Describe(p.System, *mean)
	if err != nil || !shape.TimeQuadrature {
		return err
	}
	for mean.TimeNodes = gformula.LeastTimeNodes; mean.TimeNodes < gformula.MostTimeNodes; mean.TimeNodes *= 2 {
		doubled := *mean
		doubled.TimeNodes *= 2
		q := p.preferClosedForm(gformula.Query{Groups: []string{""}, Means: []gformula.Mean{*mean, doubled}})
		sums, err := try(q)
		if err != nil {
			return err
		}
		if change, allowed := changeOnDoubling(q, sums); !(change > allowed) { // checkFinite explains a NaN
			return nil
		}
	}
	e := effectWith(plan, index)
	return e.Errorf("%s cannot be computed accurately, because a hazard changes too sharply with time; use `family: piecewise`, whose integrals are exact", e.Name)
}

// checkFinite refuses to summarise draws of which any is not a number.
func checkFinite(plan *estimand.Plan, sums [][]float64) error {
	q := &plan.Query
	for i := range plan.Effects {
		e := &plan.Effects[i]
		for _, s := range sums {
			switch {
			case isFinite(plan.Value(e, s)):
			case q.Weight(s, e.Group) == 0 || e.ComparesSubgroups() && q.Weight(s, *e.Against) == 0:
				return e.Errorf("the subgroup %s is so small that a resample had nobody in it; use --method cf, or a larger subgroup", e.Subgroup)
			default:
				return undefined(plan, e, s)
			}
		}
	}
	return nil
}

func undefined(plan *estimand.Plan, e *estimand.Effect, sums []float64) error {
	for _, mean := range e.Means {
		if isFinite(plan.Query.Value(sums, e.Group, mean)) {
			continue
		}
		if partials := plan.Shapes[mean].Partials; partials != nil {
			return e.Errorf("%s cannot be computed, because the mean outcome is not a number under {%s}, where %s", e.Name, plan.Worlds[mean], explainPartial(partials[0]))
		}
		return e.Errorf("%s cannot be computed, because the mean outcome is not a number under {%s}; check that each rule gives a level of its variable, that each probability stays between 0 and 1, that the breaks of each cut() cover every value, and that no term takes the logarithm or root of a value that can be negative or zero",
			e.Name, plan.Worlds[mean])
	}
	return e.Errorf("%s cannot be computed, because its denominator is zero; ask for a difference", e.Name)
}

func isFinite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
