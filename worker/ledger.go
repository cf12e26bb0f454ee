package worker

import (
	"cmp"
	"math"
	"slices"
	"sync"
)

// ledger shares a worker's memory among runs. It is all that two coordinators
// have in common, so the line for memory is kept here.
//
// A run may take whatever is free while the runs that wait before it are held up
// by still earlier ones. Once only later runs hold one of them up, newcomers may
// take only what will be left beside it. So a small run passes a large one, but
// a stream of small ones cannot keep it out.
type ledger struct {
	// budget is 0 if there is no bound.
	budget int64

	mutex sync.Mutex
	// line is in order of arrival, which is the same on every worker.
	line []*claim
}

// claim is one run's part of a ledger, in bytes.
type claim struct {
	arrival int64
	// A run has reserved what it is about to hold, or else wants what it waits for.
	held, reserved, wanted int64
	// beside is set if it was let in to stand beside a run that waited before it.
	beside bool
}

func (c *claim) used() int64 { return max(c.held, c.reserved) }

func (l *ledger) join(arrival int64) *claim {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	c := &claim{arrival: arrival}
	l.line = append(l.line, c)
	slices.SortStableFunc(l.line, func(a, b *claim) int { return cmp.Compare(a.arrival, b.arrival) })
	return c
}

func (l *ledger) leave(c *claim) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.line = slices.DeleteFunc(l.line, func(other *claim) bool { return other == c })
}

// room returns the bytes that a run may use now, with those that it does.
func (l *ledger) room(c *claim) int64 {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	room, _ := l.roomFor(c)
	return room
}

// roomFor also reports whether an earlier run is next, with only later ones in its way.
func (l *ledger) roomFor(c *claim) (room int64, anotherIsNext bool) {
	if l.budget == 0 {
		return math.MaxInt64, false
	}
	room = l.budget - total(l.line, (*claim).used) + c.used()
	usedBeside := func(other *claim) int64 {
		if other == c || !other.beside {
			return 0
		}
		return other.used()
	}
	left := l.budget
	for i, earlier := range l.line {
		// Runs that tie may be in another order on another worker, so neither yields.
		if earlier.arrival >= c.arrival {
			break
		}
		left -= earlier.used() + earlier.wanted
		if earlier.wanted > 0 && left >= 0 {
			anotherIsNext = true
			room = min(room, left-total(l.line[i+1:], usedBeside))
		}
	}
	return max(room, c.used()), anotherIsNext
}

// admits reports whether a run may use so many bytes in all. If so, it must go on to use them.
func (l *ledger) admits(c *claim, bytes int64) bool {
	room, anotherIsNext := l.roomFor(c)
	if bytes > room {
		return false
	}
	if bytes > c.used() {
		c.beside = anotherIsNext
	}
	return true
}

// reserve sets memory aside for a run, if it has the room.
func (l *ledger) reserve(c *claim, bytes int64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.admits(c, bytes) {
		c.reserved, c.wanted = bytes, 0
	}
}

// wait gives up a run's reservation, and records what it waits for.
func (l *ledger) wait(c *claim, bytes int64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	c.reserved, c.wanted = 0, bytes
}

// take counts a shard as held, if the run has room for it. It need not have been reserved.
func (l *ledger) take(c *claim, bytes int64) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if !l.admits(c, c.held+bytes) {
		return false
	}
	c.held += bytes
	return true
}

func (l *ledger) free(c *claim, bytes int64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	c.held -= bytes
}

func (l *ledger) heldBytes() int64 {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return total(l.line, func(c *claim) int64 { return c.held })
}

func (l *ledger) wantedBytes() int64 {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return total(l.line, func(c *claim) int64 { return c.wanted })
}

func total(claims []*claim, bytes func(*claim) int64) (sum int64) {
	for _, c := range claims {
		sum += bytes(c)
	}
	return sum
}
