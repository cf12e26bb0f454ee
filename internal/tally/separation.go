package tally

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// Separation finds the span of some variables at each level of a binary response.
type Separation struct {
	Model     int   `json:"model"`
	Variables []int `json:"variables"`

	// Spans is by variable, then level.
	Spans [][]Span `json:"-"`
}

func (p *Separation) shape(s *model.System) (shape, error) {
	if m := measuredModel(s, p.Model); m == nil || !m.Traits.Binary || !allBelow(s.Measured, p.Variables...) || len(p.Variables) > s.Measured {
		return shape{}, errNotInSystem
	}
	return shape{maxima: len(p.Variables) * 2 * spanSize}, nil
}

func (p *Separation) read(_ *model.System, merged []float64) {
	p.Spans = slices.Collect(slices.Chunk(readSpans(merged), 2))
}

func (p *Separation) compile(c *compiler) (counter, error) {
	m, b := c.system.Models[p.Model], tape.NewBuilder()
	observation := m.ObserveWith(b, c.system.Observed(b), []int{m.Response})
	program := b.Compile(c.kernels, b.Choose(observation.Applies, observation.Y(), b.Const(-1)))
	return func(rows shard, out []float64) *scoreReader {
		program.Scan(tape.RowsOf(rows.Frame), tape.Draw{}, func(start int, kept [][]float64) {
			for k, v := range p.Variables {
				for i, level := range kept[0] {
					if x := rows.Columns[v][start+i]; level >= 0 && !math.IsNaN(x) {
						span(out[(2*k+int(level))*spanSize:]).add(x)
					}
				}
			}
		})
		return nil
	}, nil
}
