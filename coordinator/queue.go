package coordinator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bdfusion/bdf/internal/pool"
)

var (
	errOverloaded = errors.New("the coordinator is full")
	// errDisplaced is the cause with which a run is stopped so that others may go.
	errDisplaced = errors.New("the run gave its place to others")
)

// queue decides which runs are computed. This file has the life of a ticket,
// schedule.go whose turn it is, and pace.go how those that go share the cores.
type queue struct {
	slots, waiting int // the limits
	// now is the time since the queue was made. A test may replace it.
	now func() time.Duration
	// freshUntil is when the latest run to get a place stops being fresh.
	freshUntil atomic.Int64

	mutex sync.Mutex
	// line holds every ticket, in order of arrival.
	line []*ticket
	// served gives for each owner the number of its latest grant of a place.
	served map[string]int
	grants int
}

// place is where a ticket stands.
type place int

const (
	inLine place = iota
	inSlot
	// An express place is lent for a short time, while long runs hold the slots.
	inExpress
	// A run that is set aside waits for workers, and holds no place meanwhile.
	setAside
)

// claim is what the queue knows of a piece of work.
type claim struct {
	owner string
	// attended is set if a call is waiting for the answer.
	attended bool
	// suspect is set if the run may be what has crashed the coordinator.
	suspect bool
	// admitted work was accepted earlier, so that even a full queue takes it.
	admitted bool
}

// ticket is a claim in the queue. The queue's mutex guards its fields.
type ticket struct {
	claim
	queue *queue
	place place
	// since is when it got its place, in nanoseconds of the queue's time.
	since atomic.Int64
	// granted is signalled when it gets a place.
	granted chan struct{}
	// begun is set while its work is under way, even if that is standing still.
	begun bool
	// long is set once it has proved too long for the express places.
	long bool
	// leaving is set from when stop is called until the work has stopped.
	leaving bool
	stop    func()
	// awaited says what it is set aside for.
	awaited string
}

func newQueue(slots, waiting int) *queue {
	made := time.Now()
	return &queue{slots: slots, waiting: waiting, served: map[string]int{}, now: func() time.Duration { return time.Since(made) }}
}

// change alters the queue, and then gives out what places it can.
func (q *queue) change(do func()) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	do()
	q.schedule()
}

// tick makes the changes that only the passing of time calls for.
func (q *queue) tick() { q.change(func() {}) }

// join fails at once if there is no room.
func (q *queue) join(c claim) (*ticket, error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if !c.admitted && !q.hasRoomFor(c.owner) {
		return nil, fmt.Errorf("%w, with its %d slots and %d places in the queue taken; try again later", errOverloaded, q.slots, q.waiting)
	}
	t := &ticket{claim: c, queue: q, granted: make(chan struct{}, 1), stop: func() {}}
	q.line = append(q.line, t)
	q.schedule()
	return t, nil
}

// hasRoomFor keeps an equal share of the queue for each owner, even if others have filled it.
func (q *queue) hasRoomFor(owner string) bool {
	if len(q.line) < q.slots+q.waiting {
		return true
	}
	owners := map[string]bool{owner: true}
	own := 0
	for _, t := range q.line {
		owners[t.owner] = true
		if t.owner == owner && t.place != inSlot {
			own++
		}
	}
	return own*len(owners) < q.waiting
}

// leave gives up the ticket, whether or not its turn came.
func (t *ticket) leave() {
	q := t.queue
	q.change(func() { q.line = slices.DeleteFunc(q.line, func(other *ticket) bool { return other == t }) })
}

// do calls work when the ticket's turn comes. If the work is displaced, its
// context ends with errDisplaced, and it is called again at the next turn.
func (t *ticket) do(ctx context.Context, work func(context.Context) error) error {
	for {
		displaced, err := t.takeTurn(ctx, work)
		if err == nil || !displaced {
			return err
		}
		t.rejoin()
	}
}

// rejoin puts a displaced ticket back in line, once its work has stopped.
func (t *ticket) rejoin() {
	t.queue.change(func() {
		t.place = inLine
		t.begun = false
		t.leaving = false
	})
}

func (t *ticket) takeTurn(ctx context.Context, work func(context.Context) error) (displaced bool, err error) {
	turn, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	t.queue.change(func() {
		t.stop = func() { cancel(errDisplaced) }
		if t.leaving {
			t.stop()
		}
	})
	if err = t.await(turn); err == nil {
		err = work(turn)
	}
	return ctx.Err() == nil && errors.Is(context.Cause(turn), errDisplaced), err
}

// await returns once the ticket has a place.
func (t *ticket) await(ctx context.Context) error {
	for ctx.Err() == nil && !t.begin() {
		select {
		case <-t.granted:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// begin reports whether the ticket has a place, and if so marks its work as under way.
func (t *ticket) begin() bool {
	t.queue.mutex.Lock()
	defer t.queue.mutex.Unlock()
	t.begun = t.begun || t.placed()
	return t.placed()
}

func (t *ticket) placed() bool { return t.place == inSlot || t.place == inExpress }

// standingAside returns a context under which a fit holds no place while it waits
// for workers. It tells changed whenever the fit gives up its place or has one again.
func (t *ticket) standingAside(turn context.Context, changed func(placed bool)) context.Context {
	return pool.WithWaiting(turn, func(reason string) {
		if reason != "" {
			t.standAside(reason)
			changed(false)
		} else if t.comeBack(turn) == nil {
			changed(true)
		}
	})
}

// standAside frees the ticket's place while its work waits for something else.
func (t *ticket) standAside(reason string) {
	t.queue.change(func() {
		t.place = setAside
		t.awaited = reason
	})
}

// comeBack ends standAside, and returns once the ticket has a place again.
func (t *ticket) comeBack(ctx context.Context) error {
	t.queue.change(func() {
		if t.place == setAside {
			t.place = inLine
		}
	})
	return t.await(ctx)
}

// clear ends the suspicion of a run.
func (t *ticket) clear() { t.queue.change(func() { t.suspect = false }) }

// standing reports whether the ticket's work is under way, and why it stands still, if it does.
func (t *ticket) standing() (begun bool, waiting string) {
	t.queue.mutex.Lock()
	defer t.queue.mutex.Unlock()
	return t.begun, t.queue.whyWaiting(t)
}
