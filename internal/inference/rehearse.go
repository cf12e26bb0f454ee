package inference

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/result"
)

// These try out the g-formula before sampling, for what would make its answer fail or mislead.

// mostUndefined is how many simulated people, in a whole run, may be expected to have an undefined term.
const mostUndefined = 0.02

// countMembers records each subgroup's rows, and refuses one that has none.
func (p *Problem) countMembers(ctx context.Context, plan *estimand.Plan, theta []float64) error {
	q := &plan.Query
	members := gformula.Query{Method: gformula.ClosedForm, Groups: q.Groups, Among: q.Among, Unweighted: true}
	for k := range q.Groups {
		if q.ByChance(p.System, k) { // its chance needs the means' method and rules
			members.Method, members.Means = q.Method, q.Means
		}
	}
	sums, err := p.PlugIn(ctx, members, theta)
	if err != nil {
		return err
	}
	plan.Contrast.Subgroups = nil
	for _, e := range plan.Effects {
		rows := members.Weight(sums, e.Group)
		if members.Method == gformula.Simulation {
			rows /= plugInDraws
		}
		if !(rows > 0) {
			return e.Errorf("no row of the main table is in the subgroup %s, or its condition is undefined in some; change the condition", e.Subgroup)
		}
		subgroup := result.Subgroup{Name: e.Subgroup, Rows: int64(math.Round(rows)), Expected: q.ByChance(p.System, e.Group)}
		if e.Subgroup == "" || e.ComparesSubgroups() || slices.Contains(plan.Contrast.Subgroups, subgroup) {
			continue
		}
		plan.Contrast.Subgroups = append(plan.Contrast.Subgroups, subgroup)
		if subgroup.Rows == p.Rows && !subgroup.Expected {
			plan.Warnings.Add("subgroup_is_everybody", "Every row of the main table is in the subgroup %s, so %s is the effect in all of it. Check the condition, and its units.", e.Subgroup, e.Name)
		}
	}
	return nil
}

// checkPartials refuses a term that the simulated people would leave undefined. A closed form has been tried on nodes that reach further than it needs.
func (p *Problem) checkPartials(ctx context.Context, plan *estimand.Plan, theta []float64) error {
	if plan.Query.Method != gformula.Simulation {
		return nil
	}
	people := float64(p.Rows) * float64(p.Settings.Chains*p.Settings.Draws)
	for index, mean := range plan.Query.Means {
		for _, partial := range plan.Shapes[index].Partials {
			mean.Undefined = &partial
			q := p.preferClosedForm(gformula.Query{Groups: []string{""}, Means: []gformula.Mean{mean}, PlugIn: true})
			sums, err := (&summer{Problem: p}).means(ctx, &q, theta, random.Seed(0).For("probe"), 0)
			if err != nil {
				return err
			}
			if chance := q.Value(sums, 0, 0); chance*people > mostUndefined {
				e := effectWith(plan, index)
				return e.Errorf("%s cannot be computed, because for about 1 in %.0f people under {%s}, %s", e.Name, roughly(1/chance), plan.Worlds[index], explainPartial(partial))
			}
		}
	}
	return nil
}

func explainPartial(p gformula.Partial) string {
	return fmt.Sprintf("the model of %[1]s gives a value that leaves %[2]s undefined in the model of %[3]s; "+
		"if %[1]s is always positive give it `family: gamma`, or else write a term that takes any value, such as ns(%[1]s, df = 3), or a cut() with breaks from -Inf to Inf",
		p.Variable, p.Term, p.Model)
}

// roughly rounds to one significant digit.
func roughly(x float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 0, 64), 64) // it is a number
	return rounded
}
