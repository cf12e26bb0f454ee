package compute

import (
	"context"
	"errors"
)

var errNoTally = errors.New("the tally is unknown")

func (j *Job) tallySize(*Task, int) (int, error) { return 0, errNoTally }

func (j *Job) tally(context.Context, *Task, []int, []float64) error { return errNoTally }
