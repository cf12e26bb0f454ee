package coordinator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bdfusion/bdf/internal/store"
)

// How the service continues runs by itself: after a restart, and when workers return.
//
// A crash counts against every run that was being computed, since nobody can say
// which caused it. So before a run is given up, it is computed alone.
const (
	crashesToSuspect = 3
	crashesToGiveUp  = 5
	// A run's crashes are forgotten if it is still saving new work this long into a turn.
	probation = 10 * time.Second
)

// recoverRuns continues what a stop or a crash cut short. Runs that other processes
// have added to a large store are looked for afterwards, so as not to delay the start.
func (s *service) recoverRuns() error {
	known, err := s.index.Recover()
	if err != nil {
		return err
	}
	s.recoverEach(known)
	s.working.Go(func() {
		defer close(s.recovered)
		_ = s.index.Refresh()          // housekeeping tries again, and logs a failure
		all, _ := s.index.Unfinished() // and would meet this one too
		s.recoverEach(slices.DeleteFunc(all, func(id string) bool { return slices.Contains(known, id) }))
	})
	return nil
}

func (s *service) recoverEach(ids []string) {
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, id := range ids {
		if err := s.recoverRun(id); err != nil && !errors.Is(err, store.ErrNotFound) {
			s.Logger.Error("cannot continue a run", "run", id, "error", err.Error())
		}
	}
}

func (s *service) recoverRun(id string) error {
	summary, err := s.index.Lookup(id)
	switch {
	case err != nil:
		return err
	case summary.State == store.Queued || summary.State == store.Running: // this process or another has it
		return nil
	case summary.Transient: // its caller has gone
		return s.index.Delete(id)
	case summary.State == store.Interrupted:
		return s.continueRun(id)
	case summary.State == store.Unreadable:
		return errors.New(summary.Error)
	}
	return nil
}

// continueRun queues an interrupted run again, unless it has crashed too often.
func (s *service) continueRun(id string) error {
	run, err := s.index.Open(id)
	if err != nil {
		return err
	}
	crashed := run.Status().State == store.Running // as no clean stop leaves it
	if !crashed {
		return s.requeue(run, true)
	}
	crashes, err := countCrash(run)
	if err != nil {
		return errors.Join(err, s.index.Release(run))
	}
	if crashes >= crashesToGiveUp {
		s.Logger.Error("run given up, since the coordinator keeps dying while it is computed", "run", id, "crashes", crashes)
		return errors.Join(run.SetStatus(givenUp(crashes)), s.index.Release(run))
	}
	if crashes >= crashesToSuspect {
		s.Logger.Warn("run to be computed alone, since the coordinator keeps dying", "run", id, "crashes", crashes)
	}
	return s.requeue(run, true)
}

func countCrash(run *store.Run) (int, error) {
	crashes, err := run.Crashes()
	if err != nil {
		return 0, err
	}
	return crashes + 1, run.SetCrashes(crashes + 1)
}

func givenUp(crashes int) store.Status {
	return store.Status{State: store.Failed, GivenUp: true, Error: fmt.Sprintf(
		"the run was given up, since the coordinator died in each of %d attempts at it, most likely for lack of memory; "+
			"make the analysis smaller, or give the coordinator more memory and resume the run", crashes)}
}

// watchProbation forgets the crashes of a run that gets on. The function that it returns ends the watch.
func (a *attempt) watchProbation(ctx context.Context) (stop func()) {
	if crashes, _ := a.run.Crashes(); crashes == 0 {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		sleep(ctx, probation)
		saved := a.run.Checkpoints()
		for sleep(ctx, store.CommitInterval) {
			if a.run.Checkpoints() > saved && a.run.SetCrashes(0) == nil {
				a.ticket.clear()
				return
			}
		}
	})
	return func() {
		cancel()
		watching.Wait()
	}
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// awaitWorkers continues a stranded run when workers return, unless the function that it returns is called first.
func (s *service) awaitWorkers(id string, stopped error) context.CancelFunc {
	ctx, cancel := context.WithCancel(s.stopping)
	s.working.Go(func() {
		err := s.pool.AwaitWorkers(ctx, stopped)
		s.changing.Lock()
		defer s.changing.Unlock()
		if ctx.Err() != nil {
			return
		}
		s.stopAwaitingWorkers(id)
		if err == nil {
			err = s.recoverRun(id)
		}
		if err != nil {
			s.Logger.Warn("cannot continue a run", "run", id, "error", err.Error())
		}
	})
	return cancel
}

func (s *service) stopAwaitingWorkers(id string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if cancel := s.stranded[id]; cancel != nil {
		cancel()
		delete(s.stranded, id)
	}
}

func (s *service) isStranded(id string) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.stranded[id] != nil
}
