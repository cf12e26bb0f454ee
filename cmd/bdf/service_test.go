//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	grpccodes "google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// Helpers for the tests of a coordinator that several callers share.

const (
	stateQueued      = bdfv1.RunState_RUN_STATE_QUEUED
	stateRunning     = bdfv1.RunState_RUN_STATE_RUNNING
	stateDone        = bdfv1.RunState_RUN_STATE_DONE
	stateInterrupted = bdfv1.RunState_RUN_STATE_INTERRUPTED
	stateCancelled   = bdfv1.RunState_RUN_STATE_CANCELLED
	stateFailed      = bdfv1.RunState_RUN_STATE_FAILED

	// theAdministrator is the caller that sharedService.as makes an administrator.
	theAdministrator = "operations"
)

// sharedService is a coordinator with mutual TLS, which can be restarted on its store and address.
type sharedService struct {
	server
	t          *testing.T
	tls, store string
	flags      []string
}

// newSharedService does not start it.
func newSharedService(t *testing.T) *sharedService {
	t.Helper()
	s := &sharedService{t: t, tls: t.TempDir(), store: t.TempDir()}
	bdf(t, "certs", s.tls).ok(t)
	return s
}

func (s *sharedService) start(flags ...string) *sharedService {
	s.t.Helper()
	s.flags = append([]string{"--store", s.store, "--tls", filepath.Join(s.tls, "coordinator")}, flags...)
	s.server = serve(s.t, nil, "coordinator", s.flags...)
	return s
}

func (s *sharedService) stop(signal syscall.Signal) {
	s.t.Helper()
	s.signal(s.t, signal)
	o := s.wait()
	if signal == syscall.SIGTERM {
		o.ok(s.t)
	}
}

func (s *sharedService) startAgain(flags ...string) {
	s.t.Helper()
	s.server = serve(s.t, nil, "coordinator", append(append(flags, s.flags...), "--listen", s.address)...)
}

func (s *sharedService) restart(signal syscall.Signal) {
	s.t.Helper()
	s.stop(signal)
	s.startAgain()
}

func (s *sharedService) worker(flags ...string) server {
	s.t.Helper()
	return serve(s.t, nil, "worker", append(flags, "--tls", filepath.Join(s.tls, "worker"))...)
}

func (s *sharedService) uploadFiles() []string {
	files, _ := filepath.Glob(filepath.Join(s.store, "uploads", "*"))
	return files
}

// team is one caller of a sharedService.
type team struct {
	bdfv1.EstimatorClient
	t *testing.T
	// flags have a command call as this caller.
	flags []string
}

func (s *sharedService) as(name string) team {
	s.t.Helper()
	folder := filepath.Join(s.tls, "clients", name)
	switch name {
	case transport.SharedCaller:
		folder = filepath.Join(s.tls, "client")
	case theAdministrator:
		bdf(s.t, "certs", s.tls, "--client", name, "--admin").ok(s.t)
	default:
		bdf(s.t, "certs", s.tls, "--client", name).ok(s.t)
	}
	connection, err := transport.Security{TLS: folder}.Dial(s.address, transport.Coordinator, quickReconnect)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { _ = connection.Close() })
	return team{EstimatorClient: bdfv1.NewEstimatorClient(connection), t: s.t, flags: []string{"--server", s.address, "--tls", folder}}
}

var quickReconnect = grpc.WithConnectParams(grpc.ConnectParams{
	Backoff: backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1, MaxDelay: 20 * time.Millisecond}, MinConnectTimeout: patience,
})

func (c team) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c team) bdf(args ...string) outcome {
	c.t.Helper()
	return bdf(c.t, append(args, c.flags...)...)
}

func (c team) start(m *bdfv1.Analysis) string {
	c.t.Helper()
	id, err := c.startAs("", m)
	c.check(err)
	return id
}

func (c team) startAs(requestID string, m *bdfv1.Analysis) (string, error) {
	response, err := c.StartRun(c.t.Context(), &bdfv1.StartRunRequest{Analysis: m, RequestId: requestID})
	return response.GetRun().GetId(), err
}

func (c team) estimate(m *bdfv1.Analysis) result.Result {
	c.t.Helper()
	response, err := c.Estimate(c.t.Context(), &bdfv1.EstimateRequest{Analysis: m})
	c.check(err)
	return decode[result.Result](c.t, response.GetResult().GetJson())
}

