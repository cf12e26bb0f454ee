package gformula

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// MaxTerms bounds the closed form of one mean.
	MaxTerms = 20_000
	maxSteps = 2_000_000
	// MaxWidth bounds a Query's Width.
	MaxWidth = 100_000

	// Where a covariate pattern averages crowded people, and a mean has at most
	// countedTerms terms, it is cheaper to simulate counts than persons.
	crowded      = 8
	countedTerms = 2000
	// Persons are simulated this many at a time. It is part of what names their random streams.
	personBatch = 4096
)

// Evaluator is a compiled Query. It is safe for concurrent use.
type Evaluator struct {
	system *model.System
	query  *Query
	graphs []*graph
	groups []*model.Expr
	// baseline lists the columns that have no model.
	baseline []int

	closedForm *tape.Program
	// simulators holds the programs for sparse shards, then for crowded ones.
	simulators [2]func() (simulator, error)
}

// simulator splits the means between two programs. persons may be nil.
type simulator struct{ counts, persons *tape.Program }

// Compile checks and compiles a query, which may have come over a network.
func Compile(s *model.System, q *Query, kernels *vec.Kernels) (*Evaluator, error) {
	if len(q.Groups) == 0 || q.Width() > MaxWidth {
		return nil, fmt.Errorf("the effects need %d means in %d subgroups, and the limit on their product is %d; ask for fewer at a time", len(q.Means), len(q.Groups), MaxWidth)
	}
	e := &Evaluator{system: s, query: q}
	for v := range s.Measured {
		if s.ModelOf(v) == nil {
			e.baseline = append(e.baseline, v)
		}
	}
	for _, text := range q.Groups {
		group, err := BindGroup(s, text)
		if err != nil {
			return nil, err
		}
		e.groups = append(e.groups, group)
	}
	var countable []bool
	for _, mean := range q.Means {
		g, err := newGraph(s, mean)
		if err != nil {
			return nil, err
		}
		shape := g.shape(mean.Nodes)
		if q.Method == ClosedForm && (shape.Obstacle != "" || shape.Terms > MaxTerms || shape.Quadrature && (mean.Nodes < 1 || mean.Nodes > special.MaxNodes)) {
			return nil, fmt.Errorf("the mean of %s has no closed form within %d terms", mean.Outcome, MaxTerms)
		}
		e.graphs, countable = append(e.graphs, g), append(countable, shape.Obstacle == "" && !shape.Quadrature && shape.Terms <= countedTerms)
	}

	var err error
	switch q.Method {
	case ClosedForm:
		e.closedForm, err = e.compile(byProbability, func(int) bool { return true }, kernels)
	case Simulation:
		for i, counted := range [][]bool{make([]bool, len(countable)), countable} {
			e.simulators[i] = sync.OnceValues(func() (sim simulator, err error) {
				sim.counts, err = e.compile(byCounts, func(mean int) bool { return counted[mean] }, kernels)
				if err == nil && slices.Contains(counted, false) {
					sim.persons, err = e.compile(byPerson, func(mean int) bool { return !counted[mean] }, kernels)
				}
				return sim, err
			})
		}
	default:
		err = fmt.Errorf("there is no method %q", q.Method)
	}
	return e, err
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
		if s.ModelOf(v) != nil {
			return nil, fmt.Errorf("%s has a model, and a subgroup is defined by baseline covariates, which have none; use another column", s.Variables[v].Name)
		}
	}
	if !e.Logical {
		return nil, fmt.Errorf("%s is not a condition; write a comparison, such as %[1]s == 1", text)
	}
	return e, nil
}

// Draw is one posterior draw, as one shard sees it.
type Draw struct {
	Theta []float64
	// Key must differ by draw and by shard.
	Key random.Key
	// People is the shard's share of the resampled table, for simulation.
	People float64
}

// Resample splits a resample of the whole table among shards with the given numbers of rows.
func Resample(key random.Key, rows []float64) []float64 {
	people, s := make([]float64, len(rows)), key.For("resample").Stream()
	s.Multinomial(people, floats.Sum(rows), rows)
	return people
}

// Evaluate writes the Query's Width of sums for each draw in turn.
func (e *Evaluator) Evaluate(ctx context.Context, shard *frame.Frame, draws []Draw, out []float64) error {
	covariates := shard.Merged(e.baseline)
	if e.closedForm != nil {
		settings := make([]tape.Draw, len(draws))
		for d, draw := range draws {
			settings[d] = tape.Draw{Theta: draw.Theta, Key: draw.Key}
		}
		e.closedForm.Sum(tape.RowsOf(covariates), settings, out)
		return nil
	}

	r := newResampler(covariates)
	sim, err := e.simulators[r.density]()
	for d := 0; d < len(draws) && err == nil; d++ {
		err = sim.run(ctx, covariates, r.resample(draws[d]), draws[d], out[d*e.query.Width():(d+1)*e.query.Width()])
	}
	return err
}

func (sim simulator) run(ctx context.Context, covariates *frame.Frame, people []float64, draw Draw, out []float64) error {
	sim.counts.Sum(tape.Rows{Columns: covariates.Columns, Weights: people}, []tape.Draw{{Theta: draw.Theta, Key: draw.Key.For("counts")}}, out)
	if sim.persons == nil {
		return ctx.Err()
	}
	index, part, key := make([]int32, 0, personBatch), make([]float64, len(out)), draw.Key.For("persons")
	batch := 0
	flush := func() {
		rows := tape.Rows{Columns: covariates.Columns, Weights: ones[:len(index)], Index: index}
		sim.persons.Sum(rows, []tape.Draw{{Theta: draw.Theta, Key: key.At(batch)}}, part)
		floats.Add(out, part)
		index, batch = index[:0], batch+1
	}
	for row, count := range people {
		for ; count > 0; count-- {
			if index = append(index, int32(row)); len(index) == personBatch {
				if flush(); ctx.Err() != nil {
					return ctx.Err()
				}
			}
		}
	}
	flush()
	return ctx.Err()
}

var ones = slices.Repeat([]float64{1}, personBatch)

// resampler draws people from a shard with replacement, as counts by pattern.
type resampler struct {
	counts, people []float64
	// density is 1 for a crowded shard. Otherwise patternOf lists each person's pattern.
	density   int
	patternOf []int32
}

func newResampler(covariates *frame.Frame) *resampler {
	r := &resampler{counts: covariates.Counts, people: make([]float64, covariates.Len())}
	if covariates.Total() >= crowded*float64(covariates.Len()) {
		r.density = 1
		return r
	}
	for pattern, count := range r.counts {
		for range int(count) {
			r.patternOf = append(r.patternOf, int32(pattern))
		}
	}
	return r
}

func (r *resampler) resample(draw Draw) []float64 {
	s := draw.Key.For("people").Stream()
	if r.density == 1 {
		s.Multinomial(r.people, draw.People, r.counts)
		return r.people
	}
	clear(r.people)
	for range int(draw.People) {
		r.people[r.patternOf[min(int(s.Uniform()*float64(len(r.patternOf))), len(r.patternOf)-1)]]++
	}
	return r.people
}
