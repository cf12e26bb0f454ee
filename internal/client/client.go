// Package client has a coordinator do what the command line would do itself.
package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	uploadPartBytes = 1 << 20
	maxResultBytes  = 256 << 20
	// A coordinator that goes away in mid-run is waited for this long, and tried this often.
	restartPatience = 5 * time.Minute
	retryInterval   = 250 * time.Millisecond
	// Tidying up after an interrupt gets this long.
	tidyPatience = 10 * time.Second
)

// Client is a connection to a coordinator.
type Client struct {
	address    string
	hasTLS     bool
	connection *grpc.ClientConn
	api        bdfv1.EstimatorClient
	logger     *slog.Logger
	progress   func(phase string, done, total int64)
}

// Dial uses the options' security, logger and progress.
func Dial(address string, o coordinator.Options) (*Client, error) {
	reconnect := grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: retryInterval, Multiplier: 1.5, MaxDelay: 2 * time.Second},
		MinConnectTimeout: 10 * time.Second,
	}
	security := transport.Security{TLS: o.TLS, Insecure: o.Insecure}
	connection, err := security.Dial(address, transport.Coordinator,
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResultBytes)), grpc.WithConnectParams(reconnect))
	if err != nil {
		return nil, err
	}
	if o.Progress == nil {
		o.Progress = func(string, int64, int64) {}
	}
	return &Client{
		address:    address,
		hasTLS:     o.TLS != "",
		connection: connection,
		api:        bdfv1.NewEstimatorClient(connection),
		logger:     cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		progress:   o.Progress,
	}, nil
}

// Close ends the connection.
func (c *Client) Close() error { return c.connection.Close() }

// explain turns a gRPC status into the command line's error, marking as bad input the codes that mean it.
func (c *Client) explain(err error) error {
	s, isStatus := status.FromError(err)
	if err == nil || !isStatus {
		return err
	}
	switch s.Code() {
	case codes.InvalidArgument, codes.NotFound, codes.FailedPrecondition, codes.DataLoss:
		return invalid.Errorf("%s", s.Message())
	}
	if !c.hasTLS && strings.Contains(s.Message(), "server preface") { // it hung up without a word
		return fmt.Errorf("coordinator %s: %s; if it uses TLS, give --tls FOLDER", c.address, s.Message())
	}
	return fmt.Errorf("coordinator %s: %s", c.address, s.Message())
}

func message(a *analysis.Analysis, s coordinator.Settings) *bdfv1.Analysis {
	narrow := func(n *int) *int32 {
		if n == nil {
			return nil
		}
		return new(int32(max(-1, min(*n, 1<<30)))) // still out of range, if it was
	}
	settings := &bdfv1.Settings{Seed: s.Seed, Chains: narrow(s.Chains), Warmup: narrow(s.Warmup), Draws: narrow(s.Draws), Method: s.Method, Sampler: s.Sampler}
	return &bdfv1.Analysis{Name: a.File, Text: a.Text, Settings: settings}
}

func decode(m *bdfv1.Result) (*result.Result, error) {
	r := &result.Result{}
	return r, json.Unmarshal([]byte(m.GetJson()), r)
}

// Fit uploads the files that are here, and leaves any others to the coordinator's
// data folder. If ctx ends, it cancels the run.
func (c *Client) Fit(ctx context.Context, analysisFile string, settings coordinator.Settings) (*result.Result, error) {
	a, err := analysisfile.Read(analysisFile)
	if err != nil {
		return nil, err
	}
	if err := a.CheckEffects(); err != nil {
		return nil, err
	}
	m := message(a, settings)
	m.Files = map[string]*bdfv1.File{}
	resumable := false
	defer func() {
		if !resumable { // a resumed run may have yet to load its uploads
			c.deleteUploads(ctx, m.GetFiles())
		}
	}()
	if err := c.uploadAll(ctx, a, m.GetFiles()); err != nil {
		return nil, c.explain(err)
	}
	// A request id would only have the coordinator read the tables once more, since this call is not repeated.
	started, err := c.api.StartRun(ctx, &bdfv1.StartRunRequest{Analysis: m})
	if err != nil {
		return nil, c.explain(err)
	}
	answer, err := c.await(ctx, started.GetRun().GetId())
	resumable = err != nil && !invalid.Is(err)
	return answer, err
}

