package coordinator

import (
	"cmp"
	"context"
	"net"
	"os"
	"path/filepath"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// ServerOptions configures the Estimator service.
type ServerOptions struct {
	Options
	// Listen is the gRPC address, as HOST:PORT.
	Listen string
	// Monitor, if set, is the HTTP address for /metrics and /healthz.
	Monitor string
	// AuditLog, if set, is the file for the record of each call. Otherwise the records go to Logger.
	AuditLog string
	// DataDir, if set, holds tables that requests may name. No request can read outside it.
	DataDir string
	// MaxRuns are computed at once, and Queue more may wait. Zero means 4 and
	// 64, and a negative Queue means none.
	MaxRuns, Queue int
	// MaxUploads bounds the bytes of all uploads kept. Zero means 32 GiB.
	MaxUploads int64
	// MaxRunMemory bounds the bytes that one run may take in this process. Zero means 4 GiB.
	MaxRunMemory int64
	// Ready, if set, is called with the gRPC address once it is open.
	Ready func(net.Addr)
}

// Serve runs the bdf.v1.Estimator service until ctx ends. It continues the
// store's unfinished runs, and when it stops, leaves its own to be continued.
func Serve(ctx context.Context, options ServerOptions) error {
	c, err := newCoordinator(options.Options)
	if err != nil {
		return err
	}
	if options.MaxRuns < 0 || options.MaxUploads < 0 {
		return invalid.Errorf("--max-runs and --max-uploads cannot be negative")
	}
	if err := cmp.Or(c.security.Allow(options.Listen), c.store.Prepare()); err != nil {
		return err
	}
	c.maxRunMemory = cmp.Or(options.MaxRunMemory, 4<<30)
	ctx, stop := context.WithCancel(ctx)
	s := &service{
		coordinator: c, stopping: ctx,
		queue:   newQueue(cmp.Or(options.MaxRuns, 4), max(0, cmp.Or(options.Queue, 64))),
		uploads: &uploads{folder: filepath.Join(options.Store, "uploads"), limit: cmp.Or(options.MaxUploads, 32<<30)},
		runs:    map[string]*tracked{}, requests: map[string]string{},
		runsByState: prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: "bdf_runs", Help: "Runs in the store, by state."}, []string{"state"}),
	}
	defer s.working.Wait()
	defer stop()
	if options.DataDir != "" {
		s.dataDir, err = os.OpenRoot(options.DataDir)
		if err != nil {
			return invalid.Errorf("cannot use --data-dir: %w; give a folder", err)
		}
		defer func() { // the runs must end before their folder is closed
			stop()
			s.working.Wait()
			_ = s.dataDir.Close() // it was only read
		}()
	}
	if err := s.uploads.open(); err != nil {
		return err
	}
	s.working.Go(func() { s.uploads.expireUntil(ctx) })
	if err := s.recoverRuns(); err != nil {
		return err
	}
	return transport.Service{
		Security: c.security, Role: transport.Coordinator,
		Listen: options.Listen, Monitor: options.Monitor, Logger: c.Logger, Ready: options.Ready, AuditLog: options.AuditLog,
		Metrics:  append(c.pool.Metrics(), s.runsByState),
		Register: func(server *grpc.Server) { bdfv1.RegisterEstimatorServer(server, s) },
	}.Serve(ctx)
}
