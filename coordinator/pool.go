package coordinator

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// errNoWorkers says that a run gave up waiting for workers. It can be resumed.
var errNoWorkers = errors.New("the workers cannot take the run")

const (
	// A round that loses workers this many times over is probably what is killing them.
	maxSetbacks = 10
	// This many shards are in the coordinator's memory at once, however many there are.
	shardsInFlight = 4
)

// pool is a run's remote workers. When one is lost its shards are sent to the
// others and their part of the round is done again, so callers see only a delay.
type pool struct {
	*job
	recruiter *recruiter
	stop      context.CancelFunc
	sizes     []int64 // of the shards, in bytes

	// mutex makes rounds take turns, and guards the rest.
	mutex    sync.Mutex
	sessions []*session
	// settled is set while every shard is held and the load is balanced.
	settled  bool
	setbacks int
}

func (j *job) newPool(ctx context.Context, spec compute.Spec) (*pool, error) {
	encoded, err := json.Marshal(spec)
	if err != nil {
		return nil, err
	}
	p := &pool{job: j}
	for _, shard := range j.manifest.Shards {
		p.sizes = append(p.sizes, frame.EncodedSize(j.problem.System.Measured, shard.Patterns))
	}
	ctx, p.stop = context.WithCancel(ctx)
	p.recruiter = j.recruit(ctx, &bdfv1.Open{Arithmetic: compute.Arithmetic, Job: encoded, Run: j.run.ID})
	select {
	case <-p.recruiter.mustered:
	case <-time.After(musterTime):
	}
	if err := p.settle(ctx); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// close ends every session, which frees the shards on the workers.
func (p *pool) close() {
	p.stop()
	p.recruiter.group.Wait()
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for len(p.recruiter.joined) > 0 {
		(<-p.recruiter.joined).close()
	}
	for _, s := range p.sessions {
		s.close()
		p.hold(s, nil)
	}
}

// hold records which shards a worker has.
func (p *pool) hold(s *session, shards []int) {
	p.metrics.addShards(s.address, len(shards)-len(s.shards))
	s.shards = shards
}

// Run implements inference.Workers.
func (p *pool) Run(ctx context.Context, task *compute.Task, out []float64) error {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	defer p.metrics.observeRound(task, time.Now())
	p.setbacks = 0
	for answered := make([]bool, len(p.sizes)); slices.Contains(answered, false); {
		if err := p.settle(ctx); err != nil {
			return err
		}
		err := p.onEach(ctx, func(_ int, s *session) error {
			shards := slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return answered[shard] })
			if len(shards) == 0 {
				return nil
			}
			err := s.run(ctx, task, shards, len(out)/len(p.sizes), out)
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
func (p *pool) onEach(ctx context.Context, do func(index int, s *session) error) error {
	errs := make([]error, len(p.sessions))
	var group sync.WaitGroup
	for i, s := range p.sessions {
		if i == len(p.sessions)-1 {
			errs[i] = do(i, s)
		} else {
			group.Go(func() { errs[i] = do(i, s) })
		}
	}
	group.Wait()
	if ctx.Err() != nil || cmp.Or(errs...) == nil {
		return ctx.Err()
	}

	for i, s := range slices.Backward(p.sessions) {
		if errs[i] != nil {
			s.close()
			p.hold(s, nil)
			p.recruiter.dismiss(ctx, s.address, errs[i])
			p.metrics.workersLost.Inc()
			p.sessions, p.settled = slices.Delete(p.sessions, i, i+1), false
		}
	}
	if p.setbacks++; p.setbacks == maxSetbacks {
		return fmt.Errorf("%w: one round failed %d times (%w); see the workers' logs", errNoWorkers, maxSetbacks, p.recruiter.lastProblem())
	}
	return nil
}

func (p *pool) admit(s *session) {
	p.recruiter.welcome(s.address)
	p.Logger.Debug("worker joined", "run", p.run.ID, "worker", s.address)
	p.sessions, p.settled = append(p.sessions, s), false
}

// settle admits new workers and moves shards until each is held. If the workers
// have no room for them all, it waits for more.
func (p *pool) settle(ctx context.Context) error {
	var deadline <-chan time.Time
	for {
		for len(p.recruiter.joined) > 0 {
			p.admit(<-p.recruiter.joined)
		}
		if p.settled {
			return nil
		}
		owners, capacities := slices.Repeat([]int{nowhere}, len(p.sizes)), make([]int64, len(p.sessions))
		for i, s := range p.sessions {
			capacities[i] = s.capacity
			for _, shard := range s.shards {
				owners[shard] = i
			}
		}
		wanted := place(p.sizes, owners, capacities)
		if !slices.Contains(wanted, nowhere) {
			p.settled = slices.Equal(wanted, owners)
			if err := p.move(ctx, wanted); err != nil {
				return err
			}
			continue
		}

		if deadline == nil {
			p.Logger.Warn("waiting for workers", "run", p.run.ID, "for", p.WorkerWait.String(), "error", p.recruiter.lastProblem().Error())
			deadline = time.After(p.WorkerWait)
		}
		select {
		case s := <-p.recruiter.joined:
			p.admit(s)
		case <-time.After(2 * pollInterval): // another run may have ended and freed memory
			for _, s := range p.sessions {
				s.capacity = math.MaxInt64
			}
		case <-deadline:
			return fmt.Errorf("%w, after a wait of %v (%w); start or enlarge them, or check --workers", errNoWorkers, p.WorkerWait, p.recruiter.lastProblem())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// move has each worker drop the shards that it is not wanted for, and sends it
// those that it lacks, until it refuses one.
func (p *pool) move(ctx context.Context, wanted []int) error {
	inFlight, unreadable := make(chan struct{}, shardsInFlight), make([]error, len(p.sessions))
	send := func(i int, s *session, shard int) (taken bool, err error) {
		inFlight <- struct{}{}
		defer func() { <-inFlight }()
		var data []byte
		if data, unreadable[i] = p.run.Shard(p.manifest.Shards[shard]); unreadable[i] != nil {
			return false, nil
		}
		refusal, err := s.put(ctx, shard, data)
		if refusal != "" {
			p.recruiter.note(fmt.Errorf("worker %s: %s", s.address, refusal))
			s.capacity = 0
			for _, held := range s.shards {
				s.capacity += p.sizes[held]
			}
		}
		return err == nil && refusal == "", err
	}

	err := p.onEach(ctx, func(i int, s *session) error {
		kept := slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return wanted[shard] != i })
		if len(kept) < len(s.shards) {
			if err := s.drop(ctx, slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return wanted[shard] == i })); err != nil {
				return err
			}
			p.hold(s, kept)
		}
		for shard, owner := range wanted {
			if owner != i || slices.Contains(kept, shard) {
				continue
			}
			if taken, err := send(i, s, shard); !taken {
				return err
			}
			p.hold(s, append(s.shards, shard))
		}
		return nil
	})
	return cmp.Or(cmp.Or(unreadable...), err)
}
