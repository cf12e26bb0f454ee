package checks

import (
	"context"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
)

// separation looks for a number that puts all of a binary outcome's events on one side, and all other rows on the other.
type separation struct {
	Subject
	model *model.Model
	// program keeps the response, or -1 in a row that has none.
	program *tape.Program
	// spans has, for each of the numbers, its span at each level of the response.
	numbers []int
	spans   [][2]span
}

type span struct{ least, most float64 }

func (s Subject) newSeparation(m *model.Model) *separation {
	c := &separation{Subject: s, model: m}
	for _, column := range m.Columns {
		if len(column.Reads) != 1 || column.Parts[0].Logical {
			continue
		}
		if v := column.Reads[0]; v < s.System.Measured && len(s.Ranges[v].Values) != 2 && !slices.Contains(c.numbers, v) {
			none := span{least: math.Inf(1), most: math.Inf(-1)}
			c.numbers = append(c.numbers, v)
			c.spans = append(c.spans, [2]span{none, none})
		}
	}
	b := tape.NewBuilder()
	observation := m.ObserveWith(b, s.System.Observed(b), []int{m.Response})
	c.program = b.Compile(s.Kernels, b.Choose(observation.Applies, observation.Y(), b.Const(-1)))
	return c
}

func (c *separation) add(shard *frame.Frame) {
	response := c.program.Columns(tape.RowsOf(shard), tape.Draw{})[0]
	for k, v := range c.numbers {
		for i, x := range shard.Columns[v] {
			if response[i] >= 0 && !math.IsNaN(x) {
				own := &c.spans[k][int(response[i])]
				own.least = min(own.least, x)
				own.most = max(own.most, x)
			}
		}
	}
}

func (c *separation) finish(_ context.Context, _ *result.Checks, warnings *result.Warnings) error {
	for k, v := range c.numbers {
		for low := range 2 {
			below, above := c.spans[k][low], c.spans[k][1-low]
			if below.least < above.most && below.most <= above.least && below.least <= below.most && above.least <= above.most {
				warnings.Add("no_events", "In the main table %s separates %s: it is at most %s where %[2]s = %[4]s, and at least %[5]s elsewhere. The data cannot estimate its coefficient, so the prior decides. Check that %[2]s was not defined from %[1]s.",
					c.System.Variables[v].Name, c.model.Name, c.System.Spell(v, below.most), c.model.Levels()[low], c.System.Spell(v, above.least))
			}
		}
	}
	return nil
}
