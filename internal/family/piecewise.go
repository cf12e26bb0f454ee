package family

import (
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/tape"
)

// Piecewise names the proportional hazards model whose baseline is constant between breaks.
const Piecewise = "piecewise"

// MaxBreaks bounds a model's breaks.
const MaxBreaks = 200

var piecewiseDescriptor = Descriptor{
	Name:          Piecewise,
	Links:         []string{"log"},
	buildSurvival: func(breaks []float64) Survival { return piecewise{breaks: breaks} },

	Intervals: true,

	Firth: true,

	WeakExtra: func(s Summary, _ int) float64 { return logMeanRate(s) },
}

// ValidBreaks reports whether some times are positive, ascending and few enough.
func ValidBreaks(breaks []float64) bool {
	last := 0.0
	for _, t := range breaks {
		if !(t > last) || math.IsInf(t, 0) {
			return false
		}
		last = t
	}
	return len(breaks) <= MaxBreaks
}

// piecewise has a log hazard in each of [0, b₁], (b₁, b₂], … (b_K, ∞). Its likelihood
// is that of a Poisson model of the rows split at the breaks.
type piecewise struct {
	breaks []float64
	spell  Spell
}

func (f piecewise) Intervals() []string {
	var names []string
	from := "0"
	for _, t := range f.breaks {
		to := spelling.FormatNumber(t)
		names = append(names, from+"-"+to)
		from = to
	}
	return append(names, from+"+")
}

func (f piecewise) Shape() (int, []string) {
	extras := f.Intervals()
	for k, interval := range extras {
		extras[k] = "log_hazard:" + interval
	}
	return 1, extras
}

func (f piecewise) During(spell Spell) Survival { return piecewise{breaks: f.breaks, spell: spell} }

func (f piecewise) Events(b *tape.Builder, y tape.Value, spell Spell) (events []tape.Value) {
	eventTime := b.Mul(y, spell.Exit)
	laterEvent := y // than the last break
	for _, t := range f.breaks {
		next := b.Less(b.Const(t), eventTime)
		events = append(events, b.Sub(laterEvent, next))
		laterEvent = next
	}
	return append(events, laterEvent)
}

func (f piecewise) Edges(b *tape.Builder, spell Spell) []tape.Value {
	edges := []tape.Value{spell.Entry}
	for _, t := range f.breaks {
		edge := b.Min(b.Const(t), spell.Exit)
		if spell.Entry != tape.Zero {
			edge = b.Max(spell.Entry, edge)
		}
		edges = append(edges, edge)
	}
	return append(edges, spell.Exit)
}

func (f piecewise) atRisk(b *tape.Builder, spell Spell) (times []tape.Value) {
	edges := f.Edges(b, spell)
	for k, to := range edges[1:] {
		times = append(times, b.Sub(to, edges[k]))
	}
	return times
}

func (f piecewise) Hazard(b *tape.Builder, predictors []tape.Value, t float64) tape.Value {
	interval, _ := slices.BinarySearch(f.breaks, t)
	return b.Mul(b.Exp(predictors[0]), b.Exp(predictors[1+interval]))
}

func (f piecewise) CumulativeHazard(b *tape.Builder, predictors []tape.Value, spell Spell) tape.Value {
	baseline := tape.Zero
	for k, time := range f.atRisk(b, spell) {
		baseline = b.Add(baseline, b.Mul(b.Exp(predictors[1+k]), time))
	}
	return b.Mul(b.Exp(predictors[0]), baseline)
}

// expected gives the cumulative hazard within each interval.
func (f piecewise) expected(b *tape.Builder, predictors []tape.Value) []tape.Value {
	expected := f.atRisk(b, f.spell)
	for k, time := range expected {
		expected[k] = b.Mul(b.Exp(predictors[1+k]), time, b.Exp(predictors[0]))
	}
	return expected
}

func (f piecewise) Density(b *tape.Builder, y tape.Value, predictors []tape.Value) Density {
	events := f.Events(b, y, f.spell)
	total := f.CumulativeHazard(b, predictors, f.spell)
	logBaseline := tape.Zero
	scores := []tape.Value{b.Sub(y, total)}
	for k, expected := range f.expected(b, predictors) {
		logBaseline = b.Add(logBaseline, b.Mul(events[k], predictors[1+k]))
		scores = append(scores, b.Sub(events[k], expected))
	}
	return logDensity(b.Sub(b.Add(b.Mul(y, predictors[0]), logBaseline), total), scores...)
}

func (f piecewise) Information(b *tape.Builder, _ tape.Value, predictors []tape.Value) [][]tape.Value {
	information := [][]tape.Value{{f.CumulativeHazard(b, predictors, f.spell)}}
	for k, expected := range f.expected(b, predictors) {
		row := make([]tape.Value, 2+k) // intervals share no information
		row[0] = expected
		row[1+k] = expected
		information = append(information, row)
	}
	return information
}