// deleteUploads works even if ctx has ended.
func (c *Client) deleteUploads(ctx context.Context, files map[string]*bdfv1.File) {
	tidy, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyPatience)
	defer cancel()
	for _, file := range files {
		_, _ = c.api.DeleteUpload(tidy, &bdfv1.DeleteUploadRequest{UploadId: file.GetUploadId()}) // if this fails, the upload expires
	}
}

func (c *Client) uploadAll(ctx context.Context, a *analysis.Analysis, files map[string]*bdfv1.File) error {
	folder := filepath.Dir(a.File)
	for _, p := range a.Paths() {
		paths, _ := dataset.In(folder).Match(p.Value) // the coordinator reports a bad pattern
		for _, path := range withCompanions(paths) {
			name := path
			if relative, err := filepath.Rel(folder, path); err == nil && !filepath.IsAbs(p.Value) {
				name = relative
			}
			if name = filepath.ToSlash(name); files[name] != nil {
				continue
			}
			if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
				c.logger.Info("the file is not here, so the coordinator will look in its --data-dir", "file", name)
				continue
			}
			id, err := c.upload(ctx, path)
			if err != nil {
				return err
			}
			files[name] = &bdfv1.File{Source: &bdfv1.File_UploadId{UploadId: id}}
		}
	}
	return nil
}

// withCompanions adds the files that are read along with those named, where they exist.
func withCompanions(paths []string) []string {
	for _, path := range paths {
		for _, companion := range table.Companions(path) {
			if _, err := os.Stat(companion); err == nil {
				paths = append(paths, companion)
			}
		}
	}
	return paths
}

func (c *Client) upload(ctx context.Context, path string) (string, error) {
	unreadable := func(err error) error {
		return invalid.Place{File: path}.Errorf("%s; check the path", invalid.Reason(err))
	}
	file, err := os.Open(path)
	if err != nil {
		return "", unreadable(err)
	}
	defer func() { _ = file.Close() }() // it was only read
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.api.Upload(ctx)
	if err != nil {
		return "", err
	}
	part := &bdfv1.UploadRequest{}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		part.TotalBytes = new(info.Size())
	}
	var sent int64
	total := part.GetTotalBytes()
	for {
		data := make([]byte, uploadPartBytes)
		n, err := file.Read(data)
		if err != nil && !errors.Is(err, io.EOF) {
			return "", unreadable(err)
		}
		atEOF := err != nil
		part.Data = data[:n]
		if err := stream.Send(part); err != nil || atEOF { // CloseAndRecv reports why a Send failed
			break
		}
		sent += int64(n)
		c.progress("upload", sent, total)
		part = &bdfv1.UploadRequest{} // only the first declares the total
	}
	response, err := stream.CloseAndRecv()
	return response.GetUploadId(), err
}

// Resume continues a run on the coordinator, and waits for its result.
func (c *Client) Resume(ctx context.Context, id string) (*result.Result, error) {
	if _, err := c.api.ResumeRun(ctx, &bdfv1.ResumeRunRequest{Id: id}); err != nil {
		return nil, c.explain(err)
	}
	return c.await(ctx, id)
}

// follow is watch, retried through restarts of the coordinator.
func (c *Client) follow(ctx context.Context, id string) (*bdfv1.Run, error) {
	var run *bdfv1.Run
	deadline := time.Now().Add(restartPatience)
	for {
		latest, err := c.watch(ctx, id)
		if latest != nil {
			run = latest
			deadline = time.Now().Add(restartPatience)
		}
		if status.Code(err) != codes.Unavailable || ctx.Err() != nil || time.Now().After(deadline) {
			return run, err
		}
		time.Sleep(retryInterval)
	}
}

