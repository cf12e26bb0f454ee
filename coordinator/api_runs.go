package coordinator

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The Estimator's calls that watch, list and change existing runs.

const (
	defaultPageSize = 50
	maxPageSize     = 500
	watchInterval   = 100 * time.Millisecond
	pageTokenPrefix = "before "
)

func (s *service) GetRun(_ context.Context, r *bdfv1.GetRunRequest) (*bdfv1.GetRunResponse, error) {
	run, err := s.describe(r.GetId(), true)
	return &bdfv1.GetRunResponse{Run: run}, s.status(err)
}

func (s *service) WatchRun(r *bdfv1.WatchRunRequest, stream bdfv1.Estimator_WatchRunServer) error {
	var last *bdfv1.Run
	for {
		var ended chan struct{}
		if a := s.attemptAt(r.GetId()); a != nil {
			ended = a.ended
		}
		run, err := s.describe(r.GetId(), true)
		// A run that a stop interrupts will be continued, so the watcher should come back.
		if err := cmp.Or(s.stopping.Err(), err); err != nil {
			return s.status(err)
		}
		if !proto.Equal(run, last) {
			if err := stream.Send(&bdfv1.WatchRunResponse{Run: run}); err != nil {
				return s.status(err)
			}
			last = run
		}
		if state := run.GetState(); state != bdfv1.RunState_RUN_STATE_QUEUED && state != bdfv1.RunState_RUN_STATE_RUNNING {
			return nil
		}
		select {
		case <-ended:
		case <-time.After(watchInterval):
		case <-stream.Context().Done():
			return s.status(stream.Context().Err())
		}
	}
}

func (s *service) ListRuns(_ context.Context, r *bdfv1.ListRunsRequest) (*bdfv1.ListRunsResponse, error) {
	token, err := base64.RawURLEncoding.DecodeString(r.GetPageToken())
	before, valid := strings.CutPrefix(string(token), pageTokenPrefix)
	if r.GetPageSize() < 0 || err != nil || r.GetPageToken() != "" && !valid {
		return nil, status.Error(codes.InvalidArgument, "page_size cannot be negative, and page_token must come from an earlier page")
	}
	ids, err := s.store.IDs()
	if err != nil {
		return nil, s.status(err)
	}
	page := &bdfv1.ListRunsResponse{}
	size := int(min(maxPageSize, cmp.Or(r.GetPageSize(), defaultPageSize)))
	for _, id := range slices.Backward(ids) {
		if valid && id >= before {
			continue
		}
		if len(page.Runs) == size {
			page.NextPageToken = base64.RawURLEncoding.EncodeToString([]byte(pageTokenPrefix + page.Runs[size-1].GetId()))
			break
		}
		if run, err := s.describe(id, false); err == nil { // else it has just been deleted
			page.Runs = append(page.Runs, run)
		}
	}
	return page, nil
}

func (s *service) CancelRun(ctx context.Context, r *bdfv1.CancelRunRequest) (*bdfv1.CancelRunResponse, error) {
	err := s.change(ctx, r.GetId(), func(e store.Entry) error {
		// An interrupted run must be marked as cancelled, or a restart would continue it.
		if e.State != store.Interrupted {
			return nil
		}
		run, err := s.store.Open(e.ID)
		if err != nil {
			return err
		}
		s.track(e.ID, e.Request, store.Cancelled, nil)
		return errors.Join(run.SetStatus(store.Status{State: store.Cancelled, Error: errCancelled.Error()}), run.Close())
	})
	run, describeErr := s.describe(r.GetId(), true)
	return &bdfv1.CancelRunResponse{Run: run}, s.status(cmp.Or(err, describeErr))
}

func (s *service) DeleteRun(ctx context.Context, r *bdfv1.DeleteRunRequest) (*bdfv1.DeleteRunResponse, error) {
	err := s.change(ctx, r.GetId(), func(e store.Entry) error { return s.remove(e.ID, e.Request) })
	return &bdfv1.DeleteRunResponse{}, s.status(err)
}

// change stops a run, and then does something to it.
func (s *service) change(ctx context.Context, id string, do func(store.Entry) error) error {
	// The slow wait is made outside the lock. The second halt catches a resume in between.
	if err := s.halt(ctx, id); err != nil {
		return err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if err := s.halt(ctx, id); err != nil {
		return err
	}
	e, err := s.store.Describe(id)
	if err != nil {
		return err
	}
	return do(e)
}

func (s *service) ResumeRun(_ context.Context, r *bdfv1.ResumeRunRequest) (*bdfv1.ResumeRunResponse, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	e, _, err := s.entry(r.GetId())
	switch {
	case err != nil:
	case e.State == store.Failed:
		return nil, status.Errorf(codes.FailedPrecondition, "the run failed on its input, so start another: %s", e.Error)
	case e.State == store.Interrupted || e.State == store.Cancelled || e.State == store.Unreadable:
		err = s.resume(e.ID, false)
	}
	run, describeErr := s.describe(r.GetId(), true)
	return &bdfv1.ResumeRunResponse{Run: run}, s.status(cmp.Or(err, describeErr))
}
