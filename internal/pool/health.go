package pool

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// health is what a pool's runs have learnt of slow workers, so that each need not learn it again.
type health struct {
	logger  *slog.Logger
	metrics *metrics
	// version changes whenever a worker becomes slow or well.
	version atomic.Int64

	mutex    sync.Mutex
	suspects map[string]*suspect
	// strikes are those of the last run to leave. The next goes on from them, so that short runs add up.
	strikes map[string]int
}

type suspect struct {
	standing
	// witness is the run that found it slow. While that goes on no other may test
	// it, since long rounds hide a slow network and short ones a slow processor.
	witness *watch
}

func newHealth(logger *slog.Logger, m *metrics) *health {
	return &health{logger: logger, metrics: m, suspects: map[string]*suspect{}}
}

func (h *health) newWatch() *watch {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return &watch{strikes: h.strikes} // a watch replaces its map, and never changes it
}

// leave is called when a run ends, or stops making rounds.
func (h *health) leave(w *watch) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if w.hasNews {
		h.strikes, w.hasNews = w.strikes, false
	}
	for _, s := range h.suspects {
		if s.witness == w {
			s.witness = nil
		}
	}
}

func (h *health) isSlow(address string) bool {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	s := h.suspects[address]
	return s != nil && s.slow
}

// markSlow records that a worker took its round where the others alone would take without.
func (h *health) markSlow(witness *watch, p pace, without time.Duration) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	s := h.suspects[p.address]
	if s == nil {
		s = &suspect{}
		h.suspects[p.address] = s
	}
	if s.slow {
		return
	}
	s.markSlow(time.Now())
	s.witness = witness
	h.version.Add(1)
	h.metrics.slow.WithLabelValues(p.address).Set(1)
	h.metrics.slowdowns.Inc()
	h.logger.Warn("worker is slow, so its shards move to the others if they have room", "worker", p.address,
		"round", p.round.Round(time.Microsecond).String(), "without", without.Round(time.Microsecond).String())
}

// beginTest reports whether a run should test a worker now.
func (h *health) beginTest(w *watch, address string) bool {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	s := h.suspects[address]
	return s != nil && (s.witness == nil || s.witness == w) && s.beginTest(time.Now())
}

func (h *health) endTest(address string, passed bool) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	s := h.suspects[address]
	if s == nil || !s.slow {
		return
	}
	s.endTest(time.Now(), passed)
	if !s.slow {
		h.version.Add(1)
		h.metrics.slow.DeleteLabelValues(address)
		h.logger.Info("worker has recovered", "worker", address)
	}
}

// forget gives a fresh start to whatever next answers at an address.
func (h *health) forget(address string) {
	h.forgetIf(func(other string) bool { return other == address })
}

func (h *health) forgetAllBut(addresses []string) {
	h.forgetIf(func(address string) bool { return !slices.Contains(addresses, address) })
}

func (h *health) forgetIf(isGone func(address string) bool) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for address := range h.suspects {
		if isGone(address) {
			delete(h.suspects, address)
			h.metrics.slow.DeleteLabelValues(address)
		}
	}
}
