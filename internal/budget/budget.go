// Package budget bounds the memory of one run. Go cannot recover from running
// out, so whatever a request can make large is estimated, and taken from the
// run's budget, before it is allocated.
package budget

import (
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Budget is a run's limit, or a share of it. A nil Budget refuses nothing. It is safe for concurrent use.
type Budget struct {
	run    *account
	parent *Budget
	// taken includes what its shares have.
	taken float64
}

// account is common to a run's Budget and all its shares.
type account struct {
	mutex        sync.Mutex
	limit, taken float64
}

// Use words a refusal, which the operator's log may hold, so it must quote no cell.
type Use struct {
	// What is the subject of "would take", as in "its pages".
	What string
	// Remedy says how to need less.
	Remedy string
}

type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// Refused tells a budget's refusal from other bad input, which is bad on any machine.
func Refused(err error) bool { return errors.As(err, new(refusal)) }

// New returns a budget of so many bytes, or nil if limit is 0.
func New(limit int64) *Budget {
	if limit == 0 {
		return nil
	}
	return &Budget{run: &account{limit: float64(limit)}}
}

// Share returns a budget for something that will be freed before the run ends. It draws on b.
func (b *Budget) Share() *Budget {
	if b == nil {
		return nil
	}
	return &Budget{run: b.run, parent: b}
}

// Take counts more bytes, or refuses them as bad input. They are a float, so that no product of sizes can overflow.
func (b *Budget) Take(bytes float64, use Use) error {
	if b == nil {
		return nil
	}
	b.run.mutex.Lock()
	defer b.run.mutex.Unlock()
	return b.take(bytes, use)
}

// Grow is Take for a share whose memory is used again: it takes only what the share lacks of bytes.
func (b *Budget) Grow(bytes float64, use Use) error {
	if b == nil {
		return nil
	}
	b.run.mutex.Lock()
	defer b.run.mutex.Unlock()
	return b.take(bytes-b.taken, use)
}

func (b *Budget) take(bytes float64, use Use) error {
	if bytes <= 0 {
		return nil
	}
	if total := b.run.taken + bytes; total > b.run.limit {
		return refusal{invalid.Errorf("%s would bring this run's memory to %s or more, and the limit is %s; %s, or ask for a larger --max-run-memory on the coordinator",
			use.What, size(total), size(b.run.limit), use.Remedy)}
	}
	b.add(bytes)
	return nil
}

// Release gives back all that b has taken. Its own shares must not be used afterwards.
func (b *Budget) Release() {
	if b == nil {
		return
	}
	b.run.mutex.Lock()
	defer b.run.mutex.Unlock()
	b.add(-b.taken)
}

func (b *Budget) add(bytes float64) {
	b.run.taken += bytes
	for share := b; share != nil; share = share.parent {
		share.taken += bytes
	}
}

func size(bytes float64) string {
	if bytes >= 10<<30 {
		return fmt.Sprintf("%.0f GiB", bytes/(1<<30))
	}
	return fmt.Sprintf("%.0f MiB", math.Ceil(bytes/(1<<20)))
}
