package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// spellChecker checks the times and events of some competing causes.
type spellChecker struct {
	causes  []*model.Model
	written *formula.Surv
	program *tape.Program
}

func newSpellChecker(s *model.System, causes []*model.Model, kernels *vec.Kernels) spellChecker {
	return spellChecker{causes: causes, written: causes[0].Survival.Written, program: s.CompileSpells(causes, kernels)}
}

// firstProblem describes the first row that the models cannot take, or gives no text.
func (c spellChecker) firstProblem(f *frame.Frame) (row int, problem string) {
	c.program.Scan(tape.RowsOf(f), tape.Draw{}, func(start int, columns [][]float64) {
		spells := model.SpellsOf(columns)
		for i := 0; i < len(spells.Exits) && problem == ""; i++ {
			if spells.Recorded[i] == 1 {
				row = start + i
				problem = cmp.Or(c.timeProblem(spells.Entries[i], spells.Exits[i]), c.eventProblem(spells.Events, i))
			}
		}
	})
	return row, problem
}

func (c spellChecker) timeProblem(entry, exit float64) string {
	const remedy = "correct the row. " + onlyIfCode
	switch {
	case !(math.Abs(exit) < hugeValue):
		return fmt.Sprintf("the time %s is %v; %s", c.written.Exit, exit, remedy)
	case exit < 0:
		return fmt.Sprintf("the time %s is %v, and cannot be negative; %s", c.written.Exit, exit, remedy)
	case !(entry >= 0):
		return fmt.Sprintf("the entry %s is %v, and cannot be negative; if follow-up began before time 0 write pmax(%[1]s, 0), and otherwise %[3]s", c.written.Entry, entry, remedy)
	case exit < entry:
		return fmt.Sprintf("the exit %s is %v, which is before the entry %s at %v; check that the order is Surv(entry, exit, event) with both on one clock, or %s",
			c.written.Exit, exit, c.written.Entry, entry, remedy)
	}
	for _, m := range c.causes {
		if exit == 0 && m.Traits.PositiveTimes {
			return fmt.Sprintf("the time %s is 0, which %s model cannot have; use `family: %s`, which takes it, or if times were rounded down, add half a unit inside Surv()",
				c.written.Exit, m.Traits.WithArticle(), family.Piecewise)
		}
	}
	return ""
}

func (c spellChecker) eventProblem(events [][]float64, i int) string {
	var first *model.Model
	for k, m := range c.causes {
		event, y := m.Survival.Written.Event, events[k][i]
		switch {
		case y == 0:
		case y != 1:
			return fmt.Sprintf("the event %s is %v, and must be 0 for censored or 1; say which code is the event inside Surv(), as in %[1]s == %[2]v if 1 means censored, and give each competing cause its own model", event, y)
		case first != nil:
			return fmt.Sprintf("the row has the events of both %s and %s, which share a time and so are competing causes; write their conditions so that only one can hold", first.Name, m.Name)
		default:
			first = m
		}
	}
	return ""
}

// widelyMissing is a share of rows that is too great to have been lost by accident.
const widelyMissing = 0.25

// warnOfMissingFollowUp is for a cause or a date of death that is empty for the living.
func (l *loader) warnOfMissingFollowUp(t *readTable) {
	for i, name := range t.names {
		endsSpell := func(m analysis.Model) bool {
			return m.Formula.Surv != nil && slices.Contains(m.Formula.Surv.FollowUp(), name)
		}
		if rows := t.Columns[i].MissingRows; rows > 0 && slices.ContainsFunc(l.analysis.Models, endsSpell) {
			severity, verdict := result.Caution, ""
			if float64(rows) >= widelyMissing*float64(t.Rows+t.Dropped) {
				severity, verdict = result.Critical, "THE RISKS ARE PROBABLY WRONG: "
			}
			l.warnings.AddAs(severity, "follow_up_missing", "%s%d rows of %s have no %s, so they say nothing of the risk. If it is empty for people who had no event, every risk is too high. Fill it in for them, with a code for censoring or the time when they were last seen.",
				verdict, rows, t.Name(), name)
		}
	}
}
