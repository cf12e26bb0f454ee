package coordinator

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Whose turn it is. All of this is called with the queue's mutex held, and does no I/O.
//
// A free slot goes to the owner that holds the fewest. While long runs hold all the
// slots, each owner may borrow an express place, so that a small run need not wait
// for them. Nobody knows a run's length beforehand, so one that outstays the loan is
// displaced: it stops at its last checkpoint, and waits for a slot. An owner with
// two slots more than another's such run gives up its newest in the same way.

const (
	// A run is fresh for this long after it gets a place.
	freshPeriod = time.Second
	// ownPatience replaces freshPeriod for a run that nobody is waiting for, behind its owner's own.
	ownPatience = 5 * time.Second
	expressLoan = 10 * time.Second
)

func (q *queue) schedule() {
	if suspect := q.suspect(); suspect != nil {
		q.isolate(suspect)
	} else {
		q.fillSlots()
		q.endLoans()
		q.lendExpress()
		q.evenOutSlots()
	}
	q.noteFreshRuns()
}

func (q *queue) where(holds func(*ticket) bool) (found []*ticket) {
	for _, t := range q.line {
		if holds(t) {
			found = append(found, t)
		}
	}
	return found
}

func (q *queue) at(p place) []*ticket {
	return q.where(func(t *ticket) bool { return t.place == p })
}

// held counts each owner's places of one kind.
func (q *queue) held(p place) map[string]int {
	counts := map[string]int{}
	for _, t := range q.at(p) {
		counts[t.owner]++
	}
	return counts
}

func (t *ticket) age() time.Duration { return t.queue.now() - time.Duration(t.since.Load()) }

func (q *queue) grant(t *ticket, p place) {
	if !t.placed() {
		t.since.Store(int64(q.now()))
	}
	t.place = p
	q.grants++
	q.served[t.owner] = q.grants
	select {
	case t.granted <- struct{}{}:
	default:
	}
}

// displace has a ticket's work stop. The ticket keeps its place until it has.
func (t *ticket) displace() {
	t.leaving = true
	t.stop()
}

// neediest returns the first ticket of the owner with the fewest slots, or among equals the one that was served longest ago.
func (q *queue) neediest(tickets []*ticket) *ticket {
	slots := q.held(inSlot)
	return slices.MinFunc(tickets, func(a, b *ticket) int {
		return cmp.Or(cmp.Compare(slots[a.owner], slots[b.owner]), cmp.Compare(q.served[a.owner], q.served[b.owner]))
	})
}

func newest(tickets []*ticket) *ticket {
	return slices.MaxFunc(tickets, func(a, b *ticket) int { return cmp.Compare(a.since.Load(), b.since.Load()) })
}

func (q *queue) fillSlots() {
	for len(q.at(inSlot)) < q.slots {
		wanting := q.where(func(t *ticket) bool { return t.place == inLine || t.place == inExpress && !t.leaving })
		if len(wanting) == 0 {
			return
		}
		q.grant(q.neediest(wanting), inSlot)
	}
}

func (q *queue) endLoans() {
	for _, t := range q.at(inExpress) {
		if t.age() >= expressLoan {
			t.long = true
			t.displace()
		}
	}
}

func (q *queue) lendExpress() {
	for len(q.at(inExpress)) < q.slots {
		eligible := q.eligibleForExpress()
		if len(eligible) == 0 {
			return
		}
		t := q.neediest(eligible)
		// An owner's own backlog must not hold up its call.
		if i := slices.IndexFunc(eligible, func(own *ticket) bool { return own.owner == t.owner && own.attended }); i >= 0 {
			t = eligible[i]
		}
		q.grant(t, inExpress)
	}
}

func (q *queue) eligibleForExpress() []*ticket {
	holders := q.at(inSlot)
	if len(holders) == 0 {
		return nil
	}
	unchanged := newest(holders).age()
	slots := q.held(inSlot)
	borrowed := q.held(inExpress)
	return q.where(func(t *ticket) bool {
		patience := freshPeriod
		if !t.attended && slots[t.owner] > 0 {
			patience = ownPatience
		}
		return t.place == inLine && !t.long && borrowed[t.owner] == 0 && unchanged >= patience
	})
}

// evenOutSlots displaces one run at a time. It never takes an owner's last slot, so every owner's work gets on.
func (q *queue) evenOutSlots() {
	waiting := q.where(func(t *ticket) bool { return t.place == inLine && t.long })
	holders := q.at(inSlot)
	if len(waiting) == 0 || slices.ContainsFunc(holders, func(t *ticket) bool { return t.leaving }) {
		return
	}
	slots := q.held(inSlot)
	richest := slices.MaxFunc(holders, func(a, b *ticket) int { return cmp.Compare(slots[a.owner], slots[b.owner]) }).owner
	if slots[richest] >= slots[q.neediest(waiting).owner]+2 {
		t := newest(q.where(func(t *ticket) bool { return t.place == inSlot && t.owner == richest }))
		t.long = true
		t.displace()
	}
}

// suspect returns the run that is to be computed alone, if there is one.
func (q *queue) suspect() *ticket {
	suspects := q.where(func(t *ticket) bool { return t.suspect && t.place != setAside })
	if len(suspects) == 0 {
		return nil
	}
	return suspects[max(0, slices.IndexFunc(suspects, (*ticket).placed))]
}

// isolate gives a suspect the whole coordinator, so that a crash can be laid at its door.
func (q *queue) isolate(suspect *ticket) {
	others := q.where(func(t *ticket) bool { return t != suspect && t.placed() })
	for _, t := range others {
		t.displace()
	}
	if len(others) == 0 && !suspect.placed() {
		q.grant(suspect, inSlot)
	}
}

// whyWaiting names no other owner or run.
func (q *queue) whyWaiting(t *ticket) string {
	switch {
	case t.placed():
		return ""
	case t.place == setAside:
		return t.awaited
	case q.suspect() != nil:
		return "the coordinator has crashed several times, and is trying the runs that it had one at a time"
	case q.held(inSlot)[t.owner] == q.slots:
		return fmt.Sprintf("your other runs hold every slot (--max-runs is %d)", q.slots)
	}
	return fmt.Sprintf("every slot is taken (--max-runs is %d), and callers take turns at those that come free", q.slots)
}
