package pool

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/fit"
)

const (
	// A round that loses workers this many times is given up, since it may be what stops them.
	maxLosses = 10
	// This many shards are in the coordinator's memory at once, however many there are.
	shardsInFlight = 4
)

// workers holds one fit's shards. When one is lost, its shards are sent to the
// others and their part of the round is done again.
type workers struct {
	*Pool
	shards fit.Shards
	dialer *dialer
	stop   context.CancelFunc

	// mutex makes rounds take turns, and guards the rest.
	mutex    sync.Mutex
	sessions []*session
	// settled is set while every shard is held and the load is balanced.
	settled bool
	losses  int
}

// close ends every session, which frees the shards on the workers.
func (w *workers) close() {
	w.stop()
	w.dialer.group.Wait()
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for len(w.dialer.joined) > 0 {
		(<-w.dialer.joined).close()
	}
	for _, s := range w.sessions {
		s.close()
		w.hold(s, nil)
	}
}

// hold records which shards a worker has.
func (w *workers) hold(s *session, shards []int) {
	w.metrics.addShards(s.address, len(shards)-len(s.shards))
	s.shards = shards
}

// Run implements inference.Workers.
func (w *workers) Run(ctx context.Context, task *compute.Task, out []float64) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	defer w.metrics.observeRound(task, time.Now())
	w.losses = 0
	answered := make([]bool, len(w.shards.Sizes))
	for slices.Contains(answered, false) {
		if err := w.settle(ctx); err != nil {
			return err
		}
		err := w.onEach(ctx, func(_ int, s *session) error {
			shards := slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return answered[shard] })
			if len(shards) == 0 {
				return nil
			}
			err := s.run(ctx, task, shards, len(out)/len(w.shards.Sizes), out)
			for _, shard := range shards {
				answered[shard] = err == nil
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// onEach calls do for all sessions at once, and gives up those for which it fails.
func (w *workers) onEach(ctx context.Context, do func(index int, s *session) error) error {
	errs := make([]error, len(w.sessions))
	var group sync.WaitGroup
	for i, s := range w.sessions {
		if i == len(w.sessions)-1 {
			errs[i] = do(i, s)
		} else {
			group.Go(func() { errs[i] = do(i, s) })
		}
	}
	group.Wait()
	if ctx.Err() != nil || cmp.Or(errs...) == nil {
		return ctx.Err()
	}

	for i, s := range slices.Backward(w.sessions) {
		if errs[i] != nil {
			s.close()
			w.hold(s, nil)
			w.dialer.markDown(ctx, s.address, errs[i])
			w.metrics.workersLost.Inc()
			w.sessions = slices.Delete(w.sessions, i, i+1)
			w.settled = false
		}
	}
	w.losses++
	if w.losses == maxLosses {
		return fmt.Errorf("%w: one round failed %d times (%w); see the workers' logs", ErrNoWorkers, maxLosses, w.dialer.lastProblem())
	}
	return nil
}

func (w *workers) admit(s *session) {
	w.dialer.markUp(s.address)
	w.Logger.Debug("worker joined", "run", w.shards.Run, "worker", s.address)
	w.sessions = append(w.sessions, s)
	w.settled = false
}

// settle admits new workers and moves shards until each is held. If the workers
// have no room for them all, it waits for more.
func (w *workers) settle(ctx context.Context) error {
	var deadline <-chan time.Time
	for {
		for len(w.dialer.joined) > 0 {
			w.admit(<-w.dialer.joined)
		}
		if w.settled {
			if deadline != nil {
				reportWaiting(ctx, "")
			}
			return nil
		}
		owners, capacities := w.holdings()
		wanted := place(w.shards.Sizes, owners, capacities)
		if !slices.Contains(wanted, nowhere) {
			w.settled = slices.Equal(wanted, owners)
			if err := w.move(ctx, wanted); err != nil {
				return err
			}
			continue
		}

		if deadline == nil {
			w.Logger.Warn("waiting for workers", "run", w.shards.Run, "for", w.Wait.String(), "error", w.dialer.lastProblem().Error())
			reportWaiting(ctx, "it waits for workers")
			deadline = time.After(w.Wait)
		}
		select {
		case s := <-w.dialer.joined:
			w.admit(s)
		case <-time.After(2 * pollInterval): // another run may have ended and freed memory
			for _, s := range w.sessions {
				s.capacity = math.MaxInt64
			}
		case <-deadline:
			return fmt.Errorf("%w, after a wait of %v (%w); start or enlarge them, or check --workers", ErrNoWorkers, w.Wait, w.dialer.lastProblem())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// holdings returns the owner of each shard, and the capacity of each worker.
func (w *workers) holdings() (owners []int, capacities []int64) {
	owners = slices.Repeat([]int{nowhere}, len(w.shards.Sizes))
	for i, s := range w.sessions {
		capacities = append(capacities, s.capacity)
		for _, shard := range s.shards {
			owners[shard] = i
		}
	}
	return owners, capacities
}

// move has each worker drop the shards that it is not wanted for, and sends it
// those that it lacks, until it refuses one.
func (w *workers) move(ctx context.Context, wanted []int) error {
	inFlight := make(chan struct{}, shardsInFlight)
	unreadable := make([]error, len(w.sessions))
	send := func(i int, s *session, shard int) (taken bool, err error) {
		inFlight <- struct{}{}
		defer func() { <-inFlight }()
		data, err := w.shards.Read(shard)
		if err != nil { // no fault of the worker's, so its session stays
			unreadable[i] = err
			return false, nil
		}
		refusal, err := s.put(ctx, shard, data)
		if refusal != "" {
			w.dialer.note(fmt.Errorf("worker %s: %s", s.address, refusal))
			s.capacity = 0
			for _, held := range s.shards {
				s.capacity += w.shards.Sizes[held]
			}
		}
		return err == nil && refusal == "", err
	}

	err := w.onEach(ctx, func(i int, s *session) error {
		kept := slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return wanted[shard] != i })
		if len(kept) < len(s.shards) {
			leaving := slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return wanted[shard] == i })
			if err := s.drop(ctx, leaving); err != nil {
				return err
			}
			w.hold(s, kept)
		}
		for shard, owner := range wanted {
			if owner != i || slices.Contains(kept, shard) {
				continue
			}
			if taken, err := send(i, s, shard); !taken {
				return err
			}
			w.hold(s, append(s.shards, shard))
		}
		return nil
	})
	return cmp.Or(cmp.Or(unreadable...), err)
}
