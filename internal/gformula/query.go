// Package gformula computes counterfactual means of the outcome for posterior
// draws, over one shard's covariates.
//
// Every estimand is a contrast of such means, and every mean is the expected
// outcome in a World. A World becomes a graph of counterfactual variables, which
// is then either summed exactly (BDF-CF) or simulated (BDF-SIM).
package gformula

import "github.com/bdfusion/bdf/internal/result"

// The two methods.
const (
	ClosedForm = "cf"
	Simulation = "sim"
)

// Query lists what to compute. It is sent to workers as JSON.
type Query struct {
	Method string `json:"method"`
	// Groups are logical expressions of the baseline covariates. An empty one is everybody.
	Groups []string `json:"groups"`
	// Among is empty, or has an entry for each group. One that is not nil keeps only
	// the rows in which its variable was observed at its value.
	Among []*Rule `json:"among,omitempty"`
	Means []Mean  `json:"means"`
	// PlugIn leaves the Bayesian bootstrap out of the closed form, so each pattern keeps its own weight.
	PlugIn bool `json:"plug_in,omitempty"`
	// Unweighted ignores any sampling weights.
	Unweighted bool `json:"unweighted,omitempty"`
	// Sums is its own answer for the whole table. It is set to ask for the rows' Influence on that.
	Sums []float64 `json:"sums,omitempty"`
}

// Width is the number of sums for each draw. For each group they are its total
// weight, and then the weighted sum for each mean. All add across shards.
func (q *Query) Width() int { return len(q.Groups) * (1 + len(q.Means)) }

// Value returns a group's mean from one draw's sums over all shards.
func (q *Query) Value(sums []float64, group, mean int) float64 {
	return sums[q.index(group, mean)] / q.Weight(sums, group)
}

// Values returns each group's means in turn.
func (q *Query) Values(sums []float64) (values []float64) {
	for group := range q.Groups {
		for mean := range q.Means {
			values = append(values, q.Value(sums, group, mean))
		}
	}
	return values
}

// Sample says on which rows a query is evaluated. The zero Sample is all of them.
type Sample struct {
	// One in Thinning is used, and Shifts then corrects the means.
	Thinning int
	Shifts   []float64
	// Error is the root mean square of what that leaves in a draw, in posterior standard deviations.
	Error float64
}

// Shift adds to the means that one draw's sums give. shifts has each group's means in turn.
func (q *Query) Shift(sums, shifts []float64) {
	for k, shift := range shifts {
		group, mean := k/len(q.Means), k%len(q.Means)
		sums[q.index(group, mean)] += float64(shift * q.Weight(sums, group))
	}
}

// Weight returns a group's total weight.
func (q *Query) Weight(sums []float64, group int) float64 { return sums[q.weightIndex(group)] }

func (q *Query) weightIndex(group int) int { return group * (1 + len(q.Means)) }

func (q *Query) index(group, mean int) int { return q.weightIndex(group) + 1 + mean }

// Mean is the outcome's expectation in a world.
type Mean struct {
	Outcome string `json:"outcome"`
	// Event lists the levels whose probability is meant, if the outcome has levels.
	Event []string `json:"event,omitempty"`
	// Measure and Horizon are set if the outcome is a time to an event.
	Measure string  `json:"measure,omitempty"`
	Horizon float64 `json:"horizon,omitempty"`
	// Cuts are times at which to divide the integral up to the horizon, for a curve's means to share their pieces.
	Cuts  []float64 `json:"cuts,omitempty"`
	World World     `json:"world"`
	// Jointly, if set, counts the outcome only where a variable has a given value, and 0 elsewhere.
	Jointly *Rule `json:"jointly,omitempty"`
	// Given, if set, makes it the mean of people in whom a variable naturally has that value.
	Given *Rule `json:"given,omitempty"`
	// Baseline lists the measured variables with models that come before all that is set. Each
	// is as observed if it is fully recorded, and otherwise follows its model, once for both people.
	Baseline []string `json:"baseline,omitempty"`
	// Within lists those of the query's Groups that read such a variable, and that the mean is wanted in.
	Within []string `json:"within,omitempty"`
	// Nodes is the number of quadrature nodes for each gaussian variable in the closed form.
	Nodes int `json:"nodes,omitempty"`
	// Grid is the number of values at which each count or gamma variable is summed. With none, they have no closed form.
	Grid int `json:"grid,omitempty"`
	// Dealt says that Nodes and Grid are accurate, so a simulation may deal a pattern's people among those values.
	Dealt bool `json:"dealt,omitempty"`
	// Clamp, if set, keeps a variable within bounds.
	Clamp *Bounds `json:"clamp,omitempty"`
	// Undefined, if set, makes it the chance that a term has no value, in place of the outcome's mean.
	Undefined *Partial `json:"undefined,omitempty"`
	// TimeNodes is the number of quadrature nodes in time, where one is needed. 0 gives a generous number.
	TimeNodes int `json:"time_nodes,omitempty"`
}

// Bounds is the range in which a variable was observed.
type Bounds struct {
	Variable string  `json:"variable"`
	Min      float64 `json:"min"`
	Max      float64 `json:"max"`
	// Set says that they bound the values that rules compute, and not those that a model gives.
	Set bool `json:"set,omitempty"`
}

// RiskCurve returns the mean as a risk at each of some ascending times. The pieces
// between them are short, so the least rule in time is enough.
func (m Mean) RiskCurve(times []float64) (means []Mean) {
	m.Measure = result.Risk
	m.TimeNodes = LeastTimeNodes
	for k, t := range times {
		m.Horizon = t
		m.Cuts = times[:k]
		means = append(means, m)
	}
	return means
}

// World says how each variable gets its value. One with no rule follows its
// model, or stays as observed if it has none.
type World struct {
	Rules []Rule `json:"rules,omitempty"`
	// Mediators take the values that they have under Source.
	Mediators []string `json:"mediators,omitempty"`
	Source    []Rule   `json:"source,omitempty"`
	// Independent takes them from another person with the same baseline
	// covariates, G(a), rather than from the same person, M(a).
	Independent bool `json:"independent,omitempty"`
}

// Rule sets a variable, to a Value or at random.
type Rule struct {
	Variable string `json:"variable"`
	// Value is a level or an expression.
	Value   string   `json:"value,omitempty"`
	Chances []Chance `json:"chances,omitempty"`
}

// Chance is the probability of a level, as an expression. With no Level, it is
// that of the second of two.
type Chance struct {
	Level       string `json:"level,omitempty"`
	Probability string `json:"probability"`
}
