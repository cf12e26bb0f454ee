package dataset

import (
	"cmp"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/spelling"
	"github.com/bdfusion/bdf/internal/table"
	"github.com/bdfusion/bdf/internal/tape"
)

// hugeValue keeps the squares of design columns, and their sums, finite.
const hugeValue = 1e100

// checker finishes a table's rows once the levels are settled, and finds the
// first that a model cannot take.
type checker struct {
	system *model.System
	table  *readTable
	// program computes the terms that read only the table.
	program *tape.Program
	terms   []checkedTerm
	// recorded computes where each model has a response.
	recorded *tape.Program
	spells   []spellChecker
	cuts     []model.Cut
	// intervals computes, for each cut, its value and then its interval.
	intervals *tape.Program
}

type checkedTerm struct {
	name, model string
	reads       []int
}

// newChecker takes the models that s was compiled from.
func (l *loader) newChecker(s *model.System, models []analysis.Model, t *readTable) (*checker, error) {
	c := &checker{system: s, table: t}
	b := tape.NewBuilder()
	observed := s.Observed(b)
	var keep []tape.Value
	for _, m := range s.Models {
		if m.Survival != nil && m.Causes()[0] == m {
			c.spells = append(c.spells, newSpellChecker(s, m.Causes(), l.Kernels))
		}
		for _, column := range m.ColumnsAndOffsets() {
			if s.AnyUnmeasured(column.Reads) {
				continue
			}
			if v := m.ObserveWith(b, observed, column.Reads).Column(column); !slices.Contains(keep, v) {
				keep = append(keep, v)
				c.terms = append(c.terms, checkedTerm{name: column.Name, model: m.Name, reads: column.Reads})
			}
		}
	}
	c.program = b.Compile(l.Kernels, keep...)
	c.recorded = s.CompileRecorded(l.Kernels)
	return c, l.watchCuts(c, models)
}

// recoding maps a column's provisional word codes to stored values, or is nil.
func recoding(s *model.System, v int, c *table.ColumnSummary) []float64 {
	if c.Kind != table.Words {
		return nil
	}
	recode := make([]float64, len(c.Words))
	for code, word := range c.Words {
		if c.Logical() {
			recode[code] = float64(spelling.FindLevel(logicalLevels, word))
		} else if k := spelling.FindLevel(s.Variables[v].Levels, word); k >= 0 { // else only rows left out had it
			recode[code] = s.LevelValues(v)[k]
		}
	}
	return recode
}

// prepare recodes f in place, and checks it.
func (c *checker) prepare(f *frame.Frame) error {
	for v, column := range f.Columns[:c.system.Measured] {
		if recode := recoding(c.system, v, &c.table.Columns[v]); recode != nil {
			for i, code := range column {
				if !math.IsNaN(code) {
					column[i] = recode[int(code)]
				}
			}
		}
	}
	return cmp.Or(c.checkCuts(f), c.checkSpells(f), c.checkResponses(f), c.checkTerms(f))
}

func (c *checker) checkSpells(f *frame.Frame) error {
	for _, spells := range c.spells {
		if row, problem := spells.firstProblem(f); problem != "" {
			return c.table.Place(f.Origins[row]).Errorf("%s", problem)
		}
	}
	return nil
}

// checkResponses reports the first bad row of the first model that has one.
func (c *checker) checkResponses(f *frame.Frame) error {
	firstErrors := make([]error, len(c.system.Models))
	c.recorded.Scan(tape.RowsOf(f), tape.Draw{}, func(start int, recorded [][]float64) {
		for k, m := range c.system.Models {
			if !m.Unmeasured() && m.Survival == nil && firstErrors[k] == nil {
				firstErrors[k] = c.checkResponse(m, f, start, recorded[k])
			}
		}
	})
	return cmp.Or(firstErrors...)
}

// checkResponse takes the block of f that begins at start.
func (c *checker) checkResponse(m *model.Model, f *frame.Frame, start int, recorded []float64) error {
	for i, y := range f.Columns[m.Response][start:][:len(recorded)] {
		if recorded[i] != 1 {
			continue
		}
		if problem := c.responseProblem(m, y); problem != "" {
			return c.table.Place(f.Origins[start+i]).Errorf("%s is %v, but %s", m.Name, y, problem)
		}
	}
	return nil
}

func (c *checker) checkTerms(f *frame.Frame) (err error) {
	c.program.Scan(tape.RowsOf(f), tape.Draw{}, func(start int, values [][]float64) {
		for k := 0; k < len(values) && err == nil; k++ {
			if i := slices.IndexFunc(values[k], func(x float64) bool { return !(math.Abs(x) < hugeValue) }); i >= 0 {
				err = c.termError(f, start+i, c.terms[k], values[k][i])
			}
		}
	})
	return err
}
