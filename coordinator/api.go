package coordinator

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/audit"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The Estimator's calls that start runs.

const maxRequestIDBytes = 128

func (s *service) Estimate(ctx context.Context, r *bdfv1.EstimateRequest) (*bdfv1.EstimateResponse, error) {
	a, err := s.beginEstimate(ctx, r)
	if err != nil {
		return nil, s.status(err)
	}
	defer context.AfterFunc(ctx, func() {
		if s.stopping.Err() == nil {
			a.cancel(errCancelled)
		}
	})()
	<-a.ended
	if a.err != nil {
		return nil, s.estimateStatus(a)
	}
	answer, err := resultMessage(a.answer)
	return &bdfv1.EstimateResponse{Result: answer}, s.status(err)
}

func (s *service) beginEstimate(ctx context.Context, r *bdfv1.EstimateRequest) (*attempt, error) {
	sub, err := newSubmission(ctx, r.GetAnalysis())
	if err != nil {
		return nil, err
	}
	defer s.dismiss(sub)
	sub.request.Transient = !r.GetKeepRun()
	if err := s.receive(ctx, sub, r.GetAnalysis().GetFiles()); err != nil {
		return nil, err
	}
	return s.begin(ctx, sub, true)
}

// estimateStatus tells the caller of an Estimate that stopped short what has become of its run.
func (s *service) estimateStatus(a *attempt) error {
	kept := !a.run.Request.Transient && a.run.Status().State == store.Interrupted
	stopping := s.stopping.Err() != nil
	switch {
	case stopping && kept:
		return status.Errorf(codes.Unavailable, "the coordinator is stopping; the run %s continues when it starts again, and GetRun will have the result", a.run.ID)
	case stopping && a.run.Request.Transient:
		return status.Error(codes.Unavailable, "the coordinator is stopping, and has discarded this estimate; call again once it has started, or use StartRun, whose runs outlast a restart")
	case kept:
		return s.status(fmt.Errorf("%w; the work so far is kept as the run %s", a.err, a.run.ID))
	}
	return s.status(a.err)
}

func (s *service) StartRun(ctx context.Context, r *bdfv1.StartRunRequest) (*bdfv1.StartRunResponse, error) {
	if len(r.GetRequestId()) > maxRequestIDBytes {
		return nil, status.Errorf(codes.InvalidArgument, "request_id is longer than the limit of %d bytes", maxRequestIDBytes)
	}
	id, err := s.startOnce(ctx, r)
	if err != nil {
		return nil, s.status(err)
	}
	run, err := s.get(ctx, id)
	return &bdfv1.StartRunResponse{Run: run}, err
}

// startOnce returns the id of a new run, or of the one that the request's id has started already.
func (s *service) startOnce(ctx context.Context, r *bdfv1.StartRunRequest) (string, error) {
	sub, err := newSubmission(ctx, r.GetAnalysis())
	if err != nil {
		return "", err
	}
	defer s.dismiss(sub)
	sub.request.RequestID = r.GetRequestId()
	<-s.recovered
	if earlier, err := s.index.Requested(sub.request.Owner, sub.request.RequestID); err == nil && earlier != nil {
		sub.earlier = earlier.Uploads
	}
	if err := s.receive(ctx, sub, r.GetAnalysis().GetFiles()); err != nil {
		return "", err
	}
	if sub.request.RequestID != "" {
		// Reading the files may be slow, so it comes before the lock.
		sub.request.Digests, err = digestsOf(ctx, sub.analysis, s.filesOf(sub.request))
		if err != nil {
			return "", err
		}
		s.changing.Lock()
		defer s.changing.Unlock()
	}

	earlier, err := s.index.Requested(sub.request.Owner, sub.request.RequestID)
	if err != nil {
		return "", err
	}
	if earlier != nil {
		audit.Run(ctx, earlier.ID)
		return earlier.ID, s.checkRepeat(earlier.ID, sub.request)
	}
	a, err := s.begin(ctx, sub, false)
	if err != nil {
		return "", err
	}
	return a.run.ID, nil
}

// checkRepeat fails unless a request is like the one that started a run.
func (s *service) checkRepeat(id string, request store.Request) error {
	differs, err := s.differenceFrom(id, request)
	if err != nil || differs == "" {
		return err
	}
	return status.Errorf(codes.AlreadyExists, "that request_id started the run %s, with %s; use a new one", id, differs)
}

func (s *service) differenceFrom(id string, request store.Request) (string, error) {
	if a := s.attemptAt(id); a != nil {
		if differs, err := difference(a.run, request); !errors.Is(err, store.ErrClosed) { // else it has just ended
			return differs, err
		}
	}
	return store.With(s.store, id, func(run *store.Run) (string, error) { return difference(run, request) })
}
