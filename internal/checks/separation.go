package checks

import (
	"context"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// separation looks for a number that puts all of a binary outcome's events on one side, and all other rows on the other.
type separation struct {
	Subject
	model   *model.Model
	numbers tally.Separation
}

func (s Subject) newSeparation(m *model.Model) *separation {
	c := &separation{Subject: s, model: m, numbers: tally.Separation{Model: m.Index}}
	for _, column := range m.Columns {
		if len(column.Reads) != 1 || column.Parts[0].Logical {
			continue
		}
		if v := column.Reads[0]; v < s.System.Measured && len(s.Ranges[v].Values) != 2 && !slices.Contains(c.numbers.Variables, v) {
			c.numbers.Variables = append(c.numbers.Variables, v)
		}
	}
	return c
}

func (c *separation) parts() []tally.Part {
	if c.numbers.Variables == nil {
		return nil
	}
	return []tally.Part{&c.numbers}
}

func (c *separation) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	for k, v := range c.numbers.Variables {
		for low := range 2 {
			below, above := c.numbers.Spans[k][low], c.numbers.Spans[k][1-low]
			if below.Least < above.Most && below.Most <= above.Least && below.Least <= below.Most && above.Least <= above.Most {
				warnings.Add("no_events", "In the main table %s separates %s: it is at most %s where %[2]s = %[4]s, and at least %[5]s elsewhere. The data cannot estimate its coefficient, so the prior decides. Check that %[2]s was not defined from %[1]s.",
					c.System.Variables[v].Name, c.model.Name, c.System.Spell(v, below.Most), c.model.Levels()[low], c.System.Spell(v, above.Least))
			}
		}
	}
	return nil
}
