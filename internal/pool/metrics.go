package pool

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/bdfusion/bdf/internal/compute"
)

type metrics struct {
	rounds      *prometheus.HistogramVec
	shards      *prometheus.GaugeVec
	workersLost prometheus.Counter
	slow        *prometheus.GaugeVec
	slowdowns   prometheus.Counter

	mutex sync.Mutex
	held  map[string]int // shards, by worker
}

func newMetrics() *metrics {
	return &metrics{
		rounds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "bdf_round_seconds", Help: "Rounds on remote workers, and their latency.", Buckets: prometheus.ExponentialBuckets(1e-4, 4, 11),
		}, []string{"kind"}),
		shards:      prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: "bdf_shards", Help: "Shards placed on each worker."}, []string{"worker"}),
		workersLost: prometheus.NewCounter(prometheus.CounterOpts{Name: "bdf_workers_lost_total", Help: "Times that a run lost a worker."}),
		slow:        prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: "bdf_slow_workers", Help: "1 for each worker that is slow."}, []string{"worker"}),
		slowdowns:   prometheus.NewCounter(prometheus.CounterOpts{Name: "bdf_slowdowns_total", Help: "Times that a worker was found slow."}),
		held:        map[string]int{},
	}
}

func (m *metrics) observeRound(task *compute.Task, start time.Time) {
	kind := "gradient"
	if task.Query != "" {
		kind = "effects"
	}
	m.rounds.WithLabelValues(kind).Observe(time.Since(start).Seconds())
}

// addShards drops the series of a worker that holds none, since pods come and go.
func (m *metrics) addShards(worker string, change int) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.held[worker] += change
	if m.held[worker] > 0 {
		m.shards.WithLabelValues(worker).Set(float64(m.held[worker]))
		return
	}
	delete(m.held, worker)
	m.shards.DeleteLabelValues(worker)
}
