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
	tables := l.tablesWith(main)
	var variables []model.Variable
	for _, name := range names {
		v, err := l.variable(name, tables)
		if err != nil {
			return nil, err
		}
		v.Unmeasured = slices.Contains(l.analysis.Unmeasured(), name)
		variables = append(variables, v)
	}
	for _, s := range l.sources {
		if s.file == nil {
			continue
		}
		if err := s.adoptDates(variables, l.analysis.Unmeasured()); err != nil {
			return nil, err
		}
	}
	return variables, nil
}

func (l *loader) variable(name string, tables []*readTable) (model.Variable, error) {
	v, declared := l.declared[name]
	if err := checkLabels(name, tables); err != nil {
		return v, err
	}
	if !declared {
		var err error
		if v, err = l.infer(name, tables); err != nil {
			return v, err
		}
	}
	if i := l.analysis.ModelOf(name); i >= 0 {
		return v, checkResponse(l.analysis.Models[i], v)
	}
	return v, nil
}

// traitsOf describes the family of a variable's model. One with no model has no traits.
func (l *loader) traitsOf(name string) *family.Descriptor {
	if i := l.analysis.ModelOf(name); i >= 0 {
		return l.analysis.Models[i].Traits()
	}
	return &family.Descriptor{}
}

// checkResponse refuses a variable whose type or levels do not suit its model's family.
func checkResponse(m analysis.Model, v model.Variable) error {
	name, traits := v.Name, m.Traits()
	kind := traits.WithArticle()
	example := fmt.Sprintf("factors: {%s: [%s]}", name, invalid.List(v.Levels))
	switch {
	case !traits.HasLevels && v.Factor:
		return m.Errorf("%s model needs numbers, and %s is a factor (%s); change the family, or the column", kind, name, invalid.List(v.Levels))
	case !traits.HasLevels && v.Levels != nil:
		return m.Errorf("factor(%s) needs levels, and %s model can give %s any value; use it as a number, or model it as categorical", name, kind, name)
	case !traits.HasLevels:
		return nil
	case len(v.Levels) == 0:
		return m.Errorf("no table shows the levels of %s; list them under `factors`", name)
	case len(v.Levels) == 1:
		return m.Errorf("%s is %s in every row, so it cannot be modelled; check the column", name, v.Levels[0])
	case traits.Binary && len(v.Levels) > 2:
		return m.Errorf("%s model needs two levels, and %s has %d (%s); use family: categorical, or if one is a code for an unknown value, list it under `missing`", kind, name, len(v.Levels), invalid.List(v.Levels))
	case traits.Binary && !v.Ordered:
		return m.Errorf("it is not clear which level of %s is the event; list its levels with the event second, as in %s", name, example)
	case traits.OrderedLevels && !v.Ordered:
		return m.Errorf("%s model needs the order of the levels of %s; list them in order, as in %s", kind, name, example)
	}
	return nil
}

// columnValues is what all the sources hold in one column.
type columnValues struct {
	words []string
	// wordTable is the last table that has words there, or nil.
	wordTable *readTable
	// numbers are distinct and ascending, with FALSE and TRUE as 0 and 1.
	numbers []float64
	// logical and numeric say that some table has such a column, and
	// tooMany that one has more distinct numbers than were kept.
	logical, numeric, tooMany bool
	// labelled is set if some table has value labels for its numbers.
	labelled bool
}

func (l *loader) valuesOf(name string, tables []*readTable) columnValues {
	seen := columnValues{numbers: l.numbersInPriorFiles(name)}
	for _, t := range tables {
		c := t.column(name)
		switch {
		case c == nil || c.Kind == table.Empty:
		case c.Logical():
			seen.logical = true
			seen.numbers = append(seen.numbers, 0, 1)
		case c.Kind == table.Words:
			seen.wordTable = t
			for _, code := range c.Distinct {
				if word := c.Words[int(code)]; isNewWord(seen.words, word) {
					seen.words = append(seen.words, word)
				}
			}
		default:
			seen.numeric = true
			seen.labelled = seen.labelled || len(c.Labels) > 0
			seen.numbers = append(seen.numbers, c.Distinct...)
			seen.tooMany = seen.tooMany || c.Distinct == nil
		}
	}
	seen.numbers = slices.Compact(slices.Sorted(slices.Values(seen.numbers)))
	return seen
}

