package checks

import (
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
)

// subgroup is a condition that an effect is averaged within.
type subgroup struct {
	text      string
	condition *model.Expr
}

// subgroup returns one of the query's groups. ok is false for everybody.
func (s Subject) subgroup(k int) (_ subgroup, ok bool) {
	text := s.Plan.Query.Groups[k]
	condition, err := gformula.BindGroup(s.System, text)
	return subgroup{text: text, condition: condition}, err == nil && text != ""
}

// split is the subgroups of one `by`, or the single one of a `where`.
type split []subgroup

// splits lists those that the effects ask for, once each.
func (s Subject) splits() (splits []split) {
	var all []split
	for _, e := range s.Plan.Effects {
		g, ok := s.subgroup(e.Group)
		if !ok {
			continue
		}
		if !e.ComparesSubgroups() {
			all = append(all, split{g})
			continue
		}
		// An effect's comparisons follow one another, and each is with its first subgroup.
		first, _ := s.subgroup(*e.Against)
		last := &all[len(all)-1]
		if len(*last) == 1 || (*last)[0].text != first.text {
			all = append(all, split{first, g})
		} else {
			*last = append(*last, g)
		}
	}
	slices.SortStableFunc(all, func(a, b split) int { return len(b) - len(a) })
	for _, one := range all {
		if !slices.ContainsFunc(splits, one.isWithin) {
			splits = append(splits, one)
		}
	}
	return splits
}

func (p split) isWithin(other split) bool {
	for _, g := range p {
		if !slices.ContainsFunc(other, func(h subgroup) bool { return h.text == g.text }) {
			return false
		}
	}
	return true
}

// dividers lists the variables that tell a split's subgroups from one another, which those of a shared `where` do not.
func (s Subject) dividers(p split) (variables []int) {
	first, firstErr := formula.ParseExpr(p[0].text)
	second, secondErr := formula.ParseExpr(p[len(p)-1].text)
	isBoth := func(e *formula.Expr) bool { return e.Kind == formula.Operator && e.Text == "&" }
	if len(p) == 1 || firstErr != nil || secondErr != nil || !isBoth(first) || !isBoth(second) || first.Args[0].String() != second.Args[0].String() {
		return p[0].condition.Reads
	}
	names := first.Args[1].Names()
	return slices.DeleteFunc(slices.Clone(p[0].condition.Reads), func(v int) bool { return !slices.Contains(names, s.System.Variables[v].Name) })
}

// splitTerm writes a term whose columns tell a split's subgroups from one another, and from the other rows.
func (s Subject) splitTerm(p split) string {
	if reads := p[0].condition.Reads; len(reads) == 1 {
		v := reads[0]
		name := formula.Quote(s.System.Variables[v].Name)
		values := len(s.Ranges[v].Values)
		switch {
		case values == 2, values == len(p) && s.System.Variables[v].Factor:
			return name
		case values == len(p):
			return "factor(" + name + ")"
		}
	}
	if len(p) == 2 && p[0].text == "!("+p[1].text+")" {
		p = p[1:]
	}
	var terms []string
	for _, g := range p {
		terms = append(terms, "I("+g.text+")")
	}
	return sumOf(terms)
}

// sumOf writes terms as one operand of a formula.
func sumOf(terms []string) string {
	if len(terms) == 1 {
		return terms[0]
	}
	return "(" + strings.Join(terms, " + ") + ")"
}
