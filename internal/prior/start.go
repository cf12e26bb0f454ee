package prior

import (
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/vec"
)

// Where most rows lack a variable, the likelihood has other modes, in which it stands for
// something else. A weak prior's mean is no nearer to one than another. So the search
// starts from each model's fit to the rows that record its variables.

// sampledPatterns bounds a systematicSample.
const sampledPatterns = 1 << 14

// systematicSample keeps every stride'th pattern that it is shown, and doubles the stride when it is full.
type systematicSample struct {
	rows         *frame.Frame
	stride, seen int
}

func (s *systematicSample) add(shard *frame.Frame, patterns []int32) {
	var picked []int32
	for _, i := range patterns {
		if s.seen%s.stride == 0 {
			picked = append(picked, i)
		}
		s.seen++
	}
	s.rows.Append(shard.Pick(picked))
	for s.rows.Len() > sampledPatterns {
		var even []int32
		for i := 0; i < s.rows.Len(); i += 2 {
			even = append(even, int32(i))
		}
		s.rows = s.rows.Pick(even)
		s.stride *= 2
	}
}

// startSample keeps the complete rows apart, since they may be few.
type startSample struct{ complete, incomplete systematicSample }

func newStartSample(s *model.System) *startSample {
	empty := func() systematicSample { return systematicSample{rows: frame.New(s.Columns(), 0), stride: 1} }
	return &startSample{complete: empty(), incomplete: empty()}
}

func (s *startSample) add(system *model.System, shard *frame.Frame) {
	for _, g := range system.Groups(shard) {
		if g.Lacks == nil {
			s.complete.add(shard, g.Patterns)
		} else {
			s.incomplete.add(shard, g.Patterns)
		}
	}
}

// start returns nil if no row had a gap. A model that has a source, or that the sample cannot fit, keeps its prior's mean.
func (s *startSample) start(system *model.System, p *Prior, kernels *vec.Kernels) []float64 {
	if s.incomplete.seen == 0 {
		return nil
	}
	rows := s.complete.rows
	rows.Append(s.incomplete.rows)
	var theta []float64
	for _, m := range system.Models {
		own := p.Blocks[m.Index].Mean
		if len(p.Blocks[m.Index].Weak) == m.Size() {
			for _, firth := range []bool{false, true} {
				if estimate, err := mle.Fit(system, m, rows, firth, kernels); err == nil {
					own = estimate.Mean
					break
				}
			}
		}
		theta = append(theta, own...)
	}
	return theta
}

// SearchStart is where the search for a mode begins.
func (p *Prior) SearchStart() []float64 {
	if p.Start != nil {
		return slices.Clone(p.Start)
	}
	means, _ := p.Marginals()
	return means
}
