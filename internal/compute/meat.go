package compute

import (
	"context"
	"errors"

	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/sandwich"
)

func (j *Job) meatSize(task *Task, thetas int) (int, error) {
	if thetas != 1 || task.Query != "" || j.system.Design != nil {
		return 0, errors.New("the meat is for one θ and independent rows, with no query")
	}
	return sandwich.TriangleSize(len(j.system.Parameters)), nil
}

func (j *Job) meat(ctx context.Context, task *Task, shards []int, out []float64) error {
	scores, err := likelihood.CompileScores(j.system, task.Nodes, j.kernels)
	if err != nil {
		return err
	}
	size := len(j.system.Parameters)
	return j.spread(ctx, shards, 1, sandwich.TriangleSize(size), out, func(shard, _, _ int, out []float64) error {
		meat := sandwich.NewMeat(size, nil)
		scores.AddTo(meat, j.shards[shard], task.Thetas)
		copy(out, meat.Triangle())
		return nil
	})
}
