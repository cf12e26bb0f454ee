package dataset

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
)

var logicalLevels = []string{"FALSE", "TRUE"}

// resolve gives each variable its type and levels, from all the tables together.
// main is nil if there is no main table.
func (l *loader) resolve(names []string, main *readTable) ([]model.Variable, error) {
	var tables []*readTable
	if main != nil {
		tables = append(tables, main)
	}
	for _, s := range l.sources {
		if s.table != nil {
			tables = append(tables, s.table)
		}
	}
	var variables []model.Variable
	for _, name := range names {
		v, err := l.variable(name, tables)
		if err != nil {
			return nil, err
		}
		v.Unmeasured = slices.Contains(l.analysis.Unmeasured(), name)
		variables = append(variables, v)
	}
	return variables, nil
}

func (l *loader) variable(name string, tables []*readTable) (model.Variable, error) {
	responseFamily, place := "", l.analysis.Place()
	if i := l.analysis.Model(name); i >= 0 {
		responseFamily, place = l.analysis.Models[i].Family, l.analysis.Models[i].Place
	}
	v, declared := l.declared[name]
	if !declared {
		var err error
		if v, err = l.infer(name, responseFamily, tables); err != nil {
			return v, err
		}
	}

	example := fmt.Sprintf("factors: {%s: [%s]}", name, invalid.List(v.Levels))
	switch {
	case responseFamily == "":
	case !family.HasLevels(responseFamily) && v.Factor:
		return v, place.Errorf("a %s model needs numbers, and %s is a factor (%s); change the family, or the column", responseFamily, name, invalid.List(v.Levels))
	case !family.HasLevels(responseFamily) && v.Levels != nil:
		return v, place.Errorf("factor(%s) needs levels, and a %s model can give %s any value; use it as a number, or model it as categorical", name, responseFamily, name)
	case !family.HasLevels(responseFamily):
	case len(v.Levels) == 0:
		return v, place.Errorf("no table shows the levels of %s; list them under `factors`", name)
	case len(v.Levels) == 1:
		return v, place.Errorf("%s is %s in every row, so it cannot be modelled; check the column", name, v.Levels[0])
	case responseFamily == family.Binomial && len(v.Levels) > 2:
		return v, place.Errorf("a binomial model needs two levels, and %s has %d (%s); use family: categorical, or list stray codes under `missing`", name, len(v.Levels), invalid.List(v.Levels))
	case responseFamily == family.Binomial && !v.Ordered:
		return v, place.Errorf("it is not clear which level of %s is the event; list its levels with the event second, as in %s", name, example)
	case responseFamily == family.Ordinal && !v.Ordered:
		return v, place.Errorf("an ordinal model needs the order of the levels of %s; list them in order, as in %s", name, example)
	}
	return v, nil
}

// infer types an undeclared variable by what the tables hold.
func (l *loader) infer(name, responseFamily string, tables []*readTable) (model.Variable, error) {
	v := model.Variable{Name: name}
	var numeric, wordy *readTable
	numbers, countable := l.numbersInPriorFiles(name), true
	for _, t := range tables {
		switch c := t.column(name); {
		case c == nil:
		case c.Logical():
			numbers, v.Factor = append(numbers, 0, 1), true
		case c.Kind == table.Words:
			wordy = t
			for _, code := range c.Distinct {
				if word := c.Words[int(code)]; spelling.FindLevel(v.Levels, word) < 0 {
					v.Levels = append(v.Levels, word)
				}
			}
		default:
			numeric, numbers, countable = t, append(numbers, c.Distinct...), countable && c.Distinct != nil
		}
	}
	numbers = slices.Compact(slices.Sorted(slices.Values(numbers)))

	switch {
	case wordy != nil && (numeric != nil || len(numbers) > 0):
		return v, invalid.Place{File: wordy.Name()}.Errorf("%s holds words here (%s), and numbers or TRUE and FALSE in another source; code it the same way in all", name, invalid.List(v.Levels))
	case wordy != nil:
		collate.New(language.English).SortStrings(v.Levels) // as R sorts them
		v.Factor = true
		return v, nil
	case v.Factor && numeric == nil:
		v.Levels, v.Ordered = logicalLevels, true
		return v, nil
	case responseFamily == family.Binomial:
		return model.Variable{Name: name, Levels: []string{"0", "1"}, Ordered: true}, nil
	}

	v.Factor = family.HasLevels(responseFamily)
	if !v.Factor && !inFactorCall(l.analysis.Models, name) {
		return v, nil
	}
	if !countable || len(numbers) > frame.MaxLevels {
		return v, l.analysis.Place().Errorf("%s is used as a factor, and has more than the limit of %d values; group them, or use it as a number", name, frame.MaxLevels)
	}
	for _, x := range numbers {
		v.Levels = append(v.Levels, spelling.FormatNumber(x))
	}
	v.Ordered = true
	return v, nil
}

