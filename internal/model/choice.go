package model

import (
	"cmp"
	"slices"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/spelling"
)

// choices lists the values among which nested calls of ifelse choose.
func choices(e *formula.Expr) []*formula.Expr {
	if !e.IsCall("ifelse") || len(e.Args) != 3 {
		return []*formula.Expr{e}
	}
	return append(choices(e.Args[1]), choices(e.Args[2])...)
}

// choosesAmong reports whether e is an ifelse whose values all pass a test.
func choosesAmong(e *formula.Expr, test func(*formula.Expr) bool) bool {
	values := choices(e)
	return len(values) > 1 && !slices.ContainsFunc(values, func(value *formula.Expr) bool { return !test(value) })
}

func isWord(e *formula.Expr) bool {
	_, isDate := spelling.ParseDate(e.Text)
	return e.Kind == formula.Text && !isDate
}

func isNumber(e *formula.Expr) bool { return e.Kind == formula.Number }

// bindChoiceOfWords binds ifelse(age > 65, "old", "young") as the factor that R makes of it.
func (s *System) bindChoiceOfWords(e *formula.Expr, learned []Learned) (*factor, error) {
	var levels []string
	for _, word := range choices(e) {
		levels = append(levels, word.Text)
	}
	levels = slices.Compact(slices.Sorted(slices.Values(levels)))
	collate.New(language.English).SortStrings(levels)
	x, err := s.BindLearned(withPositions(e, levels), learned)
	return &factor{x: x, levels: levels, values: Indexes(len(levels))}, err
}

// withPositions replaces each word that e may give by its index among the levels.
func withPositions(e *formula.Expr, levels []string) *formula.Expr {
	if e.Kind == formula.Text {
		return &formula.Expr{Kind: formula.Number, Number: float64(slices.Index(levels, e.Text))}
	}
	args := []*formula.Expr{e.Args[0], withPositions(e.Args[1], levels), withPositions(e.Args[2], levels)}
	return e.Rewritten(formula.Expr{Kind: formula.Call, Text: e.Text, Args: args})
}

// factorOfChoices makes a factor of x, which is bound from an ifelse among numbers.
func factorOfChoices(e *formula.Expr, x *Expr) *factor {
	f := &factor{x: x}
	values := choices(e)
	slices.SortFunc(values, func(a, b *formula.Expr) int { return cmp.Compare(a.Number, b.Number) })
	for _, value := range values {
		if !slices.Contains(f.values, value.Number) {
			f.levels = append(f.levels, value.String())
			f.values = append(f.values, value.Number)
		}
	}
	return f
}
