package mle

import (
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// Events gives the weighted number of a survival model's events in each of its
// intervals, or in all if it has none. Where there are none, the hazard has no estimate.
func Events(s *model.System, m *model.Model, rows *frame.Frame, kernels *vec.Kernels) []float64 {
	b := tape.NewBuilder()
	observation := m.Observe(b, s.Observed(b))
	events := []tape.Value{observation.Y()}
	if law, ok := m.Law.(family.Stepped); ok {
		events = law.Events(b, events[0], observation.Spell())
	}
	for k, event := range events {
		b.Accumulate(b.Mul(s.LikelihoodWeight(b), observation.Applies), tape.Term{Index: k, Column: event})
	}
	counts := make([]float64, len(events))
	b.Compile(kernels).Sum(tape.RowsOf(rows), []tape.Draw{{}}, counts)
	return counts
}