func (l *loader) numbersInPriorFiles(name string) []float64 {
	var numbers []float64
	for _, s := range l.sources {
		if s.file == nil {
			continue
		}
		for _, v := range s.file.Variables {
			if v.Name == name && !v.Factor && inFactorCall(s.models, name) {
				numbers = append(numbers, spelling.LevelValues(v.Levels)...)
			}
		}
	}
	return numbers
}

func inFactorCall(models []analysis.Model, name string) bool {
	return anyTerm(models, func(e *formula.Expr) bool {
		inner, ok := model.FactorArgument(e)
		return ok && inner.Kind == formula.Name && inner.Text == name
	})
}

// expands reports whether a formula gives v a coefficient for each level.
func expands(models []analysis.Model, v model.Variable) bool {
	return inFactorCall(models, v.Name) || v.Factor && anyTerm(models, func(e *formula.Expr) bool { return e.Kind == formula.Name && e.Text == v.Name })
}

func anyTerm(models []analysis.Model, test func(*formula.Expr) bool) bool {
	return slices.ContainsFunc(models, func(m analysis.Model) bool { return slices.ContainsFunc(m.Formula.Exprs(), test) })
}

// checkAgreement compares a prior file's idea of a variable with the analysis's.
func (l *loader) checkAgreement(theirs, ours model.Variable) error {
	if theirs.Factor != ours.Factor {
		kind := map[bool]string{true: "a factor", false: "a number"}
		return fmt.Errorf("%s is %s here and %s in the analysis; make `factors` agree, or have the prior made again", ours.Name, kind[theirs.Factor], kind[ours.Factor])
	}
	if !ours.Factor && (!expands(l.analysis.Models, ours) || theirs.Levels == nil) {
		return nil
	}
	// Coefficients are matched by name, so only the reference must come first, unless the order is modelled.
	i := l.analysis.Model(ours.Name)
	inOrder := i >= 0 && l.analysis.Models[i].Family == family.Ordinal
	agree := len(theirs.Levels) == len(ours.Levels)
	for k, level := range theirs.Levels {
		at := spelling.FindLevel(ours.Levels, level)
		agree = agree && (at == k || at > 0 && k > 0 && !inOrder)
	}
	if !agree {
		return fmt.Errorf("%s has the levels [%s] here and [%s] in the analysis; give both the same levels, with the same one first",
			ours.Name, strings.Join(theirs.Levels, ", "), strings.Join(ours.Levels, ", "))
	}
	return nil
}

// describeMain says which values each of the main table's columns takes, and
// warns of levels that it lacks.
func (l *loader) describeMain(s *model.System, main *readTable) []model.Range {
	var ranges []model.Range
	for v, variable := range s.Variables[:s.Measured] {
		c := &main.Columns[v]
		r := model.Range{Min: c.Min, Max: c.Max, Values: slices.Clone(c.Distinct)}
		if recode := recoding(s, v, c); recode != nil {
			for i, code := range r.Values {
				r.Values[i] = recode[int(code)]
			}
			slices.Sort(r.Values)
			r.Min, r.Max = r.Values[0], r.Values[len(r.Values)-1]
		}
		ranges = append(ranges, r)

		var absent []string
		for k, level := range variable.Levels {
			if !slices.Contains(r.Values, s.LevelValues(v)[k]) {
				absent = append(absent, level)
			}
		}
		if absent != nil {
			l.warnings.Add("level_absent", "No row of %s has %s = %s, so what depends on it rests on the prior alone.", main.Name(), variable.Name, invalid.List(absent))
		}
	}
	return ranges
}
