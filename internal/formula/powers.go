package formula

import (
	"math"
	"slices"
)

// power returns x and k if e is I(x^k), for a column x and a whole k from 2.
func (e *Expr) power() (column string, k int) {
	if !e.IsCall("I") || len(e.Args) != 1 || e.Args[0].Kind != Operator || e.Args[0].Text != "^" {
		return "", 0
	}
	base, exponent := e.Args[0].Args[0], e.Args[0].Args[1]
	n := exponent.Number
	if base.Kind != Name || exponent.Kind != Number || n < 2 || n > maxTerms || n != math.Trunc(n) {
		return "", 0
	}
	return base.Text, int(n)
}

func (e *Expr) isRawPolynomialIn(column string) bool {
	x, settings := e.Settings()
	isRaw := len(settings["raw"]) == 1 && settings["raw"][0].Number == 1
	return e.IsCall("poly") && isRaw && x == e.Args[0] && x.Kind == Name && x.Text == column
}

// CentrePowers returns f with its powers of a column taken about a centre, and
// otherwise the same fit. It is nil if there are none, or if the fit would change
// because a lower power is absent.
func (f *Formula) CentrePowers(column string, centre float64) *Formula {
	difference := &Expr{Kind: Operator, Text: "-", Args: []*Expr{{Kind: Name, Text: column}, {Kind: Number, Number: centre}}}
	g := *f
	g.Variables = slices.Clone(f.Variables)
	for v, e := range f.Variables {
		base, k := e.power()
		switch {
		case base == column:
			inner := &Expr{Kind: Operator, Text: "(", Args: []*Expr{difference}}
			raised := &Expr{Kind: Operator, Text: "^", Args: []*Expr{inner, e.Args[0].Args[1]}}
			g.Variables[v] = &Expr{Kind: Call, Text: "I", Args: []*Expr{raised}}
		case e.isRawPolynomialIn(column):
			g.Variables[v] = &Expr{Kind: Call, Text: e.Text, Args: slices.Concat([]*Expr{difference}, e.Args[1:])}
		default:
			continue
		}
		if !f.hasLowerPowers(v, column, k) {
			return nil
		}
	}
	if g.String() == f.String() {
		return nil
	}
	return &g
}

// hasLowerPowers reports whether each term with the v'th variable is also there
// without it, and with each power of the column below k in its place.
func (f *Formula) hasLowerPowers(v int, column string, k int) bool {
	for _, t := range f.Terms {
		if !slices.Contains(t, v) {
			continue
		}
		rest := slices.DeleteFunc(slices.Clone(t), func(other int) bool { return other == v })
		if len(rest) == 0 && !f.Intercept || len(rest) > 0 && !holds(f.Terms, rest) {
			return false
		}
		for lower := 1; lower < k; lower++ {
			at := slices.IndexFunc(f.Variables, func(e *Expr) bool {
				base, own := e.power()
				return base == column && own == lower || lower == 1 && e.Kind == Name && e.Text == column
			})
			if at < 0 || !holds(f.Terms, union(rest, Term{at})) {
				return false
			}
		}
	}
	return true
}
