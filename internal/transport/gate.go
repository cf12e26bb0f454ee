package transport

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/audit"
)

// recheckInterval is how soon a change to the TLS folder reaches open calls, and the log.
const recheckInterval = 500 * time.Millisecond

// gate admits a coordinator's calls. A handshake is not enough, since a
// connection can outlast its certificate, or the trust in it.
type gate struct{ revoked *revocationList }

// refusal has what the caller is told, and the reason for the audit log.
type refusal struct {
	status error
	reason string
}

func (r refusal) Error() string { return r.reason }

func (g gate) check(l link) error {
	list, err := g.revoked.read()
	if err != nil {
		return refusal{status.Error(codes.Unavailable, "the coordinator cannot read its revocation list, so it refuses every call; its log has the cause"), err.Error()}
	}
	code, err := codes.PermissionDenied, checkRevoked(list, l.certificate())
	if err == nil {
		code, err = codes.Unauthenticated, checkDates("the client's certificate", time.Now(), l.State.VerifiedChains[0]...)
	}
	if err == nil {
		return nil
	}
	// Hanging up frees a handler that waits on its stream, and lets the caller return with a new certificate.
	time.AfterFunc(grace, func() { _ = l.socket.Close() })
	return refusal{status.Error(code, err.Error()), err.Error()}
}

// admit runs handle, and ends its context if the caller comes to be refused.
func (g gate) admit(ctx context.Context, handle func(context.Context) error) error {
	l, protected := linkOf(ctx)
	if !protected {
		return handle(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	err := g.check(l)
	if err == nil {
		go g.recheck(ctx, l, cancel)
		err = handle(ctx)
	} else {
		cancel(err)
	}
	if r, refused := errors.AsType[refusal](context.Cause(ctx)); refused && err != nil {
		audit.Refused(ctx, r.reason)
		return r.status
	}
	return err
}

func (g gate) recheck(ctx context.Context, l link, cancel context.CancelCauseFunc) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(recheckInterval):
			if err := g.check(l); err != nil {
				cancel(err)
			}
		}
	}
}

func (g gate) unary(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (response any, err error) {
	err = g.admit(ctx, func(ctx context.Context) (err error) {
		response, err = handle(ctx, request)
		return err
	})
	return response, err
}

func (g gate) stream(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	return g.admit(stream.Context(), func(ctx context.Context) error {
		return handle(service, gatedStream{stream, ctx})
	})
}

// gatedStream passes no message once its context has ended, whether or not its handler looks.
type gatedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s gatedStream) Context() context.Context { return s.ctx }

func (s gatedStream) SendMsg(m any) error {
	if err := s.ctx.Err(); err != nil {
		return status.FromContextError(err).Err()
	}
	return s.ServerStream.SendMsg(m)
}

func (s gatedStream) RecvMsg(m any) error {
	err := s.ServerStream.RecvMsg(m)
	if ended := s.ctx.Err(); ended != nil {
		return status.FromContextError(ended).Err()
	}
	return err
}
