package pool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// turnInterval is how often a waiting run asks the workers for room.
const turnInterval = 100 * time.Millisecond

var (
	// ErrNoWorkers says that a run gave up waiting for workers. It can be resumed.
	// A run that only waits its turn for their memory never gives up.
	ErrNoWorkers = errors.New("the workers cannot take the run")
	// ErrTooLarge says that every worker has answered, and that together they
	// could not hold the run even if it were alone. It can be resumed on larger ones.
	ErrTooLarge = errors.New("the run can never fit on these workers")
)

type waitingKey struct{}

// WithWaiting returns a context under which a fit says why it waits for workers
// or for their memory. The reason holds no data, and nothing of any other run.
//
// report is called when a wait begins or its reason changes, and with "" when
// the fit is about to go on. Calls for one fit never overlap, and may come at any
// stage, since a worker may be lost. The fit stands still until report returns.
// A wait that ends in an error is not followed by "".
func WithWaiting(ctx context.Context, report func(reason string)) context.Context {
	return context.WithValue(ctx, waitingKey{}, report)
}

func reportWaiting(ctx context.Context, reason string) {
	if report, ok := ctx.Value(waitingKey{}).(func(string)); ok {
		report(reason)
	}
}

// shortage is ErrNoWorkers, with the shards that found no place.
type shortage struct {
	error
	sizes []int64
}

func (s shortage) Unwrap() error { return s.error }

// wait is one spell in which a fit cannot go on.
type wait struct {
	// reason is the last one reported.
	reason string
	// deadline is zero while the workers are enough, and only other runs are in the way.
	deadline time.Time
}

// standAside frees all that the run has on the workers, and keeps its place in line
// for the bytes wanted. Since no run holds memory while it waits for more, none
// waits for another that waits for it.
func (w *workers) standAside(ctx context.Context, wanted []int64) error {
	w.health.leave(w.watch)
	return w.onEach(ctx, func(i int, s *session) error {
		if err := w.keepOnly(ctx, s, func(int) bool { return false }); err != nil {
			return err
		}
		return s.reserve(ctx, &bdfv1.Reserve{Bytes: wanted[i], Waiting: true})
	})
}

// awaitTurn pauses for other runs to leave the workers that the shards are meant for.
func (w *workers) awaitTurn(ctx context.Context, spell *wait, owners []int) error {
	if err := w.standAside(ctx, loadsOf(w.shards.Sizes, owners, len(w.sessions))); err != nil {
		return err
	}
	spell.deadline = time.Time{}
	reason := fmt.Sprintf("it waits its turn for %s of the workers' memory", sizeText(sum(w.shards.Sizes)))
	if reason != spell.reason {
		w.Logger.Info("waiting for its turn", "run", w.shards.Run, "bytes", sum(w.shards.Sizes))
	}
	return spell.pause(ctx, reason)
}

// awaitMore pauses for workers to come, unless none can or they have had their time.
func (w *workers) awaitMore(ctx context.Context, spell *wait) error {
	if w.dialer.tried.Err() == nil { // the run began without some that may yet answer
		return sleep(ctx, turnInterval)
	}
	if len(w.dialer.joined) > 0 {
		return nil
	}
	if err := w.dialer.rejected(); err != nil {
		return err
	}
	shortfall, isFinal := w.shortfall()
	if isFinal {
		return fmt.Errorf("%w: %s; add workers, raise their --memory, or drop --workers", ErrTooLarge, shortfall)
	}
	if err := w.standAside(ctx, make([]int64, len(w.sessions))); err != nil {
		return err
	}

	detail := shortfall
	if problem := w.dialer.lastProblem(); problem != nil {
		detail += "; " + problem.Error()
	}
	if spell.deadline.IsZero() {
		w.Logger.Warn("waiting for workers", "run", w.shards.Run, "for", w.Wait.String(), "error", detail)
		spell.deadline = time.Now().Add(w.Wait)
	}
	if time.Now().After(spell.deadline) {
		err := fmt.Errorf("%w, after a wait of %v (%s); start or enlarge them, or check --workers", ErrNoWorkers, w.Wait, detail)
		return shortage{error: err, sizes: w.shards.Sizes}
	}
	return spell.pause(ctx, "it waits for workers: "+shortfall)
}

// shortfall words what the workers lack, and reports whether that can never change.
func (w *workers) shortfall() (words string, isFinal bool) {
	if len(w.sessions) == 0 {
		return "no worker is available", false
	}
	need := sizeText(sum(w.shards.Sizes))
	var budgets []int64
	for _, s := range w.sessions {
		if s.memory.refusal != "" {
			return fmt.Sprintf("its shards need %s, and worker %s says that %s; it is of an earlier release, on which runs cannot take turns",
				need, s.address, s.memory.refusal), false
		}
		budgets = append(budgets, s.memory.budget)
	}
	words = fmt.Sprintf("its shards need %s, in pieces of up to %s, and the workers' --memory is %s in all, and at most %s on one",
		need, sizeText(slices.Max(w.shards.Sizes)), sizeText(sum(budgets)), sizeText(slices.Max(budgets)))
	return words, w.isWhole(len(w.sessions))
}

func (spell *wait) pause(ctx context.Context, reason string) error {
	if reason != spell.reason {
		spell.reason = reason
		reportWaiting(ctx, reason)
	}
	return sleep(ctx, turnInterval)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
