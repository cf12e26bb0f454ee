package transport

import (
	"context"
	"crypto/x509"
	"net"
	"path"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/audit"
)

// auditor gives the audit log its records. As an interceptor it records a call before
// the caller has its status. As a stats.Handler it records those that gRPC refused
// before any interceptor, such as one that is too large.
type auditor struct{ log *audit.Log }

func (a auditor) TagRPC(ctx context.Context, info *stats.RPCTagInfo) context.Context {
	caller := CallerOf(ctx)
	who := audit.Party{Caller: caller.Name, Administrator: caller.Administrator}
	if p, ok := peer.FromContext(ctx); ok {
		who.Address = p.Addr.String()
	}
	if l, ok := linkOf(ctx); ok {
		who.Serial = serialOf(l.certificate())
	}
	routine := strings.HasPrefix(info.FullMethodName, "/grpc.") // health and reflection
	return audit.Begin(ctx, who, path.Base(info.FullMethodName), routine)
}

func (a auditor) HandleRPC(ctx context.Context, event stats.RPCStats) {
	switch event := event.(type) {
	case *stats.InPayload:
		noteIDs(ctx, event.Payload)
	case *stats.End:
		a.end(ctx, event.Error)
	}
}

func (auditor) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (auditor) HandleConn(context.Context, stats.ConnStats)                       {}

// noteIDs notes what a request names, in case it is refused before its handler does.
func noteIDs(ctx context.Context, request any) {
	switch r := request.(type) {
	case interface{ GetId() string }:
		audit.Run(ctx, r.GetId())
	case interface{ GetUploadId() string }:
		audit.Upload(ctx, r.GetUploadId())
	}
}

func (a auditor) end(ctx context.Context, err error) {
	s, isStatus := status.FromError(err)
	if !isStatus {
		s = status.FromContextError(err)
	}
	a.log.End(ctx, s.Code())
}

func (a auditor) unary(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	response, err := handle(ctx, request)
	a.end(ctx, err)
	return response, err
}

func (a auditor) stream(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	err := handle(service, stream)
	a.end(stream.Context(), err)
	return err
}

func (a auditor) handshakeFailed(from net.Addr, shown *x509.Certificate, err error) {
	who := audit.Party{Address: from.String()}
	if shown != nil {
		who.Serial = serialOf(shown)
		if checkRole(shown, Client) == nil {
			caller, _ := callerIn(shown)
			who.Claimed = caller.Name
		}
	}
	a.log.Handshake(who, err.Error())
}
