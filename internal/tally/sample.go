package tally

import (
	"errors"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
)

// Lengths counts each shard's patterns.
type Lengths struct {
	Patterns []int `json:"-"`
}

func (*Lengths) shape(*model.System) (shape, error) { return shape{listed: 1}, nil }

func (p *Lengths) read(_ *model.System, merged []float64) {
	p.Patterns = nil
	for _, patterns := range merged {
		p.Patterns = append(p.Patterns, int(patterns))
	}
}

func (*Lengths) compile(*compiler) (counter, error) {
	return func(rows shard, out []float64) *scoreReader {
		out[0] = float64(rows.Len())
		return nil
	}, nil
}

// Sample fetches evenly spaced patterns, for a check that is no sum over rows or that would cost too much on all of them.
type Sample struct {
	Step int `json:"step"`
	// Firsts has the first pattern that each shard gives. None gives more than Most.
	Firsts []int `json:"firsts"`
	Most   int   `json:"most"`

	Rows *frame.Frame `json:"-"`
}

// NewSample asks for at most some number of patterns, from shards of the given lengths.
func NewSample(lengths []int, most int) *Sample {
	patterns := 0
	for _, length := range lengths {
		patterns += length
	}
	p := &Sample{Step: max(1, (patterns+most-1)/most)}
	seen := 0
	for _, length := range lengths {
		p.Firsts = append(p.Firsts, (p.Step-seen%p.Step)%p.Step)
		p.Most = max(p.Most, (length+p.Step-1)/p.Step)
		seen += length
	}
	return p
}

// An answer has each pattern's count and then its columns. A count of zero is padding.
func (p *Sample) shape(s *model.System) (shape, error) {
	const maxStep = 1 << 40
	if p.Step < 1 || p.Step > maxStep || !allBelow(p.Step, p.Firsts...) || !allBelow(maxPartValues, p.Most) {
		return shape{}, errors.New("its steps are out of range")
	}
	return shape{listed: p.Most * (1 + s.Columns())}, nil
}

func (p *Sample) read(s *model.System, merged []float64) {
	p.Rows = frame.New(s.Columns(), 0)
	for pattern := range slices.Chunk(merged, 1+s.Columns()) {
		if pattern[0] == 0 {
			continue
		}
		p.Rows.Counts = append(p.Rows.Counts, pattern[0])
		for j, x := range pattern[1:] {
			p.Rows.Columns[j] = append(p.Rows.Columns[j], x)
		}
	}
}

func (p *Sample) compile(c *compiler) (counter, error) {
	if len(p.Firsts) != c.shards {
		return nil, errors.New("a sample must say where it begins in each shard")
	}
	return func(rows shard, out []float64) *scoreReader {
		for i := p.Firsts[rows.index]; i < rows.Len() && len(out) > 0; i += p.Step {
			out[0] = rows.Counts[i]
			for j, column := range rows.Columns {
				out[1+j] = column[i]
			}
			out = out[1+len(rows.Columns):]
		}
		return nil
	}, nil
}
