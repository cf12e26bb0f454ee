package compute

import (
	"context"
	"errors"

	"github.com/bdfusion/bdf/internal/tally"
)

func (j *Job) tallySize(task *Task, thetas int) (int, error) {
	if thetas != 1 || task.Query != "" {
		return 0, errors.New("a tally is for one θ, with no query")
	}
	request, err := tally.Parse(j.system, task.Tally)
	if err != nil {
		return 0, err
	}
	return request.Size(), nil
}

func (j *Job) tally(ctx context.Context, task *Task, shards []int, out []float64) error {
	request, err := tally.Parse(j.system, task.Tally)
	if err != nil {
		return err
	}
	program, err := request.Compile(task.Nodes, len(j.shards), j.kernels)
	if err != nil {
		return err
	}
	const roughCost = 200
	return j.spread(ctx, shards, 1, roughCost, out, func(shard, _, _ int, out []float64) error {
		return program.Count(shard, j.shards[shard].whole.rows, task.Thetas, out)
	})
}