// isNewWord keeps apart two codes that are equal only as numbers, such as 174.1 and 174.10.
func isNewWord(words []string, word string) bool {
	if _, isNumber := spelling.ParseNumber(word); isNumber {
		return !slices.Contains(words, word)
	}
	return spelling.FindLevel(words, word) < 0
}

// infer types an undeclared variable by what the tables hold.
func (l *loader) infer(name string, tables []*readTable) (model.Variable, error) {
	isDate, err := l.isDate(name, tables)
	if err == nil && isDate {
		err = l.checkDateResponse(name)
	}
	if err != nil {
		return model.Variable{}, err
	}
	seen := l.valuesOf(name, tables)
	traits := l.traitsOf(name)
	v := model.Variable{Name: name, Levels: seen.words, Factor: seen.logical, Date: isDate}
	switch {
	case seen.wordTable != nil && seen.labelled:
		return v, invalid.Place{File: seen.wordTable.Name()}.Errorf("%s holds words here, and labelled codes in another table; if the words are its labels add %s, and otherwise code it the same way in all", name, factorsLine(name, v.Levels))
	case seen.wordTable != nil && (seen.numeric || len(seen.numbers) > 0):
		return v, invalid.Place{File: seen.wordTable.Name()}.Errorf("%s holds words here (%s), and numbers or TRUE and FALSE in another source; code it the same way in all", name, invalid.List(v.Levels))
	case seen.wordTable != nil:
		collate.New(language.English).SortStrings(v.Levels) // as R sorts them
		v.Factor = true
		return v, nil
	case seen.logical && !seen.numeric:
		v.Levels = logicalLevels
		v.Ordered = true
		return v, nil
	case traits.Binary:
		return model.Variable{Name: name, Levels: []string{"0", "1"}, Ordered: true}, nil
	}

	v.Factor = traits.HasLevels
	if !v.Factor && !inFactorCall(l.analysis.Models, name) {
		return v, nil
	}
	if seen.tooMany || len(seen.numbers) > frame.MaxLevels {
		return v, l.analysis.Place().Errorf("%s is used as a factor, and has more than the limit of %d values; group them, or use it as a number. If it marks people or clusters, remove its term, and %s", name, frame.MaxLevels, formula.ClusterAdvice(name))
	}
	for _, x := range seen.numbers {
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

func typeName(v model.Variable) string {
	if v.Factor {
		return "a factor"
	}
	if v.Date {
		return "a date"
	}
	return "a number"
}

// checkAgreement compares a prior file's idea of a variable with the analysis's.
func (l *loader) checkAgreement(theirs, ours model.Variable) error {
	if theirs.Factor != ours.Factor {
		return fmt.Errorf("%s is %s here and %s in the analysis; make `factors` agree, or have the prior made again", ours.Name, typeName(theirs), typeName(ours))
	}
	if theirs.Date != ours.Date {
		return fmt.Errorf("%s is %s here and %s in the analysis; write the table's column as year-month-day, or give it a format of dates", ours.Name, typeName(theirs), typeName(ours))
	}
	if !ours.Factor && (!expands(l.analysis.Models, ours) || theirs.Levels == nil) {
		return nil
	}
	// Coefficients are matched by name, so only the reference must come first, unless the order is modelled.
	inOrder := l.traitsOf(ours.Name).OrderedLevels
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
		if recode := recoding(s, v, c); recode != nil && !c.IsEmpty() {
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
