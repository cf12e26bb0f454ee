package coordinator

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/bdfusion/bdf/internal/store"
)

var states = []store.State{store.Queued, store.Running, store.Done, store.Interrupted, store.Cancelled, store.Failed, store.Unreadable}

// runsByState counts the store's runs, for Prometheus.
func (s *service) runsByState() prometheus.Collector {
	description := prometheus.NewDesc("bdf_runs", "Runs in the store, by state.", []string{"state"}, nil)
	return prometheus.CollectorFunc(func(metrics chan<- prometheus.Metric) {
		counts, err := s.index.Counts()
		if err != nil {
			metrics <- prometheus.NewInvalidMetric(description, err)
			return
		}
		running := min(s.running(), counts[store.Queued]) // the index does not tell the two apart
		counts[store.Queued] -= running
		counts[store.Running] += running
		for _, state := range states {
			metrics <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, float64(counts[state]), string(state))
		}
	})
}

func (s *service) running() (count int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, a := range s.attempts {
		if begun, _ := a.ticket.standing(); begun {
			count++
		}
	}
	return count
}
