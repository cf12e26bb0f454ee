// Package compute is the work that a worker does: it holds one run's shards,
// and evaluates the likelihood or the g-formula on them with every core. The
// embedded worker and the gRPC one are both this.
package compute

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Arithmetic changes whenever the bits of a Task's answer might. A coordinator
// uses only workers that have the same.
const Arithmetic = 5

// Spec describes a run's data to a worker.
type Spec struct {
	Model model.Spec `json:"model"`
	// ShardRows counts the rows of every shard, held here or not.
	ShardRows []float64 `json:"shard_rows"`
}

// Task asks for some sums, for each of several values of θ.
type Task struct {
	// Thetas holds one θ after another.
	Thetas []float64
	// Nodes is the number of quadrature nodes for the likelihood.
	Nodes int
	// Meat asks for the lower triangle of Σ_rows score·scoreᵀ at one θ, in place of the gradient.
	// With a Query, a row's score is its influence on the means.
	Meat bool
	// ValueOnly asks for the log likelihood without its gradient.
	ValueOnly bool
	// Thinning, if above 1, estimates the sums from a fixed sample of one in so many rows.
	Thinning int
	// Tally, if set, asks at one θ for the checks' counts and sums that its JSON describes.
	Tally string
	// Query, if set, is a gformula.Query as JSON, and is evaluated in place of
	// the likelihood. Keys then names the random numbers of each θ.
	Query string
	Keys  []uint64
}

// Job is one run's models and shards. Run may be called concurrently, but not
// during Put or Drop.
type Job struct {
	// Cores, if set, replaces GOMAXPROCS as the most that a task computes on.
	Cores int

	spec    Spec
	system  *model.System
	kernels *vec.Kernels
	// shards has nil for those that are not here.
	shards []*views

	// Only the latest of each is kept, since a run uses few and moves on.
	gradient, value atomic.Pointer[compiled[int, *likelihood.Likelihood]]
	query           atomic.Pointer[compiled[string, evaluator]]
}

type compiled[K comparable, V any] struct {
	key   K
	value V
}

type evaluator struct {
	*gformula.Evaluator
	query *gformula.Query
}

// latest returns the slot's value if it has this key, and otherwise compiles one and keeps it.
func latest[K comparable, V any](slot *atomic.Pointer[compiled[K, V]], key K, compile func() (V, error)) (V, error) {
	if c := slot.Load(); c != nil && c.key == key {
		return c.value, nil
	}
	value, err := compile()
	if err == nil {
		slot.Store(&compiled[K, V]{key, value})
	}
	return value, err
}

// NewJob returns a job with no shards.
func NewJob(spec Spec, kernels *vec.Kernels) (*Job, error) {
	s, err := model.Compile(spec.Model)
	if err != nil {
		return nil, err
	}
	if len(s.Parameters) == 0 || slices.ContainsFunc(spec.ShardRows, func(rows float64) bool { return !isCount(rows) }) {
		return nil, errors.New("the job has no parameters, or a shard with no rows")
	}
	return &Job{spec: spec, system: s, kernels: kernels, shards: make([]*views, len(spec.ShardRows))}, nil
}

func isCount(x float64) bool { return x >= 1 && x <= 1<<53 && x == math.Floor(x) }

// Put takes a shard, which the job then owns.
func (j *Job) Put(index int, shard *frame.Frame) error {
	if index < 0 || index >= len(j.shards) || len(shard.Columns) != j.system.Columns() || shard.Total() != j.spec.ShardRows[index] ||
		slices.ContainsFunc(shard.Counts, func(count float64) bool { return !isCount(count) }) {
		return fmt.Errorf("shard %d does not belong to the job", index)
	}
	whole, err := newView(j.system, shard)
	if err != nil {
		return fmt.Errorf("shard %d does not belong to the job: %w", index, err)
	}
	j.shards[index] = &views{whole: whole}
	return nil
}

// Drop forgets a shard, if the job has it.
func (j *Job) Drop(index int) {
	if index >= 0 && index < len(j.shards) {
		j.shards[index] = nil
	}
}

// Size returns the number of values that a task gives for each shard: for each
// θ in turn, the gradient and the log likelihood, or else the query's sums.
func (j *Job) Size(task *Task) (int, error) {
	size := len(j.system.Parameters)
	count := len(task.Thetas) / size
	if count == 0 || len(task.Thetas)%size != 0 || task.Query != "" && len(task.Keys) != count {
		return 0, fmt.Errorf("the task does not have whole vectors of %d parameters, with a key for each", size)
	}
	if task.Thinning < 0 || task.Thinning > MaxThinning {
		return 0, fmt.Errorf("the thinning must be at most %d", MaxThinning)
	}
	if task.Meat {
		return j.meatSize(task, count)
	}
	if task.Tally != "" {
		return j.tallySize(task, count)
	}
	if task.Query == "" && task.ValueOnly {
		return count, nil
	}
	if task.Query == "" {
		return count * (size + 1), nil
	}
	e, err := j.evaluator(task.Query)
	if err != nil {
		return 0, err
	}
	return count * e.query.Width(), nil
}

