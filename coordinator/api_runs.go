package coordinator

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The Estimator's calls that watch, list and change existing runs.

const (
	defaultPageSize = 50
	maxPageSize     = 500
	watchInterval   = 100 * time.Millisecond
	pageTokenPrefix = "before "
)

func (s *service) GetRun(ctx context.Context, r *bdfv1.GetRunRequest) (*bdfv1.GetRunResponse, error) {
	run, err := s.get(ctx, r.GetId())
	return &bdfv1.GetRunResponse{Run: run}, err
}

func (s *service) WatchRun(r *bdfv1.WatchRunRequest, stream bdfv1.Estimator_WatchRunServer) error {
	ctx := stream.Context()
	var last *bdfv1.Run
	for {
		var ended chan struct{}
		if a := s.attemptAt(r.GetId()); a != nil {
			ended = a.ended
		}
		run, err := s.get(ctx, r.GetId())
		if err != nil {
			return err
		}
		// A run that a stop interrupts will be continued, so the watcher should come back.
		if err := s.stopping.Err(); err != nil {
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
		case <-ctx.Done():
			return s.status(ctx.Err())
		}
	}
}

// A page's token is only a position. Whose runs are listed depends on the caller alone.
func (s *service) ListRuns(ctx context.Context, r *bdfv1.ListRunsRequest) (*bdfv1.ListRunsResponse, error) {
	token, err := base64.RawURLEncoding.DecodeString(r.GetPageToken())
	before, valid := strings.CutPrefix(string(token), pageTokenPrefix)
	if r.GetPageSize() < 0 || err != nil || r.GetPageToken() != "" && !valid {
		return nil, status.Error(codes.InvalidArgument, "page_size cannot be negative, and page_token must come from an earlier page")
	}
	_ = s.index.RefreshIfSmall() // housekeeping refreshes any store, and logs a failure
	size := int(min(maxPageSize, cmp.Or(r.GetPageSize(), defaultPageSize)))
	selection := store.Page{Owner: ownerIn(ctx), All: transport.CallerOf(ctx).Administrator, Before: before, Size: size + 1}
	ids, err := s.index.List(selection)
	if err != nil {
		return nil, s.status(err)
	}
	page := &bdfv1.ListRunsResponse{}
	if len(ids) > size {
		ids = ids[:size]
		page.NextPageToken = base64.RawURLEncoding.EncodeToString([]byte(pageTokenPrefix + ids[size-1]))
	}
	for _, id := range ids {
		v, err := s.view(id)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, s.status(err)
		}
		if err == nil && (selection.All || v.Owner == selection.Owner) { // else its file has just been deleted or replaced
			page.Runs = append(page.Runs, s.describe(ctx, v))
		}
	}
	return page, nil
}

func (s *service) CancelRun(ctx context.Context, r *bdfv1.CancelRunRequest) (*bdfv1.CancelRunResponse, error) {
	v, err := s.find(ctx, r.GetId(), toManage)
	if err == nil {
		err = s.change(ctx, v, s.markCancelled)
	}
	if err != nil {
		return nil, s.status(err)
	}
	if v.Transient { // it has gone
		v.Status = cancelled
		return &bdfv1.CancelRunResponse{Run: s.describe(ctx, view{Summary: v.Summary})}, nil
	}
	run, err := s.get(ctx, r.GetId())
	return &bdfv1.CancelRunResponse{Run: run}, err
}

var cancelled = store.Status{State: store.Cancelled, Error: errCancelled.Error()}

// markCancelled keeps an interrupted run from continuing by itself.
func (s *service) markCancelled(v view) error {
	if v.State != store.Interrupted {
		return nil
	}
	run, err := s.index.Open(v.ID)
	if err != nil {
		return err
	}
	s.stopAwaitingWorkers(v.ID)
	return errors.Join(run.SetStatus(cancelled), s.index.Release(run))
}

func (s *service) DeleteRun(ctx context.Context, r *bdfv1.DeleteRunRequest) (*bdfv1.DeleteRunResponse, error) {
	v, err := s.find(ctx, r.GetId(), toManage)
	if err == nil {
		err = s.change(ctx, v, func(v view) error {
			s.stopAwaitingWorkers(v.ID)
			return s.index.Delete(v.ID)
		})
	}
	return &bdfv1.DeleteRunResponse{}, s.status(err)
}

// change stops a run that has been found, and then does something to it, unless it is transient and so has gone.
func (s *service) change(ctx context.Context, found view, do func(view) error) error {
	// The slow wait is made outside the lock. The second halt catches a resume in between.
	if err := s.halt(ctx, found.ID); err != nil {
		return err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if err := s.halt(ctx, found.ID); err != nil {
		return err
	}
	v, err := s.find(ctx, found.ID, toManage)
	if found.Transient && errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	return do(v)
}

func (s *service) ResumeRun(ctx context.Context, r *bdfv1.ResumeRunRequest) (*bdfv1.ResumeRunResponse, error) {
	if err := s.resume(ctx, r.GetId()); err != nil {
		return nil, s.status(err)
	}
	run, err := s.get(ctx, r.GetId())
	return &bdfv1.ResumeRunResponse{Run: run}, err
}

func (s *service) resume(ctx context.Context, id string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	v, err := s.find(ctx, id, toUse)
	switch {
	case err != nil:
		return err
	case v.State == store.Failed && !v.GivenUp:
		return status.Errorf(codes.FailedPrecondition, "the run failed on its input, so start another: %s", s.errorOf(v))
	case v.State == store.Queued || v.State == store.Running || v.State == store.Done:
		return nil
	}
	run, err := s.index.Open(id)
	if err != nil {
		return err
	}
	return s.requeue(run, false)
}
