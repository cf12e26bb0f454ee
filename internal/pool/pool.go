// Package pool places a fit's shards on remote workers, and carries its rounds
// to them. Fits take turns for the workers' memory. When a worker is lost or slow
// its shards move, and callers see only a delay.
package pool

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// Options says which workers to use, and how.
type Options struct {
	// Workers lists addresses as HOST:PORT, or as dns:///NAME:PORT.
	Workers []string
	// Placement is "workers" to use them always, or else "auto" or empty.
	Placement string
	// Timeout is how long a worker may be silent, and Wait how long a fit waits
	// for enough workers to hold its shards. Zero means 10 and 30 seconds.
	Timeout, Wait time.Duration
	Security      transport.Security
	// Logger may be nil.
	Logger *slog.Logger
}

// Pool is a fit.Pool. Several fits may use it at once.
type Pool struct {
	Options
	metrics *metrics
	health  *health
	census  census
}

// New checks the options. It contacts no worker.
func New(o Options) (*Pool, error) {
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	o.Timeout = cmp.Or(o.Timeout, 10*time.Second)
	o.Wait = cmp.Or(o.Wait, 30*time.Second)
	switch {
	case !slices.Contains([]string{"", "auto", "workers"}, o.Placement):
		return nil, invalid.Errorf("--placement cannot be %q; use auto or workers", o.Placement)
	case o.Placement == "workers" && len(o.Workers) == 0:
		return nil, invalid.Errorf("--placement workers needs --workers; name some, or drop it")
	case o.Timeout < time.Second || o.Wait < 0:
		return nil, invalid.Errorf("--worker-timeout must be at least 1s, and --worker-wait cannot be negative")
	}
	for _, target := range o.Workers {
		address, _ := cutDNS(target)
		if err := o.Security.Allow(address); err != nil {
			return nil, err
		}
	}
	m := newMetrics()
	return &Pool{Options: o, metrics: m, health: newHealth(o.Logger, m)}, o.Security.Check(transport.Coordinator)
}

// Wants implements fit.Pool. Unless told otherwise, it leaves a table of one shard where it is.
func (p *Pool) Wants(shards fit.Shards) bool {
	if len(p.Workers) == 0 {
		return false
	}
	if p.Placement != "workers" && len(shards.Sizes) == 1 {
		p.Logger.Info("the table is so small that a gradient costs less than a round trip, so the workers are not used; --placement workers insists",
			"run", shards.Run, "patterns", shards.Patterns)
		return false
	}
	return true
}

// Place implements fit.Pool. It waits for as long as other runs have the memory that this one needs.
func (p *Pool) Place(ctx context.Context, shards fit.Shards) (inference.Workers, func(), error) {
	spec, err := json.Marshal(shards.Spec)
	if err != nil {
		return nil, nil, err
	}
	w := &workers{Pool: p, shards: shards, watch: p.health.newWatch()}
	w.lifetime, w.stop = context.WithCancel(ctx)
	w.dialer = p.startDialing(w.lifetime, &bdfv1.Open{
		Arithmetic: compute.Arithmetic, Job: spec, Run: shards.Run, Arrival: time.Now().UnixNano(),
	})
	w.dialer.awaitFirst()
	if err := w.settle(ctx); err != nil {
		w.close()
		return nil, nil, err
	}
	return w, w.close, nil
}

// Metrics lists what the pool measures.
func (p *Pool) Metrics() []prometheus.Collector {
	m := p.metrics
	return []prometheus.Collector{m.rounds, m.shards, m.workersLost, m.slow, m.slowdowns}
}
