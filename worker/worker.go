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
	"runtime"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/bdfusion/bdf/internal/compute"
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
	// OwnsProcess lets the worker raise GOMAXPROCS while it serves several runs,
	// so that short rounds need not queue behind long ones.
	OwnsProcess bool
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
	w := &worker{stopping: ctx, kernels: kernels, logger: cmp.Or(options.Logger, slog.New(slog.DiscardHandler))}
	w.memory.budget = max(0, options.Memory)
	if options.OwnsProcess {
		w.threads.cores = runtime.GOMAXPROCS(0)
	}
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
	logger   *slog.Logger
	memory   ledger
	threads  threads

	// holders counts the sessions that have shards.
	sessions, holders, shards atomic.Int64
	gradientTasks, queryTasks atomic.Int64
}

// Describe implements bdf.v1.Worker.
func (w *worker) Describe(context.Context, *bdfv1.DescribeRequest) (*bdfv1.DescribeResponse, error) {
	return &bdfv1.DescribeResponse{Arithmetic: compute.Arithmetic, Budget: w.memory.budget}, nil
}

func (w *worker) metrics() []prometheus.Collector {
	asFloat := func(read func() int64) func() float64 { return func() float64 { return float64(read()) } }
	gauge := func(name, help string, read func() int64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, asFloat(read))
	}
	tasks := func(kind string, read func() int64) prometheus.Collector {
		options := prometheus.CounterOpts{Name: "bdf_worker_tasks_total", Help: "Tasks begun.", ConstLabels: prometheus.Labels{"kind": kind}}
		return prometheus.NewCounterFunc(options, asFloat(read))
	}
	return []prometheus.Collector{
		gauge("bdf_worker_sessions", "Runs being served.", w.sessions.Load),
		gauge("bdf_worker_shards", "Shards held.", w.shards.Load),
		gauge("bdf_worker_shard_bytes", "Bytes of shards held.", w.memory.heldBytes),
		gauge("bdf_worker_wanted_bytes", "Bytes for which runs wait their turn.", w.memory.wantedBytes),
		tasks("gradient", w.gradientTasks.Load), tasks("effects", w.queryTasks.Load),
	}
}
