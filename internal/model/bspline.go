package model

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/empirical"
	"github.com/bdfusion/bdf/internal/spline"
)

// Limits on a spline or a polynomial, far above real use.
const (
	maxKnots  = 100
	maxDegree = 12
)

const cubic = 3

// bSpline is a call of ns or bs.
type bSpline struct {
	natural, intercept bool
	degree             int
	// interior and boundary are nil unless they were typed.
	interior, boundary []float64
	// count is that of the interior knots.
	count int
}

func readBSpline(s *settings) method {
	m := &bSpline{
		natural:   s.call.IsCall("ns"),
		intercept: s.logical("intercept", false),
		degree:    s.whole("degree", cubic, 1, maxDegree),
		interior:  s.ascending("knots"),
		boundary:  s.ascending("Boundary.knots"),
	}
	usual := m.columnsWithoutKnots() + len(m.interior)
	df := s.whole("df", usual, m.columnsWithoutKnots(), maxKnots)
	m.count = df - m.columnsWithoutKnots()
	switch {
	case m.interior != nil && df != usual:
		s.fail("the `knots` give %d columns and `df` asks for %d; keep one of the two", usual, df)
	case m.count > maxKnots:
		s.fail("there are more than the limit of %d knots; use fewer", maxKnots)
	case m.boundary != nil && (len(m.boundary) != 2 || m.boundary[0] == m.boundary[1]):
		s.fail("`Boundary.knots` must be two different numbers, as in c(20, 80)")
	}
	return m
}

func (m *bSpline) columnsWithoutKnots() int {
	columns := m.degree
	if m.natural {
		columns = 1
	}
	if m.intercept {
		columns++
	}
	return columns
}

func (m *bSpline) needs() shape {
	needs := shape{}
	if m.interior == nil && m.count > 0 {
		needs["knots"] = m.count
	}
	if m.boundary == nil {
		needs["boundary_knots"] = 2
	}
	return needs
}

func (m *bSpline) learn(x *empirical.Sample, round bool) (learned Learned, err error) {
	needed := m.columnsWithoutKnots() + m.count
	if !m.intercept {
		needed++
	}
	if err := checkDistinct(x, needed, "use fewer knots, or factor()"); err != nil {
		return learned, err
	}
	if m.boundary == nil {
		learned.Boundary = []float64{x.Min, x.Max}
	}
	if m.needs()["knots"] > 0 {
		learned.Knots, err = m.placeKnots(x)
		if err != nil {
			return learned, err
		}
	}
	knots := m.knots(learned)
	if err := m.check(knots); err != nil || !round {
		return learned, err
	}
	all := slices.Concat([]float64{knots.Lower}, knots.Interior, []float64{knots.Upper})
	learned.Knots = spline.Round(learned.Knots, all)
	if m.boundary == nil {
		learned.Boundary[0], learned.Boundary[1] = spline.RoundOutwards(all)
	}
	return learned, nil
}

func (m *bSpline) placeKnots(x *empirical.Sample) ([]float64, error) {
	if m.boundary == nil {
		return spline.AtQuantiles(x, m.count)
	}
	inside, err := x.Between(m.boundary[0], m.boundary[1])
	if err != nil {
		return nil, err
	}
	if inside.Count == 0 {
		return nil, errors.New("no row lies between the `Boundary.knots`; check their units")
	}
	return spline.AtQuantiles(inside, m.count)
}

// knots joins the typed and the learned, which never both have the same kind.
func (m *bSpline) knots(learned Learned) spline.Knots {
	boundary := slices.Concat(m.boundary, learned.Boundary)
	return spline.Knots{Lower: boundary[0], Upper: boundary[1], Interior: slices.Concat(m.interior, learned.Knots)}
}

func (m *bSpline) check(k spline.Knots) error {
	if !slices.IsSorted(k.Interior) || k.Lower >= k.Upper {
		return errors.New("the knots do not ascend")
	}
	remedy := "too many rows share a value, so lower `df` or type the `knots`"
	if m.interior != nil {
		remedy = "change the `knots`, or type `Boundary.knots`"
	}
	if slices.ContainsFunc(k.Interior, func(knot float64) bool { return knot <= k.Lower || knot >= k.Upper }) {
		return fmt.Errorf("the knots %v are not all strictly inside the boundary knots, %v and %v; %s", k.Interior, k.Lower, k.Upper, remedy)
	}
	if k.Multiplicity() > m.degree {
		return fmt.Errorf("%d of the knots %v coincide, which would break the curve; %s", k.Multiplicity(), k.Interior, remedy)
	}
	return nil
}

func (m *bSpline) build(x *Expr, learned Learned) (term, error) {
	knots := m.knots(learned)
	if err := m.check(knots); err != nil {
		return term{}, err
	}
	basis := spline.B(knots, m.degree, m.intercept)
	if m.natural {
		basis = spline.Natural(knots, m.intercept)
	}
	hasKinks := knots.Multiplicity() == m.degree
	var t term
	for _, column := range basis {
		f := unary(column)
		if hasKinks {
			f = nonSmooth(f)
		}
		t.columns = append(t.columns, f.apply(x))
	}
	return t, nil
}
