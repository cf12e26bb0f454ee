package coordinator

import (
	"context"
	"encoding/json"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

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
	{errNotOwner, codes.PermissionDenied},
	{store.ErrDamaged, codes.DataLoss},
	{store.ErrNewer, codes.FailedPrecondition},
	{store.ErrUnfinished, codes.FailedPrecondition},
	{store.ErrBusy, codes.Aborted},
	{store.ErrWrite, codes.ResourceExhausted},
	{errOverloaded, codes.ResourceExhausted},
	{errUploadLimit, codes.ResourceExhausted},
	{pool.ErrTooLarge, codes.ResourceExhausted},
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
		return status.Error(codes.Unavailable, "the coordinator is stopping; call again once it has started")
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
