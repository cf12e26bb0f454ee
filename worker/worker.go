// Package worker serves bdf.v1.Worker: it holds shards for coordinators, and
// answers their gradient and g-formula requests with every core.
//
// A worker keeps nothing that cannot be sent again, so it may be stopped at any time.
package worker

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/bdfusion/bdf/internal/transport"
	"github.com/bdfusion/bdf/internal/vec"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// Options configures a worker.
type Options struct {
	// Listen is the gRPC address, as HOST:PORT.
	Listen string
	// Monitor, if set, is the HTTP address for /metrics and /healthz.
	Monitor string
	// TLS is a folder with tls.crt, tls.key and ca.crt. Without it, only
	// loopback addresses are allowed, unless Insecure is set.
	TLS      string
	Insecure bool
	// Memory bounds the bytes of all shards held. Zero means no bound.
	Memory int64
	// Logger may be nil.
	Logger *slog.Logger
	// Ready, if set, is called with the gRPC address once it is open.
	Ready func(net.Addr)
}

// Serve runs a worker until ctx ends.
func Serve(ctx context.Context, options Options) error {
	kernels, err := vec.Selected()
	if err != nil {
		return err
	}
	w := &worker{stopping: ctx, kernels: kernels, budget: options.Memory, logger: cmp.Or(options.Logger, slog.New(slog.DiscardHandler))}
	w.logger.Info("worker starting", "kernel", kernels.Name, "memory", options.Memory)
	return transport.Service{
		Security: transport.Security{TLS: options.TLS, Insecure: options.Insecure}, Role: transport.Worker,
		Listen: options.Listen, Monitor: options.Monitor, Logger: w.logger, Ready: options.Ready, Metrics: w.metrics(),
		Register: func(s *grpc.Server) { bdfv1.RegisterWorkerServer(s, w) },
	}.Serve(ctx)
}

type worker struct {
	bdfv1.UnimplementedWorkerServer
	stopping context.Context
	kernels  *vec.Kernels
	budget   int64
	logger   *slog.Logger

	sessions, shards, bytes   atomic.Int64
	gradientTasks, queryTasks atomic.Int64
}

// reserve claims memory for a shard, if the budget has room.
func (w *worker) reserve(bytes int64) bool {
	for {
		held := w.bytes.Load()
		if w.budget > 0 && held+bytes > w.budget {
			return false
		}
		if w.bytes.CompareAndSwap(held, held+bytes) {
			return true
		}
	}
}

func (w *worker) metrics() []prometheus.Collector {
	read := func(n *atomic.Int64) func() float64 { return func() float64 { return float64(n.Load()) } }
	gauge := func(name, help string, n *atomic.Int64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read(n))
	}
	tasks := func(kind string, n *atomic.Int64) prometheus.Collector {
		options := prometheus.CounterOpts{Name: "bdf_worker_tasks_total", Help: "Tasks begun.", ConstLabels: prometheus.Labels{"kind": kind}}
		return prometheus.NewCounterFunc(options, read(n))
	}
	return []prometheus.Collector{
		gauge("bdf_worker_sessions", "Runs being served.", &w.sessions),
		gauge("bdf_worker_shards", "Shards held.", &w.shards),
		gauge("bdf_worker_shard_bytes", "Bytes of shards held.", &w.bytes),
		tasks("gradient", &w.gradientTasks), tasks("effects", &w.queryTasks),
	}
}
