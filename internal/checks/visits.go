package checks

import (
	"context"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// visits warns of the rows whose later absorbing outcomes were not taken as they stand.
type visits struct{ tally.Visits }

func (v *visits) parts() []tally.Part { return []tally.Part{&v.Visits} }

func (v *visits) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	if v.Unused > 0 {
		warnings.Add("censored_at_gap", "%.0f rows of the main table were censored at an empty cell, and have a later absorbing outcome that was not used. If those cells are empty because of that event, the risk is too low: list each absorbing model before those of the variables that do not exist after it.", v.Unused)
	}
	if v.Revived > 0 {
		warnings.AddAs(result.Note, "event_undone", "%.0f rows of the main table have an absorbing event, and none at a later visit. They count as having had it from then on. If the columns are different events, the outcome is the first of any of them.", v.Revived)
	}
	return nil
}
