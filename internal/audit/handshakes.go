package audit

import (
	"net"
	"sync"
	"time"
)

// Anyone who can reach the port can fail a handshake, so their records are
// limited. Each minute has room for so many kinds, and so many of each.
const (
	maxKinds   = 100
	maxRepeats = 10
)

// Handshake records a connection that was refused, or that refused the server.
func (l *Log) Handshake(party Party, reason string) {
	l.failedHandshakes.Inc()
	host, _, _ := net.SplitHostPort(party.Address)
	if l.handshakes.allow(failure{host, party.Serial, reason}, time.Now()) {
		l.record(party, "handshake", reason)
	}
}

type failure struct{ host, serial, reason string }

// repeats counts the failures of the current minute.
type repeats struct {
	mutex  sync.Mutex
	since  time.Time
	counts map[failure]int
}

func (r *repeats) allow(f failure, now time.Time) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if now.Sub(r.since) >= time.Minute {
		r.since, r.counts = now, map[failure]int{}
	}
	count, known := r.counts[f]
	if count == maxRepeats || !known && len(r.counts) == maxKinds {
		return false
	}
	r.counts[f]++
	return true
}