func (j *Job) evaluator(text string) (evaluator, error) {
	return latest(&j.query, text, func() (e evaluator, err error) {
		if err := json.Unmarshal([]byte(text), &e.query); err != nil || e.query == nil {
			return e, errors.Join(errors.New("the query is malformed"), err)
		}
		e.Evaluator, err = gformula.Compile(j.system, e.query, j.kernels)
		return e, err
	})
}

// Run evaluates a task on the given shards, and writes Size values to out for each.
func (j *Job) Run(ctx context.Context, task *Task, shards []int, out []float64) error {
	for _, index := range shards {
		if index < 0 || index >= len(j.shards) || j.shards[index] == nil {
			return fmt.Errorf("shard %d is not here", index)
		}
	}
	if len(shards) == 0 {
		return nil
	}
	if task.Meat {
		return j.meat(ctx, task, shards, out)
	}
	if task.Tally != "" {
		return j.tally(ctx, task, shards, out)
	}
	if task.Query != "" {
		return j.means(ctx, task, shards, out)
	}
	return j.likelihoods(ctx, task, shards, out)
}

func (j *Job) likelihoods(ctx context.Context, task *Task, shards []int, out []float64) error {
	slot, compile := &j.gradient, likelihood.Compile
	if task.ValueOnly {
		slot, compile = &j.value, likelihood.CompileValue
	}
	l, err := latest(slot, task.Nodes, func() (*likelihood.Likelihood, error) { return compile(j.system, task.Nodes, j.kernels) })
	if err != nil {
		return err
	}
	size := len(j.system.Parameters)
	first := j.shards[shards[0]].whole
	if len(shards) == 1 && len(task.Thetas) == size && task.Thinning <= 1 { // a chain's own leapfrog, which must not allocate
		return l.Evaluate(first.divided, []tape.Draw{{Theta: task.Thetas}}, out)
	}
	draws := make([]tape.Draw, 0, len(task.Thetas)/size)
	for theta := range slices.Chunk(task.Thetas, size) {
		draws = append(draws, tape.Draw{Theta: theta})
	}
	cost := l.Cost(first.divided) / first.rows.Len()
	return j.spread(ctx, shards, len(draws), cost, out, func(shard, from, to int, out []float64) error {
		v, err := j.view(shard, task.Thinning)
		if err != nil {
			return err
		}
		return l.Evaluate(v.divided, draws[from:to], out)
	})
}

func (j *Job) means(ctx context.Context, task *Task, shards []int, out []float64) error {
	e, err := j.evaluator(task.Query)
	if err != nil {
		return err
	}
	size := len(j.system.Parameters)
	people := make([][]float64, len(task.Keys))
	for d, key := range task.Keys {
		if e.query.Method == gformula.Simulation {
			people[d] = gformula.Resample(random.Key(key), j.spec.ShardRows)
		}
	}
	const roughCost = 200
	return j.spread(ctx, shards, len(task.Keys), roughCost, out, func(shard, from, to int, out []float64) error {
		draws := make([]gformula.Draw, 0, to-from)
		for d := from; d < to; d++ {
			draw := gformula.Draw{Theta: task.Thetas[d*size : (d+1)*size], Key: random.Key(task.Keys[d]).At(shard)}
			if people[d] != nil {
				draw.People = people[d][shard]
			}
			draws = append(draws, draw)
		}
		v, err := j.view(shard, task.Thinning)
		if err != nil {
			return err
		}
		return e.Evaluate(ctx, v.rows, draws, out)
	})
}

// Waking a core costs about as much as this many vector operations on a row.
const worthACore = 1 << 19

// shardFunc evaluates one shard for the draws from up to to.
type shardFunc func(shard, from, to int, out []float64) error

// spread shares out the shards among the cores, and if they are few, the draws
// too. One goroutine makes the whole of each sum, so the sharing changes no bit.
func (j *Job) spread(ctx context.Context, shards []int, draws, cost int, out []float64, do shardFunc) error {
	patterns := 0
	for _, index := range shards {
		patterns += j.shards[index].whole.rows.Len()
	}
	cores := max(1, min(cmp.Or(j.Cores, runtime.GOMAXPROCS(0)), patterns*draws*cost/worthACore))
	parts := 1
	if len(shards) < 4*cores && len(shards)%cores != 0 {
		parts = min(draws, cores)
	}
	width := len(out) / len(shards) / draws
	tasks := len(shards) * parts

	var next atomic.Int64
	errs := make([]error, min(cores, tasks))
	work := func(core int) {
		defer func() {
			if r := recover(); r != nil {
				errs[core] = fmt.Errorf("internal error in a shard's evaluation: %v", r)
			}
		}()
		for errs[core] == nil {
			t := int(next.Add(1)) - 1
			if t >= tasks {
				return
			}
			if err := ctx.Err(); err != nil {
				errs[core] = err
				return
			}
			i, part := t/parts, t%parts
			from, to := part*draws/parts, (part+1)*draws/parts
			errs[core] = do(shards[i], from, to, out[(i*draws+from)*width:(i*draws+to)*width])
		}
	}
	var group sync.WaitGroup
	for core := 1; core < len(errs); core++ {
		group.Go(func() { work(core) })
	}
	work(0)
	group.Wait()
	return cmp.Or(errs...)
}
