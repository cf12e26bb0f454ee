package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/pool"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// statusCodes is in order: the first error that matches gives the code.
var statusCodes = []struct {
	err  error
	code codes.Code
}{
	{store.ErrNotFound, codes.NotFound},
	{errNoUpload, codes.NotFound},
	{store.ErrDamaged, codes.DataLoss},
	{store.ErrNewer, codes.FailedPrecondition},
	{store.ErrUnfinished, codes.FailedPrecondition},
	{store.ErrBusy, codes.Aborted},
	{store.ErrWrite, codes.ResourceExhausted},
	{errOverloaded, codes.ResourceExhausted},
	{errUploadLimit, codes.ResourceExhausted},
	{pool.ErrNoWorkers, codes.Unavailable},
	{errCancelled, codes.Canceled},
	{context.Canceled, codes.Canceled},
	{context.DeadlineExceeded, codes.DeadlineExceeded},
}

// status gives an error its gRPC code.
func (s *service) status(err error) error {
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	if s.stopping.Err() != nil {
		return status.Error(codes.Unavailable, "the coordinator is stopping; its runs continue when it starts again")
	}
	for _, c := range statusCodes {
		if errors.Is(err, c.err) {
			return status.Error(c.code, err.Error())
		}
	}
	if invalid.Is(err) {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	return status.Error(codes.Internal, err.Error())
}

func settingsFrom(m *bdfv1.Settings) Settings {
	if m == nil {
		return Settings{}
	}
	widen := func(n *int32) *int {
		if n == nil {
			return nil
		}
		return new(int(*n))
	}
	return Settings{Seed: m.Seed, Chains: widen(m.Chains), Warmup: widen(m.Warmup), Draws: widen(m.Draws), Method: m.GetMethod(), Sampler: m.GetSampler()}
}

// resultMessage goes by way of JSON, whose names the message shares. A field
// that the message lacks is then an error, and not a silent omission.
func resultMessage(r *Result) (*bdfv1.Result, error) {
	text, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	m := &bdfv1.Result{}
	err = protojson.Unmarshal(text, m)
	m.Json = string(text)
	return m, err
}

// entry describes a run, with the attempt if it is active.
func (s *service) entry(id string) (store.Entry, *attempt, error) {
	if a := s.attemptAt(id); a != nil {
		e := store.Entry{ID: id, Request: a.run.Request, Status: a.run.Status()}
		if e.State == store.Queued || e.State == store.Running {
			return e, a, nil
		}
		<-a.ended // it is only closing its file
	}
	e, err := s.store.Describe(id)
	return e, nil, err
}

func (s *service) describe(id string, withResult bool) (*bdfv1.Run, error) {
	e, a, err := s.entry(id)
	if err != nil {
		return nil, err
	}
	run := &bdfv1.Run{
		Id: id, State: bdfv1.RunState(bdfv1.RunState_value["RUN_STATE_"+strings.ToUpper(string(e.State))]),
		Error: strings.ToValidUTF8(e.Error, "�"), Analysis: e.File,
	}
	if !e.Created.IsZero() {
		run.CreateTime = timestamppb.New(e.Created)
	}
	if a != nil {
		run.Progress = a.progress.Load()
	}
	if e.State == store.Done && withResult {
		answer, err := store.With(s.store, id, (*store.Run).Result)
		if err != nil {
			return nil, err
		}
		run.Result, err = resultMessage(answer)
		if err != nil {
			return nil, err
		}
	}
	return run, nil
}
