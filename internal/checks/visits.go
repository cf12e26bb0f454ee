package checks

import (
	"context"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
)

// visits counts the rows whose later absorbing outcomes were not taken as they stand.
type visits struct {
	program *tape.Program
	// unused counts those with an outcome after a gap, and revived those with none after an event.
	unused, revived float64
}

func (s Subject) newVisits() *visits {
	b := tape.NewBuilder()
	observed := s.System.Observed(b)
	unused, revived, ended := tape.Zero, tape.Zero, tape.Zero
	for _, m := range slices.DeleteFunc(slices.Clone(s.System.Models), func(m *model.Model) bool { return !m.Absorbing }) {
		applies := m.Reaches(b, observed)
		present, event := model.Present(b, observed[m.Response]), m.HadEvent(b, observed)
		unused = b.Max(unused, b.Mul(present, b.Sub(tape.One, b.Max(applies, ended))))
		revived = b.Max(revived, b.Mul(ended, b.Sub(present, event)))
		ended = b.Max(ended, b.Mul(applies, event))
	}
	b.Accumulate(b.Weight(), tape.Term{Index: 0, Column: unused}, tape.Term{Index: 1, Column: revived})
	return &visits{program: b.Compile(s.Kernels)}
}

func (v *visits) add(shard *frame.Frame) {
	var counts [2]float64
	v.program.Sum(tape.RowsOf(shard), []tape.Draw{{}}, counts[:])
	v.unused += counts[0]
	v.revived += counts[1]
}

func (v *visits) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	if v.unused > 0 {
		warnings.Add("censored_at_gap", "%.0f rows of the main table were censored at an empty cell, and have a later absorbing outcome that was not used. If those cells are empty because of that event, the risk is too low: list each absorbing model before those of the variables that do not exist after it.", v.unused)
	}
	if v.revived > 0 {
		warnings.AddAs(result.Note, "event_undone", "%.0f rows of the main table have an absorbing event, and none at a later visit. They count as having had it from then on. If the columns are different events, the outcome is the first of any of them.", v.revived)
	}
	return nil
}
