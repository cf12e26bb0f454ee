package coordinator

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/pool"
	"github.com/bdfusion/bdf/internal/redact"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// service is the Estimator. This file has the life of its runs, and the api files its calls.
type service struct {
	bdfv1.UnimplementedEstimatorServer
	*coordinator
	stopping context.Context
	index    *store.Index
	queue    *queue
	uploads  *uploads
	dataDir  *os.Root
	// retention is 0 if runs are kept until they are deleted.
	retention time.Duration
	working   sync.WaitGroup
	// recovered closes once the index has every run that the store had at the start.
	recovered chan struct{}

	// changing is held while a run is resumed, cancelled, deleted, or started with a request id.
	changing sync.Mutex
	// mutex guards the maps, whose keys are runs' ids.
	mutex    sync.Mutex
	attempts map[string]*attempt
	// stranded has the runs that stopped for lack of workers, each with the means to end its wait for them.
	stranded map[string]context.CancelFunc
}

// attempt is a run that is queued or running, and whose file the service has open.
type attempt struct {
	run      *store.Run
	ticket   *ticket
	cancel   context.CancelCauseFunc
	progress atomic.Pointer[bdfv1.Progress]
	// ended closes once the file is closed, and answer and err are set.
	ended  chan struct{}
	answer *Result
	err    error
}

func (s *service) attemptAt(id string) *attempt {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.attempts[id]
}

// start stores a new run, and queues it.
func (s *service) start(request store.Request, attended bool) (*attempt, error) {
	if err := s.stopping.Err(); err != nil {
		return nil, err
	}
	t, err := s.queue.join(claim{owner: request.Owner, attended: attended})
	if err != nil {
		return nil, err
	}
	run, err := s.index.Create(request)
	if err != nil {
		t.leave()
		return nil, err
	}
	return s.launch(run, t), nil
}

// requeue takes over an open run that had stopped. If it fails, it releases the run.
func (s *service) requeue(run *store.Run, admitted bool) error {
	crashes, err := run.Crashes()
	if err != nil {
		return errors.Join(err, s.index.Release(run))
	}
	t, err := s.queue.join(claim{owner: run.Request.Owner, admitted: admitted, suspect: crashes >= crashesToSuspect})
	if err != nil {
		return errors.Join(err, s.index.Release(run))
	}
	if err := run.SetStatus(store.Status{State: store.Queued}); err != nil {
		t.leave()
		return errors.Join(err, s.index.Release(run))
	}
	s.stopAwaitingWorkers(run.ID)
	s.launch(run, t)
	return nil
}

// launch computes a run in the background once its ticket's turn comes.
func (s *service) launch(run *store.Run, t *ticket) *attempt {
	ctx, cancel := context.WithCancelCause(s.stopping)
	a := &attempt{run: run, ticket: t, cancel: cancel, ended: make(chan struct{})}
	j := &job{coordinator: s.coordinator, run: run, files: s.filesOf(run.Request), pace: t.giveWay}
	j.progress = func(phase string, done, total int64) {
		a.progress.Store(&bdfv1.Progress{Phase: phase, Done: done, Total: total})
		t.giveWay() // loading has no rounds
	}
	s.mutex.Lock()
	s.attempts[run.ID] = a
	s.mutex.Unlock()
	s.Logger.Info("run queued", "run", run.ID, "owner", callerName(run.Request.Owner))

	s.working.Go(func() {
		defer close(a.ended)
		defer cancel(nil)
		started := time.Now()
		err := t.do(ctx, func(turn context.Context) error { return a.compute(turn, j) })
		a.err = j.conclude(ctx, err)
		t.leave()
		s.logEnd(run.ID, run.Status().State, a.err, time.Since(started))
		s.release(a)
	})
	return a
}

func (s *service) filesOf(request store.Request) dataset.Files {
	if request.Folder != "" { // begun from the command line, in this store
		return dataset.In(request.Folder)
	}
	return requestFiles{uploads: s.uploads, sent: request.Uploads, dataDir: s.dataDir}
}

// compute uses one turn.
func (a *attempt) compute(turn context.Context, j *job) (err error) {
	defer a.watchProbation(turn)()
	a.answer, err = j.advance(a.ticket.standingAside(turn, a.mark))
	if err != nil && errors.Is(context.Cause(turn), errDisplaced) {
		j.Logger.Info("run displaced", "run", a.run.ID)
		a.mark(false)
		a.progress.Store(nil)
	}
	if errors.Is(err, store.ErrDamaged) { // which conclude does not record, and which is no crash
		a.mark(false)
	}
	return err
}

// mark stores the state as Running only while the run has a place, since that is what makes a crash count against it.
func (a *attempt) mark(placed bool) {
	state := store.Queued
	if placed {
		state = store.Running
	}
	if a.run.Status().State != state {
		_ = a.run.SetStatus(store.Status{State: state}) // a disk that refuses this stops the run at its next checkpoint
	}
}

// release closes the file of a run that has stopped, or deletes a transient run.
func (s *service) release(a *attempt) {
	run := a.run
	release := s.index.Release
	switch {
	case run.Request.Transient:
		release = s.index.Discard
	case run.Status().Final() || run.Loaded():
		s.uploads.removeInline(run.Request.Uploads)
	}
	if err := release(run); err != nil {
		s.Logger.Error("cannot release a run's file", "run", run.ID, "error", err.Error())
	}

	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.attempts[run.ID] == a { // else it has been resumed already
		delete(s.attempts, run.ID)
		if !run.Request.Transient && pool.LacksWorkers(a.err) {
			s.stranded[run.ID] = s.awaitWorkers(run.ID, a.err)
		}
	}
}

// logEnd leaves out the message of bad input, which may quote a patient's data.
func (s *service) logEnd(id string, state store.State, err error, took time.Duration) {
	fields := []any{"run", id, "state", string(state), "seconds", took.Seconds()}
	if state == store.Interrupted {
		fields = append(fields, "error", redact.Error(err))
	}
	s.Logger.Info("run ended", fields...)
}

// halt cancels a run if it is active, and waits for it to stop.
func (s *service) halt(ctx context.Context, id string) error {
	a := s.attemptAt(id)
	if a == nil {
		return nil
	}
	a.cancel(errCancelled)
	select {
	case <-a.ended:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
