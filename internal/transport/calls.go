package transport

import (
	"context"
	"log/slog"
	"path"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/audit"
)

// audited records each of the coordinator's calls.
func (s Service) audited(ctx context.Context, method string, handle func(context.Context) error) error {
	if s.Role != Coordinator {
		return handle(ctx)
	}
	ctx, call := audit.Begin(ctx)
	err := handle(ctx)
	attrs := []slog.Attr{slog.String("caller", CallerOf(ctx).Name), slog.String("call", path.Base(method)), slog.String("code", status.Code(err).String())}
	s.Logger.LogAttrs(ctx, slog.LevelInfo, "audit", append(attrs, call.Attrs()...)...)
	return err
}

type streamIn struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamIn) Context() context.Context { return s.ctx }
