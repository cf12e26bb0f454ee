//go:build external && linux

package compute

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/result"
)

// questionnaire gathers questions about random tables.
type questionnaire struct {
	random    *rand.Rand
	questions []question

	// The table that is being asked about.
	name   string
	system *model.System
	rows   *frame.Frame
}

func everyKindOfQuestion() []question {
	q := &questionnaire{random: rand.New(rand.NewPCG(1, 1))}
	for _, law := range oracle.Laws() {
		for _, confounder := range []string{"binomial", "gaussian"} {
			q.table("u ~ z + a | "+confounder, "m ~ a + u | binomial", "y ~ z + f + a * u + m | "+law)
			q.askAll()
		}
		if q.system.Model("y").Survival != nil {
			continue
		}
		q.table("u ~ z | ordinal", "m ~ z + a + u | "+law, "y ~ a + m + u | binomial")
		q.askAll()
		q.system = oracle.WithRandomGaps(q.system, q.rows, q.random, 0.2, "y")
		q.name += ", with gaps"
		q.askLikelihood()
		q.table("u ~ z | binomial", "l ~ a + u | binomial logit absorbing", "m ~ z + u | "+law, "y ~ m + u | binomial logit absorbing")
		q.askAll()
	}
	for _, terms := range []string{
		"ns(u, knots = c(-0.5, 0.5), Boundary.knots = c(-2, 2))",
		"bs(u, knots = 0.1, Boundary.knots = c(-9, 9))",
		"rcs(u, c(-1.1, 0.2, 0.9))",
		"poly(u, 2, raw = TRUE)",
		"u + I(t^0.3) + I(t^round(z)) + log1p(t) + expm1(z / 3) + log10(t) + round(z / 3, 2) + I(t %% 0.3)",
	} {
		q.table("u ~ z | gaussian", "m ~ a + u | binomial", "y ~ a + m + "+terms+" | binomial")
		q.askAll()
	}
	for _, step := range []string{"I(u > 0.3)", "pmax(u, 0.7)"} { // which have no closed form
		q.table("u ~ z | gaussian", "m ~ a + u | binomial", "y ~ a + m + "+step+" | binomial")
		q.askLikelihood()
		q.askMeans(gformula.Simulation, false)
	}
	q.table("u ~ z | binomial", "m ~ a | binomial", "y ~ z + a * u | piecewise log u a:u", "yy ~ a + m + u | weibull")
	q.askAll()
	for range 20 {
		q.table(oracle.RandomModels(q.random)...)
		q.askLikelihood()
	}
	return q.questions
}

func (q *questionnaire) table(models ...string) {
	q.name = strings.Join(models, "; ")
	q.system = oracle.Build(models...)
	q.rows = oracle.RandomRows(q.system, q.random, 80)
}

func (q *questionnaire) askAll() {
	q.askLikelihood()
	q.askMeans(gformula.ClosedForm, false)
	q.askMeans(gformula.Simulation, false)
	// Crowded patterns are simulated as counts, by other samplers.
	for i := range q.rows.Counts {
		q.rows.Counts[i] *= 200
	}
	q.rows = q.rows.Slice(0, 6)
	q.askMeans(gformula.Simulation, true)
}

func (q *questionnaire) askLikelihood() {
	const nodes = 12
	q.ask("gradient", 1, Task{Nodes: nodes})
	q.ask("gradients", 4, Task{Nodes: nodes})
	q.ask("values", 4, Task{Nodes: nodes, ValueOnly: true})
	q.ask("thinned gradient", 1, Task{Nodes: nodes, Thinning: 3})
	q.ask("meat", 1, Task{Nodes: nodes, Meat: true})
}

func (q *questionnaire) askMeans(method string, dealt bool) {
	treated := []gformula.Rule{{Variable: "a", Value: "1"}}
	control := []gformula.Rule{{Variable: "a", Value: "0"}}
	mean := gformula.Mean{Outcome: "y", Nodes: 6, Grid: 100, Dealt: dealt, TimeNodes: gformula.LeastTimeNodes}
	outcome := q.system.Model("y")
	if levels := q.system.Variables[q.system.Variable("y")].Levels; outcome.Survival == nil && levels != nil {
		mean.Event = levels[len(levels)-1:]
	}
	query := gformula.Query{Method: method, Groups: []string{"", "z > 0"}}
	for _, world := range []gformula.World{
		{Rules: treated},
		{Rules: treated, Mediators: []string{"m"}, Source: control, Independent: true},
	} {
		mean.World = world
		if outcome.Survival == nil {
			query.Means = append(query.Means, mean)
			continue
		}
		restricted := mean
		restricted.Measure = result.RMST
		restricted.Horizon = 1.7
		query.Means = append(query.Means, restricted)
		query.Means = append(query.Means, mean.RiskCurve([]float64{0.6, 1.3})...)
	}
	text, err := json.Marshal(query)
	must(err)
	keys := []uint64{q.random.Uint64(), q.random.Uint64()}
	q.ask(fmt.Sprintf("%s means of %v rows", method, q.rows.Total()), len(keys), Task{Query: string(text), Keys: keys})
	if method == gformula.ClosedForm {
		query.Sums = slices.Repeat([]float64{3}, query.Width())
		text, err = json.Marshal(query)
		must(err)
		theta := slices.Repeat([]float64{0.1}, len(q.system.Parameters))
		for i := range theta {
			theta[i] *= float64(i) / float64(len(theta)) // cut points must ascend
		}
		q.ask("meat of the means", 0, Task{Thetas: theta, Query: string(text), Keys: keys[:1], Meat: true})
	}
}

// ask adds a task at some random θs, on the table in two shards.
func (q *questionnaire) ask(what string, thetas int, task Task) {
	for range thetas {
		task.Thetas = append(task.Thetas, oracle.RandomTheta(q.system, q.random)...)
	}
	asked := question{Name: "the " + what + " in " + q.name, Task: task}
	spec := Spec{Model: q.system.Spec}
	cut := q.rows.Len() / 3
	for _, shard := range []*frame.Frame{q.rows.Slice(0, cut), q.rows.Slice(cut, q.rows.Len())} {
		spec.ShardRows = append(spec.ShardRows, shard.Total())
		asked.Shards = append(asked.Shards, shard.Encode(nil))
	}
	var err error
	asked.Spec, err = json.Marshal(spec)
	must(err)
	q.questions = append(q.questions, asked)
}
