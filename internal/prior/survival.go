package prior

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/vec"
)

// cox is the family of a typed fit that has log hazard ratios and no baseline. Either
// family of proportional hazards can take it.
const cox = "cox"

func (f *Fit) isCox() bool { return strings.HasPrefix(strings.ToLower(f.Family), cox) }

// checkEvents refuses a model with no events, or with an interval that has none.
func checkEvents(m *model.Model, events []float64) error {
	empty := slices.Index(events, 0)
	switch {
	case empty < 0:
		return nil
	case slices.Max(events) == 0:
		return invalid.Errorf("no complete row has the event %s; check how it is coded", m.Survival.Written.Event)
	}
	fewer := []string{}
	for k, t := range m.Breaks { // each interval but the last must end with an event, and one must follow it
		if events[k] > 0 && slices.Max(events[k+1:]) > 0 {
			fewer = append(fewer, spelling.FormatNumber(t))
		}
	}
	return invalid.Errorf("no event falls in the interval %s, so its hazard has no estimate; use `breaks: [%s]`, or remove `breaks` to have them chosen",
		m.Intervals()[empty], strings.Join(fewer, ", "))
}

// boundEmptyIntervals inflates no further than a weak prior the parameters of an interval
// in which the main table has no event, as when a source has longer follow-up.
// Nothing else would keep their exponentials from overflowing.
func (b *Block) boundEmptyIntervals(m *model.Model, events []float64) {
	for k := range m.Intervals() {
		for i := m.Extra(k); i < m.Extra(k+1) && events[k] == 0; i++ {
			b.Inflation[i] = min(b.Inflation[i], max(1, weakScale/math.Sqrt(b.Covariance[i][i])))
		}
	}
}

// StatesBreaks reports whether Breaks are the fit's own, as they are if it has them or was fitted with none.
func (f *Fit) StatesBreaks() bool {
	return f.Breaks != nil || family.Named(f.Family).Intervals && f.Rows > 0
}

// matchBreaks refuses a fit whose log hazards are for other intervals.
func matchBreaks(o *Offer, m *model.Model) error {
	if o.StatesBreaks() && !slices.Equal(o.Breaks, m.Breaks) {
		return fmt.Errorf("its model of %s has the breaks %v, and the analysis's has %v; remove `breaks` to take the file's, or have the prior made again", m.Name, o.Breaks, m.Breaks)
	}
	return nil
}

// InTheta returns the fit with any Logged parameter of its model as θ holds it.
func (f Fit) InTheta(m *model.Model) Fit {
	return f.transform(m, func(x float64) (float64, float64) { return vec.Exp(x), vec.Exp(x) })
}

// reported undoes InTheta.
func (f Fit) reported(m *model.Model) Fit {
	return f.transform(m, func(x float64) (float64, float64) { return vec.Log(x), 1 / x })
}

// transform is the delta method, for a function that gives its value and its slope.
func (f Fit) transform(m *model.Model, function func(float64) (value, slope float64)) Fit {
	if !m.Traits.PowerOfTime {
		return f
	}
	f.Coefficients = slices.Clone(f.Coefficients)
	for i, c := range f.Coefficients {
		if at := findParameter(m, string(c.Level), c.Term); at >= 0 && m.Parameters()[at].Logged {
			value, slope := function(*c.Estimate)
			f.Coefficients[i].Estimate = &value
			f.Covariance = scaleVariable(f.Covariance, i, slope)
			f.Sandwich = scaleVariable(f.Sandwich, i, slope)
		}
	}
	return f
}

// scaleVariable returns a covariance with the i'th variable multiplied by a factor.
func scaleVariable(covariance [][]float64, i int, factor float64) (scaled [][]float64) {
	for j, row := range covariance {
		row = slices.Clone(row)
		row[i] *= factor
		if j == i {
			for k := range row {
				row[k] *= factor
			}
		}
		scaled = append(scaled, row)
	}
	return scaled
}
