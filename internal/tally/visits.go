package tally

import (
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// Visits counts the rows whose later absorbing outcomes were not taken as they stand.
type Visits struct {
	// Unused counts those with an outcome after a gap, and Revived those with none after an event.
	Unused, Revived float64 `json:"-"`
}

func (*Visits) shape(*model.System) (shape, error) { return shape{sums: 2}, nil }

func (v *Visits) read(_ *model.System, merged []float64) { v.Unused, v.Revived = merged[0], merged[1] }

func (*Visits) compile(c *compiler) (counter, error) {
	b := tape.NewBuilder()
	observed := c.system.Observed(b)
	unused, revived, ended := tape.Zero, tape.Zero, tape.Zero
	for _, m := range c.system.Models {
		if !m.Absorbing {
			continue
		}
		applies := m.Reaches(b, observed)
		present, event := model.Present(b, observed[m.Response]), m.HadEvent(b, observed)
		unused = b.Max(unused, b.Mul(present, b.Sub(tape.One, b.Max(applies, ended))))
		revived = b.Max(revived, b.Mul(ended, b.Sub(present, event)))
		ended = b.Max(ended, b.Mul(applies, event))
	}
	b.Accumulate(b.Weight(), tape.Term{Index: 0, Column: unused}, tape.Term{Index: 1, Column: revived})
	return c.summing(b), nil
}
