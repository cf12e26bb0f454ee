package formula

import (
	"slices"
	"strings"
)

// String spells the formula with each term written out.
func (f *Formula) String() string {
	return f.spell(func([]string) {})
}

// Canonical spells the formula so that the order of terms, and of the variables
// in an interaction, makes no difference.
func (f *Formula) Canonical() string {
	return f.spell(slices.Sort[[]string])
}

func (f *Formula) spell(order func([]string)) string {
	var parts []string
	for _, t := range f.Terms {
		labels := f.labels(t)
		order(labels)
		parts = append(parts, strings.Join(labels, ":"))
	}
	for _, o := range f.Offsets {
		parts = append(parts, "offset("+o.String()+")")
	}
	order(parts)
	if !f.Intercept {
		parts = slices.Insert(parts, 0, "0")
	} else if len(parts) == 0 {
		parts = []string{"1"}
	}
	response := Quote(f.Response)
	if f.Surv != nil {
		response = f.Surv.call().String()
	}
	return response + " ~ " + strings.Join(parts, " + ")
}

// FindTerm returns the index of the term that is written so, or -1.
func (f *Formula) FindTerm(text string) int {
	one, err := Parse("y ~ " + text)
	if err != nil || len(one.Terms) != 1 {
		return -1
	}
	wanted := slices.Sorted(slices.Values(one.labels(one.Terms[0])))
	return slices.IndexFunc(f.Terms, func(t Term) bool { return slices.Equal(wanted, slices.Sorted(slices.Values(f.labels(t)))) })
}

// TermNames spells each term.
func (f *Formula) TermNames() []string {
	var names []string
	for _, t := range f.Terms {
		names = append(names, strings.Join(f.labels(t), ":"))
	}
	return names
}

func (f *Formula) labels(t Term) []string {
	labels := make([]string, len(t))
	for i, v := range t {
		labels[i] = f.Variables[v].String()
	}
	return labels
}