// get waits through a restart.
func (c team) get(id string) *bdfv1.Run {
	c.t.Helper()
	var response *bdfv1.GetRunResponse
	var err error
	eventually(c.t, "the coordinator answers", func() bool {
		response, err = c.GetRun(c.t.Context(), &bdfv1.GetRunRequest{Id: id})
		return status.Code(err) != grpccodes.Unavailable
	})
	c.check(err)
	return response.GetRun()
}

func (c team) until(id, what string, holds func(*bdfv1.Run) bool) (run *bdfv1.Run) {
	c.t.Helper()
	eventually(c.t, "the run "+what, func() bool {
		time.Sleep(10 * time.Millisecond)
		run = c.get(id)
		return holds(run)
	})
	return run
}

func (c team) await(id string, state bdfv1.RunState) *bdfv1.Run {
	c.t.Helper()
	return c.until(id, "is "+state.String(), func(run *bdfv1.Run) bool {
		ended := run.GetState() == stateFailed || run.GetState() == stateDone
		if ended && run.GetState() != state {
			c.t.Fatalf("the run is %v (%s), and will never be %v", run.GetState(), run.GetError(), state)
		}
		return run.GetState() == state
	})
}

// awaitRounds returns once a run has loaded its tables and is computing.
func (c team) awaitRounds(id string) {
	c.t.Helper()
	c.until(id, "computes", func(run *bdfv1.Run) bool {
		return run.GetWaiting() == "" && run.GetProgress() != nil && run.GetProgress().GetPhase() != "load"
	})
}

func (c team) result(id string) result.Result {
	c.t.Helper()
	return decode[result.Result](c.t, c.await(id, stateDone).GetResult().GetJson())
}

func (c team) upload(path string) *bdfv1.File {
	c.t.Helper()
	stream, err := c.Upload(c.t.Context())
	c.check(err)
	c.check(stream.Send(&bdfv1.UploadRequest{Data: []byte(read(c.t, path))}))
	response, err := stream.CloseAndRecv()
	c.check(err)
	return &bdfv1.File{Source: &bdfv1.File_UploadId{UploadId: response.GetUploadId()}}
}

// listed returns the ids that `bdf runs --server` shows.
func (c team) listed() (ids []string) {
	c.t.Helper()
	for _, run := range decode[[]struct{ Run string }](c.t, c.bdf("runs", "--json").ok(c.t)) {
		ids = append(ids, run.Run)
	}
	return ids
}

// smallFlags are the settings of smallRequest.
var smallFlags = []string{"--chains", "2", "--warmup", "10", "--draws", "20"}

func smallAnalysis(t *testing.T) string {
	t.Helper()
	return simulated(t, "paper", "--rows", "1000", "--external-rows", "500")
}

func besideAnalysis(analysis, name string) string { return filepath.Join(filepath.Dir(analysis), name) }

func fileHolding(content string) *bdfv1.File {
	return &bdfv1.File{Source: &bdfv1.File_Content{Content: []byte(content)}}
}

// requestFor puts a simulated analysis and its tables in one message.
func requestFor(t *testing.T, analysis string, draws int32) *bdfv1.Analysis {
	t.Helper()
	m := &bdfv1.Analysis{
		Text: read(t, analysis), Files: map[string]*bdfv1.File{},
		Settings: &bdfv1.Settings{Chains: new(int32(2)), Warmup: new(int32(10)), Draws: &draws},
	}
	for _, name := range []string{"main.csv", "external.csv"} {
		m.Files[name] = fileHolding(read(t, besideAnalysis(analysis, name)))
	}
	return m
}

// endlessRequest takes far longer than any test waits, and stores no draws meanwhile.
func endlessRequest(t *testing.T, analysis string) *bdfv1.Analysis {
	t.Helper()
	m := smallRequest(t, analysis)
	m.Settings.Chains, m.Settings.Warmup = new(int32(32)), new(int32(1_000_000))
	return m
}

func smallRequest(t *testing.T, analysis string) *bdfv1.Analysis {
	t.Helper()
	return requestFor(t, analysis, 20)
}

func wantStatus(t *testing.T, what string, err error, code grpccodes.Code, words string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), words) {
		t.Errorf("%s: got %v, want %v with %q", what, err, code, words)
	}
}

func backdate(t *testing.T, age time.Duration, paths ...string) {
	t.Helper()
	then := time.Now().Add(-age)
	for _, path := range paths {
		if err := os.Chtimes(path, then, then); err != nil {
			t.Fatal(err)
		}
	}
}
