package pool

import (
	"context"
	"errors"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// censusInterval is how often the workers are counted, however many runs await them.
const censusInterval = time.Second

// census has the budgets of the workers that answered when they were last asked.
type census struct {
	mutex   sync.Mutex
	taken   time.Time
	budgets []int64
}

// LacksWorkers reports whether the return of workers could mend the error with which a run stopped.
func LacksWorkers(stopped error) bool {
	return errors.Is(stopped, ErrNoWorkers) && !errors.Is(stopped, errKeepsFailing)
}

// AwaitWorkers takes the error with which a run stopped, and returns nil once
// the workers that answer might hold that run. If the return of workers would not
// mend the error, it returns that at once. Any number of runs may wait in it.
func (p *Pool) AwaitWorkers(ctx context.Context, stopped error) error {
	if !LacksWorkers(stopped) {
		return stopped
	}
	sizes := []int64{1} // for want of better, any worker will do
	if lack, ok := errors.AsType[shortage](stopped); ok {
		sizes = lack.sizes
	}
	for !isComplete(placeAfresh(sizes, p.budgets(ctx))) {
		if err := sleep(ctx, censusInterval); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pool) budgets(ctx context.Context) []int64 {
	p.census.mutex.Lock()
	defer p.census.mutex.Unlock()
	if ctx.Err() != nil {
		return nil
	}
	if time.Since(p.census.taken) < censusInterval {
		return p.census.budgets
	}
	addresses := p.addresses(ctx, func(string, error) {}) // the run has said why it stopped
	budgets := make([]int64, len(addresses))
	var group sync.WaitGroup
	for i, address := range addresses {
		group.Go(func() { budgets[i] = p.budgetOf(ctx, address) })
	}
	group.Wait()
	p.census.taken, p.census.budgets = time.Now(), budgets
	return budgets
}

// budgetOf is 0 for a worker that cannot be used.
func (p *Pool) budgetOf(ctx context.Context, address string) int64 {
	connection, err := p.Security.Dial(address, transport.Worker)
	if err != nil {
		return 0
	}
	defer func() { _ = connection.Close() }() // it fails only if it is closed already
	ctx, cancel := context.WithTimeout(ctx, firstDialWait)
	defer cancel()
	description, err := bdfv1.NewWorkerClient(connection).Describe(ctx, &bdfv1.DescribeRequest{})
	switch {
	case status.Code(err) == codes.Unimplemented: // an earlier release, which only a run can try
		return unbounded
	case err != nil || description.GetArithmetic() != compute.Arithmetic:
		return 0
	case description.GetBudget() == 0:
		return unbounded
	}
	return description.GetBudget()
}
