package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/fit"
)

// A round that loses workers this many times is given up, since it may be what stops them.
const maxLosses = 10

var errKeepsFailing = errors.New("one round keeps failing")

// workers holds one fit's shards. When one is lost, its shards are sent to the
// others and their part of the round is done again.
type workers struct {
	*Pool
	shards fit.Shards
	dialer *dialer
	// lifetime is that of every session and probe.
	lifetime context.Context
	stop     context.CancelFunc
	probes   sync.WaitGroup

	// mutex makes rounds take turns, and guards the rest.
	mutex    sync.Mutex
	sessions []*session
	// The shards are where they should be until settledUntil, or until the pool's health is past this version.
	settledUntil time.Time
	version      int64
	watch        *watch
	// losses counts the times that workers were lost during the present round's work.
	losses int
	// failure, once set, is the answer to every round.
	failure error
}

// close ends every session, which frees the shards on the workers.
func (w *workers) close() {
	w.stop()
	w.dialer.group.Wait()
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.probes.Wait()
	w.health.leave(w.watch)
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

func (w *workers) bytesOn(s *session) (bytes int64) {
	for _, shard := range s.shards {
		bytes += w.shards.Sizes[shard]
	}
	return bytes
}

// Run implements inference.Workers.
func (w *workers) Run(ctx context.Context, task *compute.Task, out []float64) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.failure != nil {
		return w.failure
	}
	w.losses = 0
	size := len(out) / len(w.shards.Sizes)
	answered := make([]bool, len(w.shards.Sizes))
	defer w.metrics.observeRound(task, time.Now())
	for slices.Contains(answered, false) {
		if err := w.settle(ctx); err != nil {
			return err
		}
		err := w.work(ctx, func(_ int, s *session) error {
			shards := slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return answered[shard] })
			if len(shards) == 0 {
				return nil
			}
			if err := s.run(ctx, task, shards, size); err != nil {
				return err
			}
			for i, shard := range shards {
				copy(out[shard*size:], s.answer[i*size:(i+1)*size])
				answered[shard] = true
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if w.losses == 0 {
		w.reviewRound(task, size)
	}
	return nil
}

// work is onEach for what may itself stop a worker, so it gives up after many losses.
func (w *workers) work(ctx context.Context, do func(index int, s *session) error) error {
	before := len(w.sessions)
	if err := w.onEach(ctx, do); err != nil || len(w.sessions) == before {
		return err
	}
	w.losses++
	if w.losses == maxLosses {
		return fmt.Errorf("%w: %w, %d times so far (%w); see the workers' logs", ErrNoWorkers, errKeepsFailing, maxLosses, w.dialer.lastProblem())
	}
	return nil
}

// onEach calls do for all sessions at once, and gives up those for which it fails.
// If a worker rejects a request, no other would take it, so that ends the run.
func (w *workers) onEach(ctx context.Context, do func(index int, s *session) error) error {
	errs := make([]error, len(w.sessions))
	call := func(i int) {
		errs[i] = do(i, w.sessions[i])
		if errs[i] != nil && isRejection(errs[i]) {
			w.stop()
		}
	}
	var group sync.WaitGroup
	for i := range w.sessions {
		if i == len(w.sessions)-1 {
			call(i)
		} else {
			group.Go(func() { call(i) })
		}
	}
	group.Wait()
	if ctx.Err() != nil || cmp.Or(errs...) == nil {
		return ctx.Err()
	}
	if i := slices.IndexFunc(errs, isRejection); i >= 0 {
		w.failure = errs[i]
		return w.failure
	}

	for i, s := range slices.Backward(w.sessions) {
		if errs[i] != nil {
			s.close()
			w.hold(s, nil)
			w.dialer.markDown(ctx, s.address, errs[i])
			w.metrics.workersLost.Inc()
			w.sessions = slices.Delete(w.sessions, i, i+1)
			w.unsettle()
		}
	}
	return nil
}
