package model

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/spline"
	"github.com/bdfusion/bdf/internal/tape"
)

// A label has usualDigits significant digits, or up to mostDigits if it takes those to tell the breaks apart.
const (
	usualDigits = 3
	mostDigits  = 12
)

// cut is a call of cut.
type cut struct {
	// breaks is nil unless they were typed.
	breaks    []float64
	intervals int
	// right closes each interval on the right, and not on the left. includeLowest closes the outer end that is left open.
	right, includeLowest bool
	labels               []string
	digits               int
	// numbered makes it the interval's number, and no factor.
	numbered bool
}

func readCut(s *settings) method {
	m := &cut{
		right:         s.logical("right", true),
		includeLowest: s.logical("include.lowest", false),
		digits:        s.whole("dig.lab", usualDigits, 1, 22),
		numbered:      s.isLogical("labels") && !s.logical("labels", false),
	}
	if s.logical("ordered_result", false) {
		s.fail("an ordered factor would have polynomial contrasts, which are not supported; remove `ordered_result`")
	}
	switch len(s.given["breaks"]) {
	case 0:
		s.fail("`breaks` is missing; give them as in c(-Inf, 40, 65, Inf)")
	case 1:
		m.intervals = s.whole("breaks", 0, 2, frame.MaxLevels)
	default:
		m.breaks = slices.Sorted(slices.Values(s.numbers("breaks")))
		m.intervals = len(m.breaks) - 1
	}
	if hasRepeats(m.breaks) || m.intervals > frame.MaxLevels {
		s.fail("the `breaks` must all differ, and make at most %d intervals", frame.MaxLevels)
	}
	if !m.numbered {
		m.labels = s.labels(m.intervals)
	}
	return m
}

func (m *cut) needs() shape {
	if m.breaks != nil {
		return nil
	}
	return shape{"breaks": m.intervals + 1}
}

// learn divides the range equally, and widens it by a thousandth at each end, as R does.
func (m *cut) learn(x *empirical.Sample, round bool) (Learned, error) {
	if err := checkDistinct(x, m.intervals, "use fewer intervals, or factor()"); err != nil {
		return Learned{}, err
	}
	exact := spline.Evenly(x.Min, x.Max, m.intervals+1)
	margin := (x.Max - x.Min) / 1000
	exact[0] -= margin
	exact[m.intervals] += margin
	if !round {
		return Learned{Breaks: exact}, nil
	}
	rounded := spline.Round(exact, exact)
	rounded[0], rounded[m.intervals] = spline.RoundOutwards(exact)
	return Learned{Breaks: rounded}, nil
}

func (m *cut) build(x *Expr, learned Learned) (term, error) {
	breaks := slices.Concat(m.breaks, learned.Breaks)
	if !slices.IsSorted(breaks) || hasRepeats(breaks) {
		return term{}, errors.New("the breaks do not ascend")
	}
	number := nonSmooth(unary(func(b *tape.Builder, x tape.Value) tape.Value { return m.interval(b, x, breaks) })).apply(x)
	if m.numbered {
		return term{columns: []*Expr{number}}, nil
	}
	levels := m.labels
	if levels == nil {
		levels = m.spellIntervals(breaks)
	}
	return term{factor: &factor{x: number, levels: levels, values: Indexes(len(breaks))[1:]}}, nil
}

// interval numbers x's interval from 1. It is NaN outside the breaks.
func (m *cut) interval(b *tape.Builder, x tape.Value, breaks []float64) tape.Value {
	passed := make([]tape.Value, len(breaks))
	for k, limit := range breaks {
		if m.belongsBelow(k) {
			passed[k] = b.Less(b.Const(limit), x)
		} else {
			passed[k] = b.LessEqual(b.Const(limit), x)
		}
	}
	inside := b.Sub(passed[0], passed[m.intervals])
	return b.Div(b.Mul(b.Add(passed...), inside), inside) // 0/0 outside
}

// belongsBelow reports whether a value at the k'th break counts as lower than it.
func (m *cut) belongsBelow(k int) bool {
	if m.right {
		return k > 0 || !m.includeLowest
	}
	return k == m.intervals && m.includeLowest
}

func (m *cut) spellIntervals(breaks []float64) []string {
	limits := spellBreaks(breaks, m.digits)
	labels := make([]string, m.intervals)
	for k := range labels {
		opening, closing := "[", ")"
		if m.belongsBelow(k) {
			opening = "("
		}
		if m.belongsBelow(k + 1) {
			closing = "]"
		}
		labels[k] = "Range_" + strconv.Itoa(k+1)
		if limits != nil {
			labels[k] = opening + limits[k] + "," + limits[k+1] + closing
		}
	}
	return labels
}

// spellBreaks is nil if the breaks are too close to tell apart.
func spellBreaks(breaks []float64, leastDigits int) []string {
	for digits := leastDigits; digits <= max(leastDigits, mostDigits); digits++ {
		var limits []string
		for _, limit := range breaks {
			text := strconv.FormatFloat(limit, 'g', digits, 64)
			switch {
			case text != "+Inf":
			case math.IsInf(breaks[0], -1):
				text = " Inf" // R pads it to the width of -Inf
			default:
				text = "Inf"
			}
			limits = append(limits, text)
		}
		if !hasRepeats(limits) {
			return limits
		}
	}
	return nil
}

// Cut is a call of cut in a model, which is undefined outside its breaks.
type Cut struct {
	Call string
	// X is what is cut, and Interval is NaN where that is outside the Breaks.
	X, Interval *Expr
	Breaks      []float64
}

// Cuts lists the calls of cut in a model's formula.
func (m *Model) Cuts() ([]Cut, error) {
	f, err := formula.Parse(m.Formula)
	if err != nil {
		return nil, err
	}
	var cuts []Cut
	for _, e := range f.Exprs() {
		call, _ := FactorArgument(e)
		listed := slices.ContainsFunc(cuts, func(c Cut) bool { return c.Call == call.String() })
		if !call.IsCall("cut") || listed {
			continue
		}
		c, err := m.bindCut(call)
		if err != nil {
			return nil, err
		}
		cuts = append(cuts, c)
	}
	return cuts, nil
}

func (m *Model) bindCut(call *formula.Expr) (Cut, error) {
	t, err := newTransform(call)
	if err != nil {
		return Cut{}, err
	}
	x, err := m.system.BindLearned(t.x, m.Learned)
	if err != nil {
		return Cut{}, fmt.Errorf("in %s, %w", call, err)
	}
	settings := t.method.(*cut)
	learned, _ := FindLearned(m.Learned, t.call)
	breaks := slices.Concat(settings.breaks, learned.Breaks)
	interval := derive(x, func(b *tape.Builder, x tape.Value) tape.Value { return settings.interval(b, x, breaks) })
	return Cut{Call: t.call, X: x, Interval: interval, Breaks: breaks}, nil
}
