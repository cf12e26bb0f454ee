package dataset

import (
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/spline"
)

// Default breaks give up to mostIntervals, each with about eventsInInterval events or more.
// Every term that varies by interval asks for twice as many again.
const (
	mostIntervals    = 10
	eventsInInterval = 20
)

// setBreaks gives a model the breaks of a prior file that has fitted it, or else chooses them
// in the first table that serves it. Every source and the analysis therefore get the same.
func (l *loader) setBreaks(m *analysis.Model) error {
	if !m.Traits().Intervals || m.Breaks != nil {
		return nil
	}
	for _, s := range l.sources {
		if breaks := s.breaksInFile(*m); breaks != nil {
			m.Breaks = breaks
			return nil
		}
	}
	values, err := l.valuesFor(*m, m.Formula.Surv.Exit)
	if err != nil {
		return err
	}
	response, err := values.system.BindSurv(m.Formula.Surv)
	if err != nil {
		return m.Errorf("%w", err)
	}
	times, err := values.sampleOf(response.EventTime)
	if err != nil {
		return err
	}
	// The checker will name the row of any time that is left out here.
	if times, err = times.Between(0, hugeValue); err != nil {
		return err
	}
	m.Breaks, err = chooseBreaks(times, float64(eventsInInterval*(1+2*len(m.Varying))))
	return err
}

// breaksInFile returns nil unless the source is a prior file that says what the model's are.
func (s *source) breaksInFile(m analysis.Model) []float64 {
	if s.file == nil || !s.serves(m) {
		return nil
	}
	for _, fit := range s.file.Models {
		if fit.Name == m.Formula.Response && fit.StatesBreaks() {
			return append([]float64{}, fit.Breaks...)
		}
	}
	return nil
}

// chooseBreaks takes quantiles of the events' times, rounded so that they read well
// and show nobody's own. Where ties leave an interval with few events, it joins the next.
func chooseBreaks(times *empirical.Sample, events float64) ([]float64, error) {
	intervals := int(min(mostIntervals, times.Count/events))
	breaks := []float64{}
	if intervals < 2 {
		return breaks, nil
	}
	var shares []float64
	for k := 1; k < intervals; k++ {
		shares = append(shares, float64(k)/float64(intervals))
	}
	quantiles, err := times.Quantiles(shares...)
	if err != nil {
		return nil, err
	}
	all := slices.Compact(append([]float64{0}, quantiles...))
	candidates := spline.Round(all[1:], all)

	var isBefore []func(float64) float64
	for _, end := range candidates {
		isBefore = append(isBefore, func(t float64) float64 {
			if t <= end {
				return 1
			}
			return 0
		})
	}
	before, err := times.Sums(isBefore...)
	if err != nil {
		return nil, err
	}
	taken := 0.0
	for k, end := range candidates {
		if min(before[k]-taken, times.Count-before[k]) >= events/2 {
			breaks = append(breaks, end)
			taken = before[k]
		}
	}
	return breaks, nil
}
