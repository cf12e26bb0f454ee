package dataset

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
)

// watchCuts has a checker find the first row outside the breaks of a cut, even in a term
// that has an unmeasured variable. It takes the models that the system was compiled from.
func (l *loader) watchCuts(c *checker, models []analysis.Model) error {
	s := c.system
	b := tape.NewBuilder()
	observed := s.Observed(b)
	var keep []tape.Value
	for i, m := range s.Models {
		cuts, err := m.Cuts()
		if err != nil {
			return err
		}
		for _, cut := range cuts {
			if err := l.checkCutOfConfounder(s, cut); err != nil {
				return models[i].Errorf("%w", err)
			}
			if !s.AnyUnmeasured(cut.X.Reads) {
				c.cuts = append(c.cuts, cut)
				keep = append(keep, cut.X.Emit(b, observed), m.ObserveWith(b, observed, cut.X.Reads).Column(model.Column{Parts: []*model.Expr{cut.Interval}}))
			}
		}
	}
	c.intervals = b.Compile(l.Kernels, keep...)
	return nil
}

// checkCutOfConfounder refuses the cuts of a continuous unmeasured variable that do not cover it.
func (l *loader) checkCutOfConfounder(s *model.System, cut model.Cut) error {
	at := slices.IndexFunc(cut.X.Reads, func(v int) bool {
		return s.Variables[v].Levels == nil && slices.Contains(l.analysis.Unmeasured(), s.Variables[v].Name)
	})
	if at < 0 {
		return nil
	}
	v := cut.X.Reads[at]
	confounder := s.Variables[v]
	unbounded := math.IsInf(cut.Breaks[0], -1) && math.IsInf(cut.Breaks[len(cut.Breaks)-1], 1)
	if cut.X.Variable == v && !unbounded {
		return fmt.Errorf("%s must cover every value that the gaussian %s can take; type its breaks, from -Inf to Inf", cut.Call, confounder.Name)
	}
	return nil
}

func (c *checker) checkCuts(f *frame.Frame) (outside error) {
	c.intervals.Scan(tape.RowsOf(f), tape.Draw{}, func(start int, kept [][]float64) {
		for k, cut := range c.cuts {
			values, intervals := kept[2*k], kept[2*k+1]
			if i := slices.IndexFunc(intervals, math.IsNaN); i >= 0 && outside == nil {
				outside = c.outsideError(cut, values[i], f.Origins[start+i])
			}
		}
	})
	return outside
}

func (c *checker) outsideError(cut model.Cut, value float64, row frame.Origin) error {
	first, last := cut.Breaks[0], cut.Breaks[len(cut.Breaks)-1]
	remedy := "type breaks that cover it, as in c(-Inf, 40, 65, Inf)"
	if value == first || value == last {
		remedy = "add include.lowest = TRUE"
	}
	return c.table.Place(row).Errorf("%v is in no interval of %s, whose breaks run from %v to %v; %s. %s",
		value, cut.Call, first, last, remedy, onlyIfCode)
}
