package model

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/spline"
)

const (
	leastRestrictedKnots = 3
	usualRestrictedKnots = 5
)

// restricted is a call of rcs.
type restricted struct {
	// variable names the columns.
	variable string
	// Either the knots were typed, or their count.
	knots []float64
	count int
}

func readRestricted(s *settings) method {
	m := &restricted{}
	if names := s.x.Names(); names != nil {
		m.variable = names[0]
	}
	if len(s.given["parms"]) <= 1 {
		m.count = s.whole("parms", usualRestrictedKnots, leastRestrictedKnots, maxKnots)
		return m
	}
	m.knots = slices.Compact(s.ascending("parms"))
	if len(m.knots) < leastRestrictedKnots || len(m.knots) > maxKnots {
		s.fail("there must be from %d to %d different knots", leastRestrictedKnots, maxKnots)
	}
	return m
}

func (m *restricted) needs() shape {
	if m.knots != nil {
		return nil
	}
	return shape{"knots": anyLength} // tied knots become one
}

func (m *restricted) learn(x *empirical.Sample, round bool) (Learned, error) {
	if err := checkDistinct(x, m.count+2, "use fewer knots, or factor()"); err != nil {
		return Learned{}, err
	}
	knots, err := spline.Harrell(x, m.count)
	if errors.Is(err, spline.ErrTied) {
		return Learned{}, fmt.Errorf("%w to place three different knots; type them, as in rcs(x, c(1, 5, 20))", err)
	}
	if round {
		knots = spline.Round(knots, knots)
	}
	return Learned{Knots: knots}, err
}

func (m *restricted) build(x *Expr, learned Learned) (term, error) {
	knots := slices.Concat(m.knots, learned.Knots)
	if len(knots) < leastRestrictedKnots || len(learned.Knots) > m.count || !slices.IsSorted(knots) || hasRepeats(knots) {
		return term{}, fmt.Errorf("there should be from %d to %d different knots, in ascending order", leastRestrictedKnots, m.count)
	}
	var t term
	for k, column := range spline.Restricted(knots) {
		t.columns = append(t.columns, derive(x, column))
		t.suffixes = append(t.suffixes, m.variable+strings.Repeat("'", k))
	}
	return t, nil
}
