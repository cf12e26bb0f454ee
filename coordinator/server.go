package coordinator

import (
	"cmp"
	"context"
	"net"
	"path/filepath"
	"time"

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
	// Every caller can read all that is in it, so it must not hold the store, the TLS folder or the audit log.
	DataDir string
	// MaxRuns are computed at once, and Queue more may wait. Zero means 4 and
	// 64, and a negative Queue means none. While long runs hold the slots, up to
	// MaxRuns more are computed for a few seconds each, in case they are small.
	MaxRuns, Queue int
	// MaxUploads bounds the bytes of all uploads kept. Zero means 32 GiB.
	MaxUploads int64
	// MaxRunMemory bounds the bytes that one run may take in this process. Zero means 4 GiB.
	MaxRunMemory int64
	// Retention, if set, is how long a run is kept once it is done, has failed or was cancelled.
	Retention time.Duration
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
	if options.MaxRuns < 0 || options.MaxUploads < 0 || options.Retention < 0 {
		return invalid.Errorf("--max-runs, --max-uploads and --retention cannot be negative")
	}
	if err := cmp.Or(c.security.Allow(options.Listen), c.store.Prepare()); err != nil {
		return err
	}
	c.maxRunMemory = cmp.Or(options.MaxRunMemory, 4<<30)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	s, err := newService(ctx, c, options)
	if err != nil {
		return err
	}
	defer s.close()
	defer stop() // before close, which waits for it
	if err := s.recoverRuns(); err != nil {
		return err
	}
	s.startHousekeeping()
	return transport.Service{
		Security: c.security, Role: transport.Coordinator,
		Listen: options.Listen, Monitor: options.Monitor, Logger: c.Logger, Ready: options.Ready, AuditLog: options.AuditLog,
		Metrics:  append(c.pool.Metrics(), s.runsByState()),
		Register: func(server *grpc.Server) { bdfv1.RegisterEstimatorServer(server, s) },
	}.Serve(ctx)
}

func newService(stopping context.Context, c *coordinator, o ServerOptions) (_ *service, err error) {
	s := &service{
		coordinator: c, stopping: stopping, retention: o.Retention, recovered: make(chan struct{}),
		queue:    newQueue(cmp.Or(o.MaxRuns, 4), max(0, cmp.Or(o.Queue, 64))),
		uploads:  &uploads{folder: filepath.Join(o.Store, uploadsFolder), limit: cmp.Or(o.MaxUploads, 32<<30), pins: map[string]int{}},
		attempts: map[string]*attempt{}, stranded: map[string]context.CancelFunc{},
	}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if o.DataDir != "" {
		s.dataDir, err = openDataDir(o)
		if err != nil {
			return nil, err
		}
	}
	// The index's lock shows that no other coordinator is receiving the uploads that open would clear away.
	s.index, err = c.store.OpenIndex()
	if err != nil {
		return nil, err
	}
	s.index.OnRemove = s.removeUploadsOf
	return s, s.uploads.open()
}

// close waits for the runs, which end when the service is stopping, and then releases what they used.
func (s *service) close() {
	s.working.Wait()
	if s.index != nil {
		_ = s.index.Close() // all that it holds is committed
	}
	if s.dataDir != nil {
		_ = s.dataDir.Close() // it was only read
	}
}
