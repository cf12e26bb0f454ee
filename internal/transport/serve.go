package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/audit"
	"github.com/bdfusion/bdf/internal/invalid"
)

// grace is how long calls in progress get to finish when a server stops.
const grace = 3 * time.Second

// Service is what a worker and a coordinator have in common.
type Service struct {
	Security
	Role Role
	// Listen is the gRPC address. Monitor, if set, is a plain HTTP one for
	// /metrics and /healthz, which hold no patient data.
	Listen, Monitor string
	Logger          *slog.Logger
	Metrics         []prometheus.Collector
	// AuditLog, if set, is the file for audit records, which otherwise go to Logger.
	AuditLog string
	// Register adds the service proper.
	Register func(*grpc.Server)
	// Ready, if set, is called with the gRPC address once it is open.
	Ready func(net.Addr)
}

// Serve runs until ctx ends. The handlers must end with it too.
func (s Service) Serve(ctx context.Context) error {
	if err := s.Check(s.Role); err != nil {
		return err
	}
	records, err := audit.Open(s.AuditLog, s.Logger)
	if err != nil {
		return err
	}
	folder := folderHealth{security: s.Security, role: s.Role}
	if s.Role == Coordinator {
		folder.revoked = revocationsIn(s.TLS)
	}
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	if s.TLS != "" {
		s.Metrics = slices.Concat(s.Metrics, folder.metrics(), []prometheus.Collector{records.Metric()})
		watching.Go(func() { folder.logUntil(ctx, s.Logger) })
	}

	server := s.newServer(auditor{records}, gate{folder.revoked})
	defer server.Stop()
	s.Register(server)
	healthServer := health.NewServer()
	for name := range server.GetServiceInfo() {
		healthServer.SetServingStatus(name, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	grpc_health_v1.RegisterHealthServer(server, healthServer)
	reflection.Register(server)

	failed := make(chan error, 2)
	if s.Monitor != "" {
		stop, err := s.monitor(folder.check, failed)
		if err != nil {
			return err
		}
		defer stop()
	}
	listener, err := s.Security.Listen(s.Listen)
	if err != nil {
		return err
	}
	go func() { failed <- server.Serve(listener) }()
	s.Logger.Info("listening", "address", listener.Addr().String(), "tls", s.TLS != "")
	if s.Ready != nil {
		s.Ready(listener.Addr())
	}

	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	s.Logger.Info("stopping")
	healthServer.Shutdown()
	defer time.AfterFunc(grace, server.Stop).Stop() // a health Watch never ends by itself
	server.GracefulStop()
	return nil
}

// newServer admits only the role's callers. A worker has one caller, so it audits only failed handshakes.
func (s Service) newServer(a auditor, g gate) *grpc.Server {
	options := []grpc.ServerOption{
		grpc.WaitForHandlers(true), grpc.MaxRecvMsgSize(MaxMessageBytes), grpc.MaxConcurrentStreams(256), grpc.ConnectionTimeout(pingAfter),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingAfter}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	}
	if s.TLS != "" {
		options = append(options, grpc.Creds(mutualTLS{security: s.Security, own: s.Role, peer: callingRole[s.Role], failed: a.handshakeFailed}))
	}
	if s.Role == Coordinator {
		options = append(options, grpc.StatsHandler(a), grpc.ChainUnaryInterceptor(a.unary, g.unary), grpc.ChainStreamInterceptor(a.stream, g.stream))
	}
	return grpc.NewServer(append(options, grpc.ChainUnaryInterceptor(s.protectUnary), grpc.ChainStreamInterceptor(s.protectStream))...)
}

func (s Service) protectUnary(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (_ any, err error) {
	defer s.recoverPanic(&err)
	return handle(ctx, request)
}

func (s Service) protectStream(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) (err error) {
	defer s.recoverPanic(&err)
	return handle(service, stream)
}

// recoverPanic turns a handler's panic into an Internal error. It must be deferred.
func (s Service) recoverPanic(err *error) {
	if r := recover(); r != nil {
		s.Logger.Error("a call panicked", "panic", invalid.PanicText(r), "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error, which is a bug in bdf; the server's log has the details")
	}
}

func (s Service) monitor(healthy func() error, failed chan<- error) (stop func(), err error) {
	listener, err := s.Security.Listen(s.Monitor)
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(append(s.Metrics, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))...)
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if err := healthy(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	// No restart mends what /healthz reports, so liveness has a path of its own.
	routes.HandleFunc("GET /livez", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	server := &http.Server{Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			failed <- err
		}
	}()
	s.Logger.Info("monitoring", "address", listener.Addr().String())
	return func() { _ = server.Close() }, nil
}
