package model

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
)

// coding is how one variable of a formula enters the design: as one numeric
// column, or as an indicator for each level.
type coding struct {
	columns []Column
	factor  bool
}

// expand sets the model's columns as R's model.matrix does with treatment contrasts.
func (m *Model) expand(f *formula.Formula) error {
	if f.Intercept && !m.Traits.ExtrasAreIntercepts() {
		m.Columns = []Column{{Name: Intercept}}
	}
	// With no intercept, the first factor keeps its reference level in its place.
	needsIntercept := !f.Intercept
	for i, term := range f.Terms {
		columns := []Column{{}}
		for k, v := range term {
			c, err := m.code(f.Variables[v])
			if err != nil {
				return err
			}
			if c.factor {
				// A factor drops its reference level if an earlier term spans the rest of this one.
				rest := slices.Delete(slices.Clone(term), k, k+1)
				spanned := len(rest) == 0 || slices.ContainsFunc(f.Terms[:i], func(t formula.Term) bool { return t.Contains(rest) })
				if spanned && !needsIntercept {
					c.columns = c.columns[1:]
				}
				needsIntercept = false
			}
			if len(m.Columns)+len(columns)*len(c.columns) > MaxParameters {
				return fmt.Errorf("the model of %s has more than the limit of %d coefficients; use fewer levels or interactions. For a factor that marks people or clusters, remove its term, and %s",
					m.Name, MaxParameters, formula.ClusterAdvice("id"))
			}
			columns = interact(columns, c.columns)
		}
		for k := range columns {
			columns[k].Term = i
			columns[k].Grouping = m.grouping(f, term)
		}
		m.Columns = append(m.Columns, columns...)
	}
	for _, o := range f.Offsets {
		e, err := m.system.BindLearned(o, m.Learned)
		if err != nil {
			return err
		}
		m.Offsets = append(m.Offsets, e)
	}
	for _, e := range m.Exprs() {
		m.Parents = merge(m.Parents, e.Reads)
	}
	return m.checkNames()
}

// grouping names the column whose levels a term gives, if it is nothing more.
func (m *Model) grouping(f *formula.Formula, term formula.Term) string {
	inner, inFactorCall := FactorArgument(f.Variables[term[0]])
	if len(term) > 1 || inner.Kind != formula.Name || !inFactorCall && !m.system.Variables[m.system.Variable(inner.Text)].Factor {
		return ""
	}
	return inner.Text
}

// checkNames refuses clashes such as level 2 of x1 with level 12 of x, since
// priors are matched by name.
func (m *Model) checkNames() error {
	names := slices.Clone(m.Extras)
	for _, c := range m.Columns {
		if slices.Contains(names, c.Name) {
			return fmt.Errorf("two parameters of the model of %s would be called %s; rename a column or a level", m.Name, c.Name)
		}
		names = append(names, c.Name)
	}
	return nil
}

// interact multiplies out two sets of columns, the left varying fastest.
func interact(left, right []Column) []Column {
	var columns []Column
	for _, r := range right {
		for _, l := range left {
			name := r.Name
			if l.Name != "" {
				name = l.Name + ":" + r.Name
			}
			columns = append(columns, Column{Name: name, Parts: slices.Concat(l.Parts, r.Parts), Reads: merge(l.Reads, r.Reads)})
		}
	}
	return columns
}

func (m *Model) code(e *formula.Expr) (coding, error) {
	t, err := m.system.bindTerm(e, m.Learned)
	switch {
	case err != nil:
		return coding{}, err
	case t.factor == nil:
		return coding{columns: t.namedColumns(e.String())}, nil
	case len(t.factor.levels) < 2:
		return coding{}, fmt.Errorf("%s has only one level, so it is constant; remove it from the formula", e)
	}
	return coding{columns: t.factor.indicators(e.String()), factor: true}, nil
}

// bindTerm binds one variable of a formula.
func (s *System) bindTerm(e *formula.Expr, learned []Learned) (term, error) {
	if isTransform(e) {
		return s.bindTransform(e, learned)
	}
	if isFactorCall(e) {
		f, err := s.bindFactorCall(e, learned)
		return term{factor: f}, err
	}
	if choosesAmong(e, isWord) {
		f, err := s.bindChoiceOfWords(e, learned)
		return term{factor: f}, err
	}
	plain, err := writeOutScales(e, learned)
	if err != nil {
		return term{}, err
	}
	x, err := s.bind(plain)
	switch {
	case err != nil:
		return term{}, err
	case e.Kind == formula.Name && s.Variables[x.Variable].Factor:
		return term{factor: s.factorOf(x)}, nil
	case x.Logical:
		return term{factor: &factor{x: x, levels: []string{"FALSE", "TRUE"}, values: Indexes(2)}}, nil
	}
	return term{columns: []*Expr{x}}, s.checkNumeric(x, e)
}

// merge returns the union of two sets of variables, in ascending order.
func merge(a, b []int) []int {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}
