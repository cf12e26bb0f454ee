package pool

import (
	"context"
	"errors"
	"time"
)

var (
	// ErrNoWorkers says that a run gave up waiting for workers. It can be resumed.
	// A run that only waits its turn for their memory never gives up.
	ErrNoWorkers = errors.New("the workers cannot take the run")
	// ErrTooLarge says that every worker has answered, and that together they
	// could not hold the run even if it were alone. It can be resumed on larger ones.
	ErrTooLarge = errors.New("the run can never fit on these workers")
)

type waitingKey struct{}

// WithWaiting returns a context under which a fit says why it waits for workers
// or for their memory. The reason holds no data, and nothing of any other run.
//
// report is called when a wait begins or its reason changes, and with "" when
// the fit is about to go on. Calls for one fit never overlap, and may come at any
// stage, since a worker may be lost. The fit stands still until report returns.
// A wait that ends in an error is not followed by "".
func WithWaiting(ctx context.Context, report func(reason string)) context.Context {
	return context.WithValue(ctx, waitingKey{}, report)
}

func reportWaiting(ctx context.Context, reason string) {
	if report, ok := ctx.Value(waitingKey{}).(func(string)); ok {
		report(reason)
	}
}

// AwaitWorkers takes the error with which a run stopped, and returns nil once
// the workers that answer might hold that run. If the return of workers would not
// mend the error, it returns that at once. Any number of runs may wait in it.
func (p *Pool) AwaitWorkers(ctx context.Context, stopped error) error {
	if !errors.Is(stopped, ErrNoWorkers) {
		return stopped
	}
	select {
	case <-time.After(p.Wait):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
