package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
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
	// Register adds the service proper.
	Register func(*grpc.Server)
	// Ready, if set, is called with the gRPC address once it is open.
	Ready func(net.Addr)
}

// Serve runs until ctx ends. The handlers must end with it too.
func (s Service) Serve(ctx context.Context) error {
	server, err := s.NewServer(s.Role, grpc.WaitForHandlers(true),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (response any, err error) {
			err = s.audited(ctx, info.FullMethod, func(ctx context.Context) (err error) {
				defer s.recoverPanic(&err)
				response, err = handle(ctx, request)
				return err
			})
			return response, err
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return s.audited(stream.Context(), info.FullMethod, func(ctx context.Context) (err error) {
				defer s.recoverPanic(&err)
				return handle(service, streamIn{stream, ctx})
			})
		}))
	if err != nil {
		return err
	}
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
		stop, err := s.monitor(failed)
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

// recoverPanic turns a handler's panic into an Internal error. It must be deferred.
func (s Service) recoverPanic(err *error) {
	if r := recover(); r != nil {
		s.Logger.Error("a call panicked", "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error, which is a bug in bdf; the server's log has the details")
	}
}

func (s Service) monitor(failed chan<- error) (stop func(), err error) {
	listener, err := s.Security.Listen(s.Monitor)
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(append(s.Metrics, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))...)
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	// Liveness probes use /livez, since no restart mends a certificate, which /healthz is for.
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
