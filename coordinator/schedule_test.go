package coordinator

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

// scenario is a queue whose clock is the test's.
type scenario struct {
	*queue
	t     *testing.T
	clock atomic.Int64
}

func newScenario(t *testing.T, slots, waiting int) *scenario {
	s := &scenario{queue: newQueue(slots, waiting), t: t}
	s.now = func() time.Duration { return time.Duration(s.clock.Load()) }
	return s
}

func (s *scenario) pass(d time.Duration) {
	s.clock.Add(int64(d))
	s.tick()
}

func (s *scenario) arrive(owners ...string) (tickets []*ticket) {
	for _, owner := range owners {
		tickets = append(tickets, must(s.join(claim{owner: owner})))
		s.pass(time.Millisecond)
	}
	return tickets
}

func (s *scenario) want(when string, p place, tickets ...*ticket) {
	s.t.Helper()
	if got := s.at(p); !slices.Equal(got, tickets) {
		s.t.Fatalf("%s, place %d has %d tickets, which are not the %d wanted", when, p, len(got), len(tickets))
	}
}

// stops has a displaced ticket's work return.
func (s *scenario) stops(t *ticket) {
	s.t.Helper()
	if !t.leaving {
		s.t.Fatal("the run was not displaced")
	}
	t.rejoin()
}

func TestOwnersTakeTurnsAtASlot(t *testing.T) {
	s := newScenario(t, 1, 10)
	s.arrive("a", "a", "a", "a", "b", "b", "c")
	order := ""
	for range 7 {
		holder := s.at(inSlot)[0]
		order += holder.owner
		holder.leave()
	}
	if order != "abcabaa" {
		t.Errorf("the order was %s", order)
	}
}

func TestAFreeSlotGoesToTheOwnerWithFewest(t *testing.T) {
	s := newScenario(t, 3, 10)
	runs := s.arrive("a", "a", "b", "a", "b")
	runs[2].leave()
	s.want("once b has none", inSlot, runs[0], runs[1], runs[4])
}

func TestExpressPlacesAreLentOnlyBesideLongRunsAndOnlyOnce(t *testing.T) {
	s := newScenario(t, 2, 10)
	runs := s.arrive("a", "b", "a", "c", "c")
	s.want("while the slots' runs may be short", inExpress)
	s.pass(freshPeriod)
	s.want("once they are not", inExpress, runs[3])
	s.pass(ownPatience)
	s.want("once they are long", inExpress, runs[2], runs[3])

	s.pass(expressLoan - ownPatience)
	call := must(s.join(claim{owner: "c", attended: true}))
	s.stops(runs[3])
	s.want("after c's loan has ended", inExpress, runs[2], call)
	call.leave()
	runs[4].leave()
	s.want("with only long runs waiting", inExpress, runs[2])
	if runs[0].leaving || runs[1].leaving {
		t.Error("an owner lost its only slot")
	}
}

func TestAnOwnerGivesUpItsSurplusOfSlots(t *testing.T) {
	s := newScenario(t, 4, 10)
	runs := s.arrive("a", "a", "a", "a", "b", "b", "b")
	for _, newest := range []*ticket{runs[3], runs[2]} {
		s.pass(ownPatience)
		s.pass(expressLoan)
		s.stops(s.at(inExpress)[0])
		s.stops(newest)
	}
	s.want("in the end", inSlot, runs[0], runs[1], runs[4], runs[5])
	s.pass(expressLoan)
	s.stops(runs[6])
	if slices.ContainsFunc(runs, func(t *ticket) bool { return t.leaving }) {
		t.Error("an owner lost part of an even share")
	}
}

func TestRunsThatStoodAsideComeBackWithinTheLimit(t *testing.T) {
	s := newScenario(t, 1, 10)
	runs := s.arrive("a", "a")
	runs[0].standAside("no worker answers")
	s.want("while the first waits", inSlot, runs[1])
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_ = runs[0].comeBack(ended) // so that it does not wait
	s.want("when its workers return", inSlot, runs[1])
	runs[1].leave()
	s.want("at its turn", inSlot, runs[0])
}

func TestSuspectsAreComputedAlone(t *testing.T) {
	s := newScenario(t, 4, 10)
	other := s.arrive("a")[0]
	first, second := must(s.join(claim{owner: "b", suspect: true})), must(s.join(claim{owner: "c", suspect: true}))
	s.want("until the other has stopped", inSlot, other)
	s.stops(other)
	s.pass(time.Hour)
	s.want("at first", inLine, other, second)
	first.clear()
	s.stops(first)
	s.want("once the first is cleared", inSlot, second)
	second.leave()
	s.want("in the end", inSlot, other, first)
}

func TestAFullQueueKeepsAShareForEachOwner(t *testing.T) {
	s := newScenario(t, 1, 4)
	s.arrive("a", "a", "a", "a", "a", "b", "b")
	for _, owner := range []string{"a", "b"} {
		if _, err := s.join(claim{owner: owner}); !errors.Is(err, errOverloaded) {
			t.Errorf("%s got %v", owner, err)
		}
	}
	must(s.join(claim{owner: "a", admitted: true}))
}

func TestALongRunGivesWayToFreshOnesForPartOfTheTime(t *testing.T) {
	s := newScenario(t, 4, 10)
	long := s.arrive("a")[0]
	paused := func(t *ticket) (total time.Duration) {
		for range paceCycle / time.Millisecond {
			s.pass(time.Millisecond)
			if t.mustGiveWay() {
				total += time.Millisecond
			}
		}
		return total
	}
	s.pass(freshPeriod)
	alone := paused(long)
	fresh := s.arrive("b", "c")
	if beside := paused(long); alone != 0 || beside != pacePause || paused(fresh[0]) != 0 {
		t.Errorf("the long run paused for %v alone, and for %v beside fresh ones, or else one of those paused", alone, beside)
	}
	s.pass(freshPeriod)
	if later := paused(long); later != 0 {
		t.Errorf("it paused for %v beside runs that are long too", later)
	}
}

func TestDisplacedWorkIsDoneAgainAtItsNextTurn(t *testing.T) {
	s := newScenario(t, 1, 10)
	runs := s.arrive("a", "b")
	s.pass(freshPeriod)
	turns := 0
	err := runs[1].do(t.Context(), func(turn context.Context) error {
		turns++
		if turns == 1 {
			s.pass(expressLoan)
			runs[0].leave()
		}
		return turn.Err()
	})
	if err != nil || turns != 2 {
		t.Errorf("got %v after %d turns", err, turns)
	}
}
