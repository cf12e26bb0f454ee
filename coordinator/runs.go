package coordinator

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// service is the Estimator. This file has the life of its runs, and the api files its calls.
type service struct {
	bdfv1.UnimplementedEstimatorServer
	*coordinator
	stopping context.Context
	queue    *queue
	uploads  *uploads
	// runsByState counts the store's runs, for Prometheus.
	runsByState *prometheus.GaugeVec
	dataDir     *os.Root
	working     sync.WaitGroup

	// changing is held while a run is started, resumed, cancelled or deleted.
	changing sync.Mutex
	// mutex guards the maps. requests gives the run that each request id started.
	mutex    sync.Mutex
	runs     map[string]*tracked
	requests map[string]string
}

// tracked is what the service remembers of a run in its store.
type tracked struct {
	state     store.State
	requestID string
	// attempt is set while the service has the run's file open.
	attempt *attempt
}

// attempt is a run that is queued or running.
type attempt struct {
	run      *store.Run
	cancel   context.CancelCauseFunc
	progress atomic.Pointer[bdfv1.Progress]
	// ended closes once the file is closed, and answer and err are set.
	ended  chan struct{}
	answer *Result
	err    error
}

// track records a run's state, or forgets the run if that is empty.
func (s *service) track(id string, request store.Request, state store.State, a *attempt) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if old := s.runs[id]; old != nil {
		s.runsByState.WithLabelValues(string(old.state)).Dec()
		delete(s.requests, old.requestID)
		delete(s.runs, id)
	}
	if state == "" {
		return
	}
	s.runsByState.WithLabelValues(string(state)).Inc()
	s.runs[id] = &tracked{state: state, requestID: request.RequestID, attempt: a}
	if request.RequestID != "" {
		s.requests[request.RequestID] = id
	}
}

func (s *service) attemptAt(id string) *attempt {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if t := s.runs[id]; t != nil {
		return t.attempt
	}
	return nil
}

// recoverRuns reads the store, and continues what a stop or a crash cut short.
func (s *service) recoverRuns() error {
	ids, err := s.store.IDs()
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := s.recoverRun(id); err != nil {
			s.Logger.Error("cannot continue a run", "run", id, "error", err.Error())
		}
	}
	return nil
}

func (s *service) recoverRun(id string) error {
	e, err := s.store.Describe(id)
	s.track(id, e.Request, e.State, nil)
	switch {
	case err != nil:
		return err
	case e.Transient && e.State != store.Running: // its caller has gone
		return s.remove(id, e.Request)
	case e.State == store.Interrupted:
		return s.resume(id, true)
	case e.State == store.Unreadable:
		return errors.New(e.Error)
	}
	return nil
}

func (s *service) resume(id string, admitted bool) error {
	t, err := s.queue.join(admitted)
	if err != nil {
		return err
	}
	run, err := s.reopen(id)
	if err != nil {
		t.leave()
		return err
	}
	s.launch(run, t)
	return nil
}

// reopen opens a stored run, and marks it as queued.
func (s *service) reopen(id string) (*store.Run, error) {
	run, err := s.store.Open(id)
	if err != nil {
		return nil, err
	}
	if err := run.SetStatus(store.Status{State: store.Queued}); err != nil {
		return nil, errors.Join(err, run.Close())
	}
	return run, nil
}

func (s *service) remove(id string, request store.Request) error {
	if err := s.store.Delete(id); err != nil {
		return err
	}
	s.uploads.removeInline(request)
	s.track(id, request, "", nil)
	return nil
}

// launch computes a run in the background once its ticket's turn comes.
func (s *service) launch(run *store.Run, t *ticket) *attempt {
	ctx, cancel := context.WithCancelCause(s.stopping)
	a := &attempt{run: run, cancel: cancel, ended: make(chan struct{})}
	j := &job{coordinator: s.coordinator, run: run, files: requestFiles{s.uploads, run.Request.Uploads, s.dataDir}}
	if run.Request.Folder != "" { // begun from the command line, in this store
		j.files = dataset.In(run.Request.Folder)
	}
	j.progress = func(phase string, done, total int64) {
		a.progress.Store(&bdfv1.Progress{Phase: phase, Done: done, Total: total})
	}
	s.track(run.ID, run.Request, store.Queued, a)
	s.Logger.Info("run queued", "run", run.ID)

	s.working.Go(func() {
		defer close(a.ended)
		defer cancel(nil)
		select {
		case <-t.turn:
			s.track(run.ID, run.Request, store.Running, a)
		case <-ctx.Done(): // complete then records the cancellation, and does no work
		}
		started := time.Now()
		a.answer, a.err = j.complete(ctx)
		t.leave()

		state := run.Status().State
		if j.loaded() || state == store.Failed || run.Request.Transient {
			s.uploads.removeInline(run.Request)
		}
		s.logEnd(run.ID, state, a.err, time.Since(started))
		release := run.Close
		if run.Request.Transient {
			state, release = "", run.Discard
		}
		if err := release(); err != nil {
			s.Logger.Error("cannot release a run's file", "run", run.ID, "error", err.Error())
		}
		s.track(run.ID, run.Request, state, nil)
	})
	return a
}

// logEnd leaves out the message of bad input, which may quote a patient's data.
func (s *service) logEnd(id string, state store.State, err error, took time.Duration) {
	fields := []any{"run", id, "state", string(state), "seconds", took.Seconds()}
	if state == store.Interrupted {
		fields = append(fields, "error", err.Error())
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