// await returns a run's result once it ends. If ctx ends first, it cancels the run.
func (c *Client) await(ctx context.Context, id string) (*result.Result, error) {
	run, err := c.follow(ctx, id)
	switch {
	case run.GetState() == bdfv1.RunState_RUN_STATE_DONE:
		return decode(run.GetResult())
	case run.GetGivenUp():
		err = errors.New(run.GetError())
	case run.GetState() == bdfv1.RunState_RUN_STATE_FAILED || run.GetState() == bdfv1.RunState_RUN_STATE_UNREADABLE:
		return nil, invalid.Errorf("%s", run.GetError())
	case ctx.Err() != nil:
		tidy, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyPatience)
		defer cancel()
		if _, err = c.api.CancelRun(tidy, &bdfv1.CancelRunRequest{Id: id}); err == nil {
			err = errors.New("the run was cancelled")
		}
	case errors.Is(err, io.EOF) && run.GetWaiting() != "":
		return nil, fmt.Errorf("%s\nThe coordinator continues the run when the workers return. To wait for it: bdf resume %s --server %s", run.GetError(), id, c.address)
	case errors.Is(err, io.EOF):
		err = errors.New(run.GetError())
	}
	return nil, fmt.Errorf("%w\nThe work so far is saved. To continue: bdf resume %s --server %s", c.explain(err), id, c.address)
}

// watch returns the last that it heard of a run, and io.EOF if that is the end.
func (c *Client) watch(ctx context.Context, id string) (run *bdfv1.Run, _ error) {
	stream, err := c.api.WatchRun(ctx, &bdfv1.WatchRunRequest{Id: id})
	if err != nil {
		return nil, err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return run, err
		}
		if reason := response.GetRun().GetWaiting(); reason != "" && reason != run.GetWaiting() {
			c.logger.Info("the run is waiting", "run", id, "reason", reason)
		}
		run = response.GetRun()
		progress := run.GetProgress()
		if run.GetWaiting() != "" {
			progress = nil
		}
		c.progress(cmp.Or(progress.GetPhase(), "queued"), progress.GetDone(), progress.GetTotal())
	}
}

// Effects has new effects computed from a run's draws.
func (c *Client) Effects(ctx context.Context, id, analysisFile string, settings coordinator.Settings) (*result.Result, error) {
	a, err := analysisfile.Read(analysisFile)
	if err != nil {
		return nil, err
	}
	response, err := c.api.EvaluateEffects(ctx, &bdfv1.EvaluateEffectsRequest{Id: id, Analysis: message(a, settings), IncludeDraws: true})
	if err != nil {
		return nil, c.explain(err)
	}
	answer, err := decode(response.GetResult())
	if err != nil {
		return nil, err
	}
	perEffect := answer.Diagnostics.Chains * answer.Diagnostics.Draws
	answer.EffectDraws = slices.AppendSeq([][]float64{}, slices.Chunk(response.GetEffectDraws(), max(1, perEffect)))
	return answer, nil
}

// Result fetches a finished run's result.
func (c *Client) Result(ctx context.Context, id string) (*result.Result, error) {
	response, err := c.api.GetRun(ctx, &bdfv1.GetRunRequest{Id: id})
	if err != nil {
		return nil, c.explain(err)
	}
	if run := response.GetRun(); run.GetResult() == nil && run.GetState() == bdfv1.RunState_RUN_STATE_DONE {
		return nil, invalid.Errorf("the run %s belongs to %s, and only its owner may see the result", id, run.GetOwner())
	}
	if response.GetRun().GetResult() == nil {
		return nil, invalid.Errorf("the run %s has not finished; finish it with `bdf resume %[1]s --server %s`", id, c.address)
	}
	return decode(response.GetRun().GetResult())
}

// Draws fetches a finished run's draws.
func (c *Client) Draws(ctx context.Context, id string) (*result.Draws, error) {
	draws := &result.Draws{}
	stream, err := c.api.StreamDraws(ctx, &bdfv1.StreamDrawsRequest{Id: id})
	if err != nil {
		return nil, c.explain(err)
	}
	for {
		batch, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return draws, nil
		}
		if err != nil {
			return nil, c.explain(err)
		}
		if draws.Names == nil {
			draws.Names = batch.GetNames()
			draws.Columns = make([][]float64, len(batch.GetNames()))
		}
		for _, draw := range batch.GetDraws() {
			draws.Chains = int(draw.GetChain())
			if len(draw.GetValues()) != len(draws.Names) {
				return nil, fmt.Errorf("coordinator %s: a draw has the wrong length", c.address)
			}
			for i, x := range draw.GetValues() {
				draws.Columns[i] = append(draws.Columns[i], x)
			}
		}
	}

}
