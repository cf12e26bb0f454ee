package dataset

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/spelling"
)

// onlyIfCode ends a message. A real value must never go under `missing`, since that selects people by it.
const onlyIfCode = "List it under `missing` only if it is a code for an unknown value, since its rows are then left out"

// responseProblem says why a model cannot take a response, or is empty.
func (c *checker) responseProblem(m *model.Model, y float64) string {
	law, numeric := m.Law.(family.Numeric)
	switch {
	case !numeric && !slices.Contains(c.system.LevelValues(m.Response), y):
		return m.Traits.WithArticle() + " response must be 0 or 1; " + c.binaryRemedy(m, y)
	case !numeric:
	case math.Abs(y) >= hugeValue:
		return "that is too large to compute with; rescale the column. " + onlyIfCode
	case law.Domain(y) != "":
		return fmt.Sprintf("a %s response must be %s; %s", m.Family, law.Domain(y), domainRemedy(y))
	}
	return ""
}

func (c *checker) binaryRemedy(m *model.Model, y float64) string {
	values := c.table.Columns[m.Response].Distinct
	switch {
	case isFraction(y):
		return "for a share of the row's people, make it the last model and name their number as `weights`, or write the response as in cbind(events, n - events). " +
			"For a share that is measured on one person, use `family: gaussian` with `inference: robust`"
	case len(values) == 2:
		return fmt.Sprintf("list its two levels under `factors` with the event second, as in factors: {%s: [%s, %s]}", m.Name, spelling.FormatNumber(values[0]), spelling.FormatNumber(values[1]))
	}
	return fmt.Sprintf("for more levels use `family: ordinal` or `categorical`, and for events among n people write cbind(%s, n - %[1]s). %s", m.Name, onlyIfCode)
}

// domainRemedy takes a value that a family of counts or of positive numbers refuses.
func domainRemedy(y float64) string {
	const anyNumber = "`family: gaussian` with `inference: robust`"
	switch {
	case y == 0:
		return "use a family that has zeros: `family: negative_binomial` for whole numbers, or " + anyNumber + ". Keep those rows, since the effects would be biased without them"
	case y < 0:
		return "if the value is real, use " + anyNumber + ". " + onlyIfCode
	}
	return "for a rate, model the count with offset(log(time)), and for an amount use `family: gamma`, or " + anyNumber + " if it can be 0"
}

func (c *checker) termError(f *frame.Frame, row int, term checkedTerm, value float64) error {
	var given []string
	for _, v := range term.reads {
		given = append(given, fmt.Sprintf("%s is %s", c.system.Variables[v].Name, c.system.Spell(v, f.Columns[v][row])))
	}
	remedy := "if that is real, change the term to one that can take it, such as log(x + 1) for a 0, or ns(x, df = 3). " + onlyIfCode
	if term.name == model.OffsetName {
		remedy = "correct the row, or if it has no time at risk and no event, remove it from the table"
	}
	return c.table.Place(f.Origins[row]).Errorf("%s in the model of %s is %v, since %s; %s", term.name, term.model, value, strings.Join(given, " and "), remedy)
}
