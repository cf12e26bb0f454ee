package checks

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/result"
)

// derivedPatterns are enough to tell a function from a correlation.
const derivedPatterns = 1 << 12

// derived looks for a column that was computed from a variable that an effect moves.
// The g-formula holds such a column as observed, and so loses part of the effect.
type derived struct {
	Subject
	*sample
}

func (s Subject) newDerived() derived {
	return derived{Subject: s, sample: s.newSample(derivedPatterns)}
}

func (c derived) finish(ctx context.Context, _ *result.Checks, warnings *result.Warnings) error {
	sources, err := c.movedBeside()
	if err != nil {
		return err
	}
	for d, moved := range sources {
		if err := ctx.Err(); err != nil {
			return err
		}
		if x, z, found := c.findSource(d, moved); found {
			c.warn(d, x, z, warnings)
		}
	}
	return nil
}

// movedBeside lists, for each variable, the measured ones that move in a mean that holds it as observed.
func (c derived) movedBeside() ([][]int, error) {
	sources := make([][]int, c.System.Measured)
	for _, mean := range c.Plan.Query.Means {
		shape, err := gformula.Describe(c.System, mean)
		if err != nil {
			return nil, err
		}
		for _, d := range shape.Held {
			for x := range sources {
				if x != d && !slices.Contains(sources[d], x) && c.moves(mean, x) && !c.moves(mean, d) && gformula.InModels(c.System, d) {
					sources[d] = append(sources[d], x)
				}
			}
		}
	}
	return sources, nil
}

// findSource looks for the variable that d was computed from. z is any other that took part, or else x again.
func (c derived) findSource(d int, moved []int) (x, z int, found bool) {
	tests := make([]*productTest, len(moved))
	for k, x := range moved {
		tests[k] = c.newProductTest(c.rows, d, x)
		if tests[k].plain.isFunctionOf(tests[k].x) {
			return x, x, true
		}
	}
	for k, x := range moved {
		for z := range c.System.Measured {
			if z != x && z != d && !c.System.OnlyInSurv(z) && c.isProduct(tests[k], d, x, z) {
				return x, z, true
			}
		}
	}
	return 0, 0, false
}

// productTest is what the tests of one column and one variable share, in the rows that have both.
type productTest struct {
	rows  *frame.Frame
	x     series
	plain dependence
	// logX is nil unless both are positive numbers. In logarithms a ratio, or a product of powers, is linear.
	logX   []float64
	logged dependence
}

func (s Subject) newProductTest(rows *frame.Frame, d, x int, others ...int) *productTest {
	needed := append([]int{d, x}, others...)
	if slices.ContainsFunc(needed, func(v int) bool { return s.Ranges[v].Gaps > 0 }) {
		rows = rows.Complete(needed)
	}
	t := &productTest{rows: rows, x: s.seriesOf(rows, x), plain: newDependence(rows.Columns[d], rows.Counts)}
	if logD := logarithms(rows.Columns[d]); logD != nil && !t.x.factor {
		t.logX = logarithms(t.x.values)
		t.logged = newDependence(logD, rows.Counts)
	}
	return t
}

func (c derived) isProduct(t *productTest, d, x, z int) bool {
	manyLevels := func(v int) bool {
		return c.System.Variables[v].Factor && len(c.System.LevelValues(v)) > maxProductLevels
	}
	if manyLevels(x) || manyLevels(z) {
		return false
	}
	if c.Ranges[z].Gaps > 0 && slices.ContainsFunc(t.rows.Columns[z], math.IsNaN) {
		t = c.newProductTest(t.rows, d, x, z)
	}
	other := c.seriesOf(t.rows, z)
	if t.plain.isProductOf(t.x, other) {
		return true
	}
	if t.logX == nil || other.factor {
		return false
	}
	logZ := logarithms(other.values)
	return logZ != nil && t.logged.isProductOf(series{values: t.logX}, series{values: logZ})
}

// seriesOf stores a factor as the indexes of its levels.
func (s Subject) seriesOf(rows *frame.Frame, v int) series {
	if !s.System.Variables[v].Factor {
		return series{values: rows.Columns[v]}
	}
	indexes := make([]float64, rows.Len())
	for i, x := range rows.Columns[v] {
		indexes[i] = float64(slices.Index(s.System.LevelValues(v), x))
	}
	return series{values: indexes, factor: true}
}

func (c derived) warn(d, x, z int, warnings *result.Warnings) {
	name := func(v int) string { return formula.Quote(c.System.Variables[v].Name) }
	of := name(x)
	example := fmt.Sprintf("`I(%[1]s^2)`, `rcs(%[1]s, 3)` or `cut(%[1]s, ...)`", name(x))
	switch {
	case z != x:
		of += " and " + name(z)
		example = fmt.Sprintf("`%[1]s:%[2]s` for a product", name(x), name(z))
	case c.System.Variables[x].Factor:
		example = fmt.Sprintf("`I(%s == %q)`", name(x), c.System.Variables[x].Levels[0])
	}
	warnings.AddAs(result.Critical, "derived_column", "THE EFFECTS ARE BIASED: in the main table %s is a function of %s, but it has no formula of its own, so it stays as observed when %s changes. Take %[1]s out of the formulas, and write the function there, as in %[4]s.",
		name(d), of, name(x), example)
}
