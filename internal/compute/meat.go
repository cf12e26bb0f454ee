package compute

import (
	"context"
	"errors"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/sandwich"
)

// MaxMeatMeans bounds the means, over all subgroups, of a query whose meat is asked for.
const MaxMeatMeans = 256

func (j *Job) meatSize(task *Task, thetas int) (int, error) {
	if thetas != 1 || j.system.Design != nil {
		return 0, errors.New("the meat is for one θ and independent rows")
	}
	size, err := j.scoreSize(task)
	return sandwich.TriangleSize(size), err
}

// scoreSize counts a row's scores: one for each parameter, or for each of a query's means.
func (j *Job) scoreSize(task *Task) (int, error) {
	if task.Query == "" {
		return len(j.system.Parameters), nil
	}
	e, err := j.evaluator(task.Query)
	if err != nil {
		return 0, err
	}
	q := e.query
	size := len(q.Groups) * len(q.Means)
	if q.Method != gformula.ClosedForm || len(q.Sums) != q.Width() || size == 0 || size > MaxMeatMeans {
		return 0, errors.New("the meat of a query needs a closed form of a few means, with its sums")
	}
	return size, nil
}

func (j *Job) meat(ctx context.Context, task *Task, shards []int, out []float64) error {
	size, err := j.scoreSize(task)
	if err != nil {
		return err
	}
	addScores, err := j.compileScores(task)
	if err != nil {
		return err
	}
	return j.spread(ctx, shards, 1, sandwich.TriangleSize(size), out, func(shard, _, _ int, out []float64) error {
		meat := sandwich.NewMeat(size, nil)
		addScores(meat, j.shards[shard].whole.rows)
		copy(out, meat.Triangle())
		return nil
	})
}

func (j *Job) compileScores(task *Task) (func(*sandwich.Meat, *frame.Frame), error) {
	if task.Query == "" {
		scores, err := likelihood.CompileScores(j.system, task.Nodes, j.kernels)
		return func(meat *sandwich.Meat, rows *frame.Frame) { scores.AddTo(meat, rows, task.Thetas) }, err
	}
	e, err := j.evaluator(task.Query)
	if err != nil {
		return nil, err
	}
	influence, err := gformula.CompileInfluence(j.system, e.query, e.query.Sums, j.kernels)
	return func(meat *sandwich.Meat, rows *frame.Frame) { influence.AddTo(meat, rows, task.Thetas, 0) }, err
}
