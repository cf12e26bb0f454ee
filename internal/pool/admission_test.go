package pool

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bdfusion/bdf/internal/fit"
)

func TestAdmission(t *testing.T) {
	sizes, none, spread := []int64{5, 5, 5, 5}, slices.Repeat([]int{nowhere}, 4), []int{0, 1, 0, 1}
	free, slow := offer{budget: 20, room: 20}, offer{budget: 20, room: 20, slow: true}
	for name, c := range map[string]struct {
		owners  []int
		offers  []offer
		verdict verdict
		want    []int
	}{
		"room on both":           {none, []offer{free, free}, fitsNow, spread},
		"room on one":            {none, []offer{{budget: 20}, free}, fitsNow, []int{1, 1, 1, 1}},
		"others are in the way":  {none, []offer{{budget: 20, room: 9}, {budget: 20, room: 14}}, fitsInTurn, spread},
		"too large":              {none, []offer{{budget: 9, room: 9}, {budget: 14, room: 14}}, doesNotFit, []int{0, 1, 1, nowhere}},
		"no workers":             {none, nil, doesNotFit, none},
		"a slow worker":          {spread, []offer{slow, free}, fitsNow, []int{1, 1, 1, 1}},
		"a slow one is needed":   {spread, []offer{slow, {budget: 15, room: 15}}, fitsNow, spread},
		"only a slow one is now": {none, []offer{slow}, fitsNow, []int{0, 0, 0, 0}},
	} {
		if verdict, got := admit(sizes, c.owners, c.offers); verdict != c.verdict || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v and %v, want %v and %v", name, verdict, got, c.verdict, c.want)
		}
	}
}

func TestARunFitsInTheRoomThatItWaitedFor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.Int64Range(1, 20), 1, 8).Draw(t, "sizes")
		var offers []offer
		for _, budget := range rapid.SliceOfN(rapid.Int64Range(1, 60), 1, 4).Draw(t, "budgets") {
			offers = append(offers, offer{budget: budget})
		}
		none := slices.Repeat([]int{nowhere}, len(sizes))
		verdict, wanted := admit(sizes, none, offers)
		if verdict != fitsInTurn {
			return
		}
		for i, load := range loadsOf(sizes, wanted, len(offers)) {
			offers[i].room = rapid.Int64Range(load, offers[i].budget).Draw(t, "room")
		}
		if verdict, _ := admit(sizes, none, offers); verdict != fitsNow {
			t.Fatalf("the verdict is %v", verdict)
		}
	})
}

// impatient returns a coordinator's pool, which would soon give up on missing workers.
func impatient(addresses ...string) *Pool {
	return must(New(Options{Workers: addresses, Placement: "workers", Wait: time.Millisecond}))
}

func TestRunsOfTwoCoordinatorsTakeTurns(t *testing.T) {
	one := shardOf(50)
	first, _ := startBoundedWorker(t, "127.0.0.1:0", 5*one.Sizes[0])
	second, _ := startBoundedWorker(t, "127.0.0.1:0", 5*one.Sizes[0])
	pools := []*Pool{impatient(first, second), impatient(second, first)}
	var group sync.WaitGroup
	for i := range 8 {
		group.Go(func() {
			r := begin(t, pools[i%2], repeat(one, 6+i%5))
			r.expectRound(t)
			r.end()
		})
	}
	group.Wait()
}

func TestASmallRunPassesALargeOneButCannotKeepItOut(t *testing.T) {
	one := shardOf(50)
	address, _ := startBoundedWorker(t, "127.0.0.1:0", 10*one.Sizes[0])
	p := impatient(address)
	holder := begin(t, p, repeat(one, 5))
	holder.expectRound(t)
	large := begin(t, p, repeat(one, 8))
	large.expectReason(t, "its turn")
	passer := begin(t, p, repeat(one, 4))
	passer.expectRound(t)

	holder.end()
	eventually(t, "the large run is next", func() bool {
		s := must(p.openSession(t.Context(), address, openOf(one)))
		defer s.close()
		return s.memory.room == 2*one.Sizes[0]
	})
	late := begin(t, p, repeat(one, 4))
	late.expectReason(t, "its turn")
	passer.end()
	large.expectRound(t)
	large.expectReason(t, "")
	large.end()
	late.expectRound(t)
}

func TestRunsTakeTurnsAfterAWorkerIsLost(t *testing.T) {
	one := shardOf(50)
	steady, _ := startBoundedWorker(t, "127.0.0.1:0", 7*one.Sizes[0])
	victim, stop := startBoundedWorker(t, "127.0.0.1:0", 7*one.Sizes[0])
	runs := []*testRun{begin(t, impatient(steady, victim), repeat(one, 6)), begin(t, impatient(steady, victim), repeat(one, 6))}
	for _, r := range runs {
		r.expectRound(t)
	}
	stop()
	var group sync.WaitGroup
	for _, r := range runs {
		group.Go(func() {
			r.expectRound(t)
			r.end()
		})
	}
	group.Wait()
}

func TestTooLargeIsToldApartFromMissingWorkers(t *testing.T) {
	one := shardOf(50)
	shards := repeat(one, 6)
	present, _ := startBoundedWorker(t, "127.0.0.1:0", 4*one.Sizes[0])
	absent, stop := startWorker(t, "127.0.0.1:0")
	stop()
	place := func(p *Pool, shards fit.Shards) error {
		_, _, err := p.Place(t.Context(), shards)
		return err
	}

	patient := must(New(Options{Workers: []string{present, present}, Wait: time.Hour}))
	err := place(patient, shards)
	if !errors.Is(err, ErrTooLarge) || errors.Is(err, ErrNoWorkers) ||
		!strings.Contains(err.Error(), sizeText(6*one.Sizes[0])) || !strings.Contains(err.Error(), sizeText(4*one.Sizes[0])) {
		t.Errorf("a run that can never fit got %v", err)
	}
	if got := patient.AwaitWorkers(t.Context(), err); !errors.Is(got, ErrTooLarge) {
		t.Errorf("awaiting workers for it gave %v", got)
	}

	p := impatient(present, absent)
	err = place(p, shards)
	if !errors.Is(err, ErrNoWorkers) || !strings.Contains(err.Error(), absent) {
		t.Fatalf("a run that lacks a worker got %v", err)
	}
	brief, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if got := p.AwaitWorkers(brief, err); !errors.Is(got, context.DeadlineExceeded) {
		t.Errorf("awaiting a worker that is still absent gave %v", got)
	}
	startWorker(t, absent)
	if got := p.AwaitWorkers(bounded(t), err); got != nil {
		t.Errorf("awaiting a worker that has returned gave %v", got)
	}
}

func TestRunsOfFewShardsGoToTheLeastBusyWorkers(t *testing.T) {
	var addresses []string
	for range 4 {
		address, _ := startWorker(t, "127.0.0.1:0")
		addresses = append(addresses, address)
	}
	p := must(New(Options{Workers: addresses}))
	for range addresses {
		must(begin(t, p, shardOf(50)).placed())
	}
	// One may have answered too late for a run.
	if used := len(p.metrics.held); used < 3 {
		t.Errorf("four runs are on %d workers", used)
	}
}
