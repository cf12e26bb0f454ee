package gformula

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// MaxTerms bounds the closed form of one mean.
	MaxTerms = 20_000
	maxSteps = 2_000_000
	// MaxGrid bounds a Mean's Grid.
	MaxGrid = 1024
	// MaxWidth bounds a Query's Width.
	MaxWidth = 100_000
)

// Evaluator is a compiled Query. It is safe for concurrent use.
type Evaluator struct {
	system *model.System
	query  *Query
	graphs []*graph
	groups []*group
	// baseline lists the columns that are read: those with no model, any others that stay as observed, and any weights.
	baseline []int

	closedForm *tape.Program
	// sparse and crowded compile the simulator for each kind of shard, when first needed.
	sparse, crowded func() (simulator, error)
}

// Compile checks and compiles a query, which may have come over a network.
func Compile(s *model.System, q *Query, kernels *vec.Kernels) (*Evaluator, error) {
	if len(q.Groups) == 0 || q.Width() > MaxWidth {
		return nil, fmt.Errorf("the effects need %d means in %d subgroups, and the limit on their product is %d; ask for fewer at a time", len(q.Means), len(q.Groups), MaxWidth)
	}
	e := &Evaluator{system: s, query: q}
	for v := range s.Measured {
		if s.ModelOf(v) == nil && !s.OnlyInSurv(v) && !slices.Contains(s.Spec.Validation, s.Variables[v].Name) {
			e.baseline = append(e.baseline, v)
		}
	}
	if s.Design.Weighted() {
		e.baseline = append(e.baseline, s.WeightColumn())
	}
	if err := e.bindGroups(); err != nil {
		return nil, err
	}
	// A group's weight and its means must come from the same people, which counts that are dealt apart would not be.
	byChance := slices.ContainsFunc(e.groups, func(g *group) bool { return g.chance != nil })
	var countable []bool
	for _, mean := range q.Means {
		g, err := newGraph(s, mean)
		if err != nil {
			return nil, err
		}
		shape := g.shape(mean.Nodes)
		if q.Method == ClosedForm && !g.hasClosedForm(mean.Nodes) {
			return nil, fmt.Errorf("the mean of %s has no closed form within %d terms", mean.Outcome, MaxTerms)
		}
		e.graphs = append(e.graphs, g)
		e.read(g.held...)
		discrete := mean.Grid == 0 && !shape.Quadrature && shape.Terms <= countedTerms
		countable = append(countable, !byChance && g.hasClosedForm(mean.Nodes) && (discrete || mean.Dealt))
	}

	var err error
	switch q.Method {
	case ClosedForm:
		e.closedForm, err = e.compile(byProbability, func(int) bool { return true }, kernels)
	case Simulation:
		noneCounted := make([]bool, len(countable))
		e.sparse = sync.OnceValues(func() (simulator, error) { return e.newSimulator(noneCounted, kernels) })
		e.crowded = sync.OnceValues(func() (simulator, error) { return e.newSimulator(countable, kernels) })
	default:
		err = fmt.Errorf("there is no method %q", q.Method)
	}
	return e, err
}

// read makes sure that some columns are in the baseline.
func (e *Evaluator) read(variables ...int) {
	for _, v := range variables {
		if !slices.Contains(e.baseline, v) {
			e.baseline = append(e.baseline, v)
		}
	}
}

func (e *Evaluator) bindGroups() error {
	for k := range e.query.Groups {
		g, err := e.query.bindGroup(e.system, k)
		if err != nil {
			return err
		}
		e.groups = append(e.groups, g)
		e.read(g.rows.Reads...)
		if g.chance == nil {
			continue
		}
		e.read(g.chance.held...)
		if e.query.Method == ClosedForm && !g.chance.hasClosedForm(g.nodes) {
			return fmt.Errorf("the subgroup %s has no closed form within %d terms", e.query.Groups[k], MaxTerms)
		}
	}
	return nil
}

// Draw is one posterior draw, as one shard sees it.
type Draw struct {
	Theta []float64
	// Key must differ by draw and by shard.
	Key random.Key
	// People is the size of the shard's resample, for simulation. It counts rows, whatever their weights.
	People float64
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

	return e.simulate(ctx, covariates, draws, out)
}
