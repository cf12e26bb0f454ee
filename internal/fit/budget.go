package fit

import (
	"context"
	"encoding/json"
	"runtime"
	"sync"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/estimand"
	"github.com/bdfusion/bdf/internal/footprint"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/model"
)

// commonBytes covers what every fit has: the buffers of its rounds, and its checks.
const commonBytes = 32 << 20

// takeMemory takes from the budget all that is known before the first round.
func (f *Fit) takeMemory(local bool) error {
	if f.Budget == nil {
		return nil
	}
	plan, err := f.NewPlan()
	if err != nil {
		return err
	}
	for _, need := range f.needs(plan, local) {
		if err := f.Budget.Take(need.bytes, need.Use); err != nil {
			return f.Analysis.Place().Errorf("%w", err)
		}
	}
	return nil
}

type need struct {
	budget.Use
	bytes float64
}

func (f *Fit) needs(plan *estimand.Plan, local bool) []need {
	system, settings := f.Problem.System, f.Settings
	draws := int64(settings.Chains) * int64(settings.Draws)
	scores := max(len(system.Parameters), plan.Query.Width())
	needs := []need{
		{budget.Use{What: "the parameters", Remedy: "use fewer levels, interactions or chains"},
			commonBytes + footprint.Matrices(system, settings.Chains) + footprint.Names(system.Variables)},
		{budget.Use{What: "the main table's distinct rows", Remedy: "round its continuous columns, or have workers hold it"},
			f.shardBytes(local)},
		{budget.Use{What: "the design's clusters", Remedy: "use fewer parameters, effects or clusters"},
			footprint.Clusters(system.Design, scores)},
		{budget.Use{What: "the draws", Remedy: "use fewer chains, draws, effects or subgroups"},
			footprint.Draws(draws, f.Problem.StoredValues(plan))},
	}
	if f.Loaded != nil && f.Loaded.Cohort != nil {
		cohort := f.Loaded.Cohort
		needs = append(needs, need{budget.Use{What: "the external table", Remedy: "use a sample of it, or a prior file"},
			footprint.Rows(cohort.Len(), len(cohort.Columns))})
	}
	return needs
}

// shardBytes is that of the shards in this process: all of them, or those on their way to workers or through a check.
func (f *Fit) shardBytes(local bool) float64 {
	const copies = 2 // as read and as decoded, or with its covariates merged
	columns := f.Problem.System.Columns()
	all := footprint.Rows(int(f.Problem.Patterns), columns)
	if local {
		return copies * all
	}
	largest := 0
	for _, shard := range f.Manifest.Shards {
		largest = max(largest, shard.Patterns)
	}
	inFlight := 4 + runtime.GOMAXPROCS(0)
	return copies * min(all, footprint.Rows(inFlight*largest, columns))
}

// budgeted returns workers that refuse a task whose program the budget has no room for. The
// quadrature rule and the g-formula's method are chosen as the fit goes, so only a task shows its size.
func (f *Fit) budgeted(workers inference.Workers) inference.Workers {
	if f.Budget == nil {
		return workers
	}
	return &budgetedWorkers{
		Workers: workers, system: f.Problem.System, cores: min(runtime.GOMAXPROCS(0), max(f.Settings.Chains, f.Problem.Shards)),
		likelihood: f.Budget.Share(), effects: f.Budget.Share(), nodes: -1,
	}
}

type budgetedWorkers struct {
	inference.Workers
	system              *model.System
	cores               int
	likelihood, effects *budget.Budget

	mutex sync.Mutex
	// nodes is the most that have been allowed, and query the latest.
	nodes int
	query string
	// refusal, once set, answers every task. Some stages go on after bad input, and a limit must not change a result.
	refusal error
}

func (w *budgetedWorkers) Run(ctx context.Context, task *compute.Task, out []float64) error {
	w.mutex.Lock()
	if w.refusal == nil {
		w.refusal = w.take(task)
	}
	err := w.refusal
	w.mutex.Unlock()
	if err != nil {
		return err
	}
	return w.Workers.Run(ctx, task, out)
}

// refusal returns any that a stage passed over. No task may be running.
func (f *Fit) refusal() error {
	if w, ok := f.Problem.Workers.(*budgetedWorkers); ok {
		return w.refusal
	}
	return nil
}

func (w *budgetedWorkers) take(task *compute.Task) error {
	if task.Nodes > w.nodes {
		use := budget.Use{What: "summing over the unmeasured and missing variables", Remedy: "use fewer of them, or give them fewer levels or interactions"}
		if err := w.likelihood.Grow(footprint.Likelihood(w.system, task.Nodes, w.cores), use); err != nil {
			return err
		}
		w.nodes = task.Nodes
	}
	if task.Query == "" || task.Query == w.query {
		return nil
	}
	var query gformula.Query
	if err := json.Unmarshal([]byte(task.Query), &query); err != nil {
		return err
	}
	const ruleBytes = 64 // for each byte of the query, once its rules are parsed and compiled
	use := budget.Use{What: "the effects", Remedy: "ask for fewer at a time, or use --method sim"}
	if err := w.effects.Grow(footprint.Effects(w.system, &query, w.cores)+ruleBytes*float64(len(task.Query)), use); err != nil {
		return err
	}
	w.query = task.Query
	return nil
}
