package checks

import "github.com/bdfusion/bdf/internal/frame"

// sample keeps evenly spaced patterns of the main table, for a check that would cost too much on all of them.
type sample struct {
	rows       *frame.Frame
	step, seen int64
}

func (s Subject) newSample(most int64) *sample {
	return &sample{rows: frame.New(s.System.Columns(), 0), step: max(1, (s.Patterns+most-1)/most)}
}

func (s *sample) add(shard *frame.Frame) {
	var picked []int32
	for i := (s.step - s.seen%s.step) % s.step; i < int64(shard.Len()); i += s.step {
		picked = append(picked, int32(i))
	}
	s.seen += int64(shard.Len())
	s.rows.Append(shard.Pick(picked))
}
