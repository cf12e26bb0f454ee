package pool

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	// This many shards are in the coordinator's memory at once, however many there are.
	shardsInFlight = 4
	// A placement is reconsidered this often, since other runs may have left room for a better one.
	settledFor = 5 * time.Second
)

func (w *workers) unsettle() { w.settledUntil = time.Time{} }

// isSettled takes in any new workers, and reports whether the shards can stay where they are.
func (w *workers) isSettled() bool {
	for len(w.dialer.joined) > 0 {
		s := <-w.dialer.joined
		w.dialer.markUp(s.address)
		w.Logger.Debug("worker joined", "run", w.shards.Run, "worker", s.address)
		// place favours the first, so runs of few shards go to the least busy. Ties
		// are broken at random, or runs that start together would choose alike.
		w.sessions = slices.Insert(w.sessions, rand.IntN(len(w.sessions)+1), s)
		slices.SortStableFunc(w.sessions, func(a, b *session) int { return cmp.Compare(a.runs, b.runs) })
		w.watch.restartWindow()
		w.unsettle()
	}
	return w.version == w.health.version.Load() && time.Now().Before(w.settledUntil)
}

// settle moves shards until each is where it should be. If there is no room, it waits.
func (w *workers) settle(ctx context.Context) error {
	var spell wait
	for !w.isSettled() {
		w.unsettle()
		w.version = w.health.version.Load()
		err := w.onEach(ctx, func(_ int, s *session) error {
			if len(s.shards) == 0 && spell.reason != "" {
				s.memory.forgetOldRefusal()
			}
			return s.askRoom(ctx)
		})
		if err != nil {
			return err
		}
		verdict, wanted := admit(w.shards.Sizes, w.owners(), w.offers())
		switch verdict {
		case fitsNow:
			err = w.move(ctx, wanted)
		case fitsInTurn:
			err = w.awaitTurn(ctx, &spell, wanted)
		case doesNotFit:
			err = w.awaitMore(ctx, &spell)
		}
		if err != nil {
			return err
		}
	}
	if spell.reason != "" {
		w.Logger.Info("the wait is over", "run", w.shards.Run)
		reportWaiting(ctx, "")
	}
	return nil
}

// owners returns the worker that holds each shard.
func (w *workers) owners() []int {
	owners := slices.Repeat([]int{nowhere}, len(w.shards.Sizes))
	for i, s := range w.sessions {
		for _, shard := range s.shards {
			owners[shard] = i
		}
	}
	return owners
}

func (w *workers) offers() []offer {
	offers := make([]offer, len(w.sessions))
	for i, s := range w.sessions {
		offers[i] = offer{budget: s.memory.budget, room: s.memory.room, slow: w.health.isSlow(s.address)}
	}
	return offers
}

// move reserves room on every worker, and only then sends them their shards.
// If a worker is lost or has no room after all, the run is left unsettled.
func (w *workers) move(ctx context.Context, wanted []int) error {
	present := len(w.sessions)
	if granted, err := w.reserve(ctx, loadsOf(w.shards.Sizes, wanted, present)); !granted {
		return err
	}
	if !slices.Equal(wanted, w.owners()) {
		w.watch.restartWindow()
		if err := w.transfer(ctx, wanted); err != nil {
			return err
		}
	}
	if len(w.sessions) == present && slices.Equal(wanted, w.owners()) {
		w.settledUntil = time.Now().Add(settledFor)
	}
	return nil
}

func (w *workers) reserve(ctx context.Context, loads []int64) (granted bool, err error) {
	err = w.onEach(ctx, func(i int, s *session) error { return s.reserve(ctx, &bdfv1.Reserve{Bytes: loads[i]}) })
	if err != nil || len(w.sessions) < len(loads) {
		return false, err
	}
	for i, s := range w.sessions {
		if loads[i] > s.memory.room {
			return false, nil
		}
	}
	return true, nil
}

// transfer has each worker drop the shards that it is not wanted for, and sends it those that it lacks.
func (w *workers) transfer(ctx context.Context, wanted []int) error {
	buffers := make(chan []byte, shardsInFlight)
	for range shardsInFlight {
		buffers <- nil
	}
	unreadable := make([]error, len(wanted)) // no fault of a worker's, so its session stays
	lend := func(shard int, use func([]byte)) bool {
		data, err := w.shards.Read(shard, <-buffers)
		defer func() { buffers <- data }()
		if err != nil {
			unreadable[shard] = err
			return false
		}
		use(data)
		return true
	}

	owners := w.owners()
	err := w.work(ctx, func(i int, s *session) error {
		if err := w.keepOnly(ctx, s, func(shard int) bool { return wanted[shard] == i }); err != nil {
			return err
		}
		var lacking []int
		for shard, owner := range wanted {
			if owner == i && owners[shard] != i {
				lacking = append(lacking, shard)
			}
		}
		taken, refusal, err := s.put(ctx, lacking, lend)
		w.hold(s, append(s.shards, taken...))
		if refusal != "" {
			s.memory.noteRefusal(refusal, w.bytesOn(s))
		}
		return err
	})
	return cmp.Or(cmp.Or(unreadable...), err)
}

// keepOnly has a worker drop its other shards.
func (w *workers) keepOnly(ctx context.Context, s *session, keep func(shard int) bool) error {
	leaving := slices.DeleteFunc(slices.Clone(s.shards), keep)
	if len(leaving) == 0 {
		return nil
	}
	w.hold(s, slices.DeleteFunc(slices.Clone(s.shards), func(shard int) bool { return !keep(shard) }))
	return s.drop(ctx, leaving)
}
