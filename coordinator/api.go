package coordinator

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	maxRequestIDBytes = 128
	maxFiles          = 1000
	defaultPageSize   = 50
	maxPageSize       = 500
	watchInterval     = 100 * time.Millisecond
	valuesInBatch     = 1 << 16
	pageTokenPrefix   = "before "
)

func parseAnalysis(m *bdfv1.Analysis) (*analysis.Analysis, error) {
	if len(m.GetFiles()) > maxFiles {
		return nil, invalid.Errorf("the request has more than the limit of %d files", maxFiles)
	}
	return analysisfile.Parse(cmp.Or(invalid.Clip(m.GetName()), "analysis"), []byte(m.GetText()))
}

// begin checks a request, and starts its run.
func (s *service) begin(m *bdfv1.Analysis, a *analysis.Analysis, request store.Request) (_ *attempt, err error) {
	if s.stopping.Err() != nil {
		return nil, s.stopping.Err()
	}
	t, err := s.queue.join(false)
	if err != nil {
		return nil, err
	}
	request.Uploads = map[string]string{}
	defer func() {
		if err != nil {
			s.uploads.removeInline(request)
			t.leave()
		}
	}()
	for name, file := range m.GetFiles() {
		if _, repeated := request.Uploads[path.Clean(name)]; repeated {
			return nil, invalid.Errorf("two files are both %s; send one", invalid.Clip(path.Clean(name)))
		}
		if request.Uploads[path.Clean(name)], err = s.receive(name, file); err != nil {
			return nil, err
		}
	}
	for _, p := range a.Paths() {
		if _, err := (requestFiles{s.uploads, request.Uploads, s.dataDir}).Match(p.Value); err != nil {
			return nil, p.Errorf("cannot use the path %q: %w", p.Value, err)
		}
	}
	run, err := s.store.Create(store.NewID(), request)
	if err != nil {
		return nil, err
	}
	return s.launch(run, t), nil
}

// receive returns the upload that holds a request's file.
func (s *service) receive(name string, file *bdfv1.File) (string, error) {
	switch source := file.GetSource().(type) {
	case *bdfv1.File_Content:
		return s.uploads.save(inlinePrefix, func() ([]byte, error) { return source.Content, io.EOF })
	case *bdfv1.File_UploadId:
		_, _, err := s.uploads.find(strings.TrimPrefix(source.UploadId, inlinePrefix))
		return strings.TrimPrefix(source.UploadId, inlinePrefix), err
	}
	return "", invalid.Errorf("the file %s has neither content nor an upload_id", invalid.Clip(name))
}

func checkRequest(m *bdfv1.Analysis) (*analysis.Analysis, store.Request, error) {
	a, err := parseAnalysis(m)
	if err != nil {
		return nil, store.Request{}, err
	}
	request, err := newRequest(a, settingsFrom(m.GetSettings()))
	return a, request, err
}

func (s *service) Estimate(ctx context.Context, r *bdfv1.EstimateRequest) (*bdfv1.EstimateResponse, error) {
	a, request, err := checkRequest(r.GetAnalysis())
	if err != nil {
		return nil, s.status(err)
	}
	request.Transient = !r.GetKeepRun()
	running, err := s.begin(r.GetAnalysis(), a, request)
	if err != nil {
		return nil, s.status(err)
	}
	defer context.AfterFunc(ctx, func() { running.cancel(errCancelled) })()
	if <-running.ended; running.err != nil {
		return nil, s.status(running.err)
	}
	answer, err := resultMessage(running.answer)
	return &bdfv1.EstimateResponse{Result: answer}, s.status(err)
}

func (s *service) Upload(stream bdfv1.Estimator_UploadServer) error {
	var declared *int64
	var received int64
	id, err := s.uploads.save("", func() ([]byte, error) {
		part, err := stream.Recv()
		if received += int64(len(part.GetData())); err == nil && declared == nil {
			if declared = part.TotalBytes; declared != nil && *declared > s.uploads.limit {
				return nil, s.uploads.refusal(*declared)
			}
		}
		if declared != nil && (received > *declared || errors.Is(err, io.EOF) && received < *declared) {
			return nil, invalid.Errorf("the upload was to have %d bytes, and had %d; send it again", *declared, received)
		}
		return part.GetData(), cmp.Or(s.stopping.Err(), err)
	})
	if err != nil {
		return s.status(err)
	}
	return stream.SendAndClose(&bdfv1.UploadResponse{UploadId: id})
}

func (s *service) DeleteUpload(_ context.Context, r *bdfv1.DeleteUploadRequest) (*bdfv1.DeleteUploadResponse, error) {
	return &bdfv1.DeleteUploadResponse{}, s.status(s.uploads.remove(r.GetUploadId()))
}

