package pool

import (
	"context"
	"time"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// A worker that does not state its memory is tried again this long after it refused a shard.
const refusalLife = time.Second

// memory is what a run knows of one worker's memory, in bytes.
type memory struct {
	budget, room int64
	// claim is the last one that the worker granted. It is nil if the worker states
	// no bound: it has none, or is of a release whose bound shows only in a refusal.
	claim   *bdfv1.Reserve
	refusal string
	refused time.Time
}

var unknownMemory = memory{budget: unbounded, room: unbounded}

func (m *memory) update(stated *bdfv1.Memory) {
	if stated == nil {
		return
	}
	m.budget, m.room = stated.GetBudget(), stated.GetRoom()
	if m.claim == nil {
		m.claim = &bdfv1.Reserve{}
	}
}

// noteRefusal records that the worker would take no more than it holds.
func (m *memory) noteRefusal(reason string, held int64) {
	m.room = held
	if m.claim == nil {
		m.budget, m.refusal, m.refused = held, reason, time.Now()
	}
}

// forgetOldRefusal hopes that the run which filled the worker has ended.
func (m *memory) forgetOldRefusal() {
	if m.refusal != "" && time.Since(m.refused) > refusalLife {
		*m = unknownMemory
	}
}

// reserve makes a claim, and learns the run's room. The claim was granted if it is within that.
func (s *session) reserve(ctx context.Context, claim *bdfv1.Reserve) error {
	if s.memory.claim == nil {
		return nil
	}
	err := s.call(ctx, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Reserve{Reserve: claim}}, nil)
	if claim.GetWaiting() || claim.GetBytes() <= s.memory.room {
		s.memory.claim = claim
	}
	return err
}

// askRoom learns the run's room, and changes nothing.
func (s *session) askRoom(ctx context.Context) error { return s.reserve(ctx, s.memory.claim) }
