package checks

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

// derivedPatterns are enough to tell a function from a correlation.
const derivedPatterns = 1 << 12

// derived looks for a column that was computed from a variable that an effect moves.
// The g-formula holds such a column as observed, and so loses part of the effect.
type derived struct {
	Subject
	// rows is a sample, which finish fetches.
	rows *frame.Frame
}

// derivation says that the column d is a function of x, which moves, and of z. In a curve z is x again.
type derivation struct {
	d, x, z int
	form    form
}

// The forms of a function, from the plainest.
type form int

const (
	curve form = iota
	product
	productOfPowers
)

func (derived) parts() []tally.Part { return nil }

func (c derived) finish(ctx context.Context, _ *result.Checks, warnings *result.Warnings) error {
	sources, err := c.movedBeside()
	if err != nil {
		return err
	}
	c.rows, err = c.EvenlySpaced(ctx, derivedPatterns)
	if err != nil {
		return err
	}
	var found []derivation
	for d, moved := range sources {
		if err := ctx.Err(); err != nil {
			return err
		}
		if one, ok := c.findSource(d, moved); ok {
			found = append(found, one)
		}
	}
	// If d is x times z, z is d over x. The plainer account is given, or else that of the column that follows x more closely.
	slices.SortStableFunc(found, func(a, b derivation) int {
		return cmp.Or(cmp.Compare(a.form, b.form), cmp.Compare(c.correlation(b), c.correlation(a)))
	})
	for k, one := range found {
		reverses := func(other derivation) bool { return other.d == one.z && other.z == one.d }
		if !slices.ContainsFunc(found[:k], reverses) {
			c.warn(one, slices.ContainsFunc(found, func(other derivation) bool { return reverses(other) && other.form == one.form }), warnings)
		}
	}
	return nil
}

func (c derived) correlation(one derivation) float64 {
	rows := c.rows.Complete([]int{one.d, one.x})
	return math.Abs(stat.Correlation(rows.Columns[one.d], rows.Columns[one.x], rows.Counts))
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

// findSource looks for the variable that d was computed from.
func (c derived) findSource(d int, moved []int) (_ derivation, found bool) {
	tests := make([]*productTest, len(moved))
	for k, x := range moved {
		tests[k] = c.newProductTest(c.rows, d, x)
		if tests[k].plain.isFunctionOf(tests[k].x) {
			return derivation{d: d, x: x, z: x, form: curve}, true
		}
	}
	for k, x := range moved {
		for z := range c.System.Measured {
			if z == x || z == d || c.System.OnlyInSurv(z) {
				continue
			}
			if form, ok := c.findProduct(tests[k], d, x, z); ok {
				return derivation{d: d, x: x, z: z, form: form}, true
			}
		}
	}
	return derivation{}, false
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

func (c derived) findProduct(t *productTest, d, x, z int) (_ form, found bool) {
	manyLevels := func(v int) bool {
		return c.System.Variables[v].Factor && len(c.System.LevelValues(v)) > maxProductLevels
	}
	if manyLevels(x) || manyLevels(z) {
		return product, false
	}
	if c.Ranges[z].Gaps > 0 && slices.ContainsFunc(t.rows.Columns[z], math.IsNaN) {
		t = c.newProductTest(t.rows, d, x, z)
	}
	other := c.seriesOf(t.rows, z)
	if t.plain.isProductOf(t.x, other) {
		return product, true
	}
	if t.logX == nil || other.factor {
		return product, false
	}
	logZ := logarithms(other.values)
	return productOfPowers, logZ != nil && t.logged.isProductOf(series{values: t.logX}, series{values: logZ})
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

// warn takes reversible to mean that the data cannot tell which of d and z was made from the other.
func (c derived) warn(one derivation, reversible bool, warnings *result.Warnings) {
	d, x, z := one.d, one.x, one.z
	name := func(v int) string { return formula.Quote(c.System.Variables[v].Name) }
	of := name(x)
	example := fmt.Sprintf("`I(%[1]s^2)`, `rcs(%[1]s, 3)` or `cut(%[1]s, ...)`", name(x))
	switch {
	case z != x:
		of += " and " + name(z)
		example = fmt.Sprintf("`%[1]s:%[2]s` for a product, or `I(%[1]s / %[2]s)` for a ratio", name(x), name(z))
	case c.System.Variables[x].Factor:
		example = fmt.Sprintf("`I(%s == %q)`", name(x), c.System.Variables[x].Levels[0])
	}
	otherwise := ""
	if reversible {
		otherwise = fmt.Sprintf(" If it is %s that was made from %s, do that to %[1]s instead.", name(z), name(d))
	}
	warnings.AddAs(result.Critical, "derived_column", "THE EFFECTS ARE BIASED: in the main table %s is a function of %s, but it has no formula of its own, so it stays as observed when %s changes. Take %[1]s out of the formulas, and write the function there, as in %[4]s.%[5]s",
		name(d), of, name(x), example, otherwise)
}
