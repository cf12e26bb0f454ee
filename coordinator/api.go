package coordinator

import (
	"cmp"
	"context"
	"errors"
	"io"
	"path"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The Estimator's calls that take in files and start runs.

const (
	maxRequestIDBytes = 128
	maxFiles          = 1000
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
		clean := path.Clean(name)
		if _, repeated := request.Uploads[clean]; repeated {
			return nil, invalid.Errorf("two files are both %s; send one", invalid.Clip(clean))
		}
		request.Uploads[clean], err = s.receive(name, file)
		if err != nil {
			return nil, err
		}
	}
	files := requestFiles{uploads: s.uploads, sent: request.Uploads, dataDir: s.dataDir}
	for _, p := range a.Paths() {
		if _, err := files.Match(p.Value); err != nil {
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
		id := strings.TrimPrefix(source.UploadId, inlinePrefix) // so that no request can name another's inline file
		_, _, err := s.uploads.find(id)
		return id, err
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
	<-running.ended
	if running.err != nil {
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
		received += int64(len(part.GetData()))
		if err == nil && declared == nil {
			declared = part.TotalBytes
			if declared != nil && *declared > s.uploads.limit {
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
	} else if s.differsFromRun(id, request) {
		return nil, status.Errorf(codes.AlreadyExists, "that request_id started the run %s, with another analysis or other settings; use a new one", id)
	}
	run, err := s.describe(id, true)
	return &bdfv1.StartRunResponse{Run: run}, s.status(err)
}

// differsFromRun reports whether a run is known to have another analysis or other settings than request.
func (s *service) differsFromRun(id string, request store.Request) bool {
	e, _, err := s.entry(id)
	if err != nil || e.Analysis == "" {
		return false
	}
	return e.Analysis != request.Analysis || e.Settings != request.Settings
}
