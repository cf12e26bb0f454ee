package model

import (
	"slices"

	"github.com/bdfusion/bdf/internal/tape"
)

// ParametersByLevel lists, for each level of one factor, the parameters that only its rows read.
// No row reads those of two levels. It takes the factor with the most, and returns nil if there is none.
func (s *System) ParametersByLevel() (byLevel [][]int) {
	b := tape.NewBuilder()
	marks, observed := s.Marks(b), s.Observed(b)
	owned := map[Mark][]int{}
	counts := make([]int, s.Measured)
	for _, m := range s.Models {
		for k, c := range m.Columns {
			for _, mark := range s.marksOf(c, b, marks, observed) {
				for e := range m.Equations {
					owned[mark] = append(owned[mark], m.First+e*len(m.Columns)+k)
					counts[mark.Variable]++
				}
			}
		}
	}
	if len(owned) == 0 {
		return nil
	}
	factor := slices.Index(counts, slices.Max(counts))
	for _, level := range s.levelValues[factor] {
		if own := owned[Mark{Variable: factor, Value: level}]; own != nil {
			byLevel = append(byLevel, own)
		}
	}
	return byLevel
}

// marksOf gives at most one mark for each variable. It leaves out one that some rows lack, since they read every level.
func (s *System) marksOf(c Column, b *tape.Builder, marks map[tape.Value]Mark, observed Values) (found []Mark) {
	for _, part := range c.Parts {
		if s.AnyUnmeasured(part.Reads) {
			continue
		}
		mark, isMark := marks[part.Emit(b, observed)]
		repeated := slices.ContainsFunc(found, func(m Mark) bool { return m.Variable == mark.Variable })
		if isMark && !repeated && (!s.Spec.Incomplete || s.ModelOf(mark.Variable) == nil) {
			found = append(found, mark)
		}
	}
	return found
}
