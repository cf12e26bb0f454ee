package coordinator

import (
	"context"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/inference"
)

// Go's scheduler shares the cores by goroutine, so a small run would crawl beside
// a long one that keeps them all busy. While any run is fresh, the others therefore
// pause between rounds, here and on the workers. They do so together, and for only
// part of each cycle, so that a stream of small runs cannot stop them.
const (
	paceCycle = 100 * time.Millisecond
	pacePause = 75 * time.Millisecond
	paceCheck = 2 * time.Millisecond
)

// noteFreshRuns is called with the queue's mutex held.
func (q *queue) noteFreshRuns() {
	var until int64
	if placed := q.where((*ticket).placed); len(placed) > 0 {
		until = newest(placed).since.Load() + int64(freshPeriod)
	}
	q.freshUntil.Store(until)
}

// mustGiveWay takes no lock, since it is asked before every gradient.
func (t *ticket) mustGiveWay() bool {
	now := t.queue.now()
	return now < time.Duration(t.queue.freshUntil.Load()) && now%paceCycle < pacePause && t.age() >= freshPeriod
}

// giveWay returns within pacePause.
func (t *ticket) giveWay() {
	for range pacePause / paceCheck {
		if !t.mustGiveWay() {
			return
		}
		time.Sleep(paceCheck)
	}
}

// pacedWorkers calls pace before each round.
type pacedWorkers struct {
	inference.Workers
	pace func()
}

func (w pacedWorkers) Run(ctx context.Context, task *compute.Task, out []float64) error {
	w.pace()
	return w.Workers.Run(ctx, task, out)
}
