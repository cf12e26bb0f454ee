package coordinator

import (
	"errors"
	"fmt"
	"slices"
	"sync"
)

var errOverloaded = errors.New("the coordinator is full")

// queue lets a few runs go at once, first come first served.
type queue struct {
	running, waiting int // the limits

	mutex sync.Mutex
	// line holds the running tickets, and then the waiting ones.
	line []*ticket
}

// ticket is a place in the queue. turn closes when its holder may go.
type ticket struct {
	queue *queue
	turn  chan struct{}
}

func newQueue(running, waiting int) *queue { return &queue{running: running, waiting: waiting} }

// join fails at once if the queue is full, unless the work was admitted before a restart.
func (q *queue) join(admitted bool) (*ticket, error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if len(q.line) >= q.running+q.waiting && !admitted {
		return nil, fmt.Errorf("%w, with %d runs going and %d waiting; try again later", errOverloaded, q.running, len(q.line)-q.running)
	}
	t := &ticket{queue: q, turn: make(chan struct{})}
	q.line = append(q.line, t)
	if len(q.line) <= q.running {
		close(t.turn)
	}
	return t, nil
}

// leave gives up the place, whether or not its turn came.
func (t *ticket) leave() {
	q := t.queue
	q.mutex.Lock()
	defer q.mutex.Unlock()
	at := slices.Index(q.line, t)
	q.line = slices.Delete(q.line, at, at+1)
	if at < q.running && len(q.line) >= q.running {
		close(q.line[q.running-1].turn)
	}
}