func (s *service) StartRun(_ context.Context, r *bdfv1.StartRunRequest) (*bdfv1.StartRunResponse, error) {
	if len(r.GetRequestId()) > maxRequestIDBytes {
		return nil, status.Errorf(codes.InvalidArgument, "request_id is longer than the limit of %d bytes", maxRequestIDBytes)
	}
	a, request, err := checkRequest(r.GetAnalysis())
	if err != nil {
		return nil, s.status(err)
	}
	request.RequestID = r.GetRequestId()

	s.changing.Lock()
	defer s.changing.Unlock()
	s.mutex.Lock()
	id, repeated := s.requests[request.RequestID]
	s.mutex.Unlock()
	if !repeated {
		running, err := s.begin(r.GetAnalysis(), a, request)
		if err != nil {
			return nil, s.status(err)
		}
		id = running.run.ID
	} else if e, _, err := s.entry(id); err == nil && e.Analysis != "" && (e.Analysis != request.Analysis || e.Settings != request.Settings) {
		return nil, status.Errorf(codes.AlreadyExists, "that request_id started the run %s, with another analysis or other settings; use a new one", id)
	}
	run, err := s.describe(id, true)
	return &bdfv1.StartRunResponse{Run: run}, s.status(err)
}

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
		if err = cmp.Or(s.stopping.Err(), err); err == nil && !proto.Equal(run, last) {
			last, err = run, stream.Send(&bdfv1.WatchRunResponse{Run: run})
		}
		if state := run.GetState(); err != nil || state != bdfv1.RunState_RUN_STATE_QUEUED && state != bdfv1.RunState_RUN_STATE_RUNNING {
			return s.status(err)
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
	page, size := &bdfv1.ListRunsResponse{}, int(min(maxPageSize, cmp.Or(r.GetPageSize(), defaultPageSize)))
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
		if e.State != store.Interrupted { // which a restart would otherwise continue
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
	return &bdfv1.DeleteRunResponse{}, s.status(s.change(ctx, r.GetId(), func(e store.Entry) error { return s.remove(e.ID, e.Request) }))
}

// change stops a run, and then does something to it.
func (s *service) change(ctx context.Context, id string, do func(store.Entry) error) error {
	if err := s.halt(ctx, id); err != nil { // without holding up other runs meanwhile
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

// read opens a run that the service is not working on.
func read[T any](s *service, id string, do func(*store.Run) (T, error)) (none T, _ error) {
	if a := s.attemptAt(id); a != nil {
		return none, a.run.Unfinished()
	}
	return store.With(s.store, id, do)
}

func (s *service) EvaluateEffects(ctx context.Context, r *bdfv1.EvaluateEffectsRequest) (*bdfv1.EvaluateEffectsResponse, error) {
	settings := settingsFrom(r.GetAnalysis().GetSettings())
	if len(r.GetAnalysis().GetFiles()) > 0 || cmp.Or(settings.Chains, settings.Warmup, settings.Draws) != nil {
		return nil, status.Error(codes.InvalidArgument, "the draws and rows are the run's, so files, chains, warmup and draws cannot be given")
	}
	a, err := parseAnalysis(r.GetAnalysis())
	if err != nil {
		return nil, s.status(err)
	}
	t, err := s.queue.join(false)
	if err != nil {
		return nil, s.status(err)
	}
	defer t.leave()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()
	answer, err := read(s, r.GetId(), func(run *store.Run) (*Result, error) {
		select {
		case <-t.turn:
			return (&job{coordinator: s.coordinator, run: run}).newEffects(ctx, a, settings)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	})
	if err != nil {
		return nil, s.status(err)
	}
	message, err := resultMessage(answer)
	response := &bdfv1.EvaluateEffectsResponse{Result: message}
	if r.GetIncludeDraws() {
		response.EffectDraws = slices.Concat(answer.EffectDraws...)
	}
	return response, s.status(err)
}

func (s *service) StreamDraws(r *bdfv1.StreamDrawsRequest, stream bdfv1.Estimator_StreamDrawsServer) error {
	// The file is closed again before a slow client can hold it open.
	draws, err := read(s, r.GetId(), (*store.Run).Draws)
	if err != nil {
		return s.status(err)
	}
	batch, total := &bdfv1.StreamDrawsResponse{Names: draws.Names}, len(draws.Columns[0])
	for i := range total {
		draw := &bdfv1.Draw{Chain: int32(i/draws.PerChain() + 1), Iteration: int32(i%draws.PerChain() + 1)}
		for _, column := range draws.Columns {
			draw.Values = append(draw.Values, column[i])
		}
		if batch.Draws = append(batch.Draws, draw); len(batch.Draws)*len(draws.Names) >= valuesInBatch || i == total-1 {
			if err := stream.Send(batch); err != nil {
				return err
			}
			batch = &bdfv1.StreamDrawsResponse{}
		}
	}
	return nil
}
