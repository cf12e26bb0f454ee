package checks

import (
	"cmp"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/vec"
)

const (
	// A column is a function of others if they leave under this share of its variance, which rounding
	// explains. Two measurements of one thing, correlated at 0.999, leave twice as much.
	roundingShare = 1e-3
	// The rows farthest out are no evidence, since a few can agree by chance.
	ignoredRows = 10
	// A curve is fitted as up to this many parabolas, each over valuesInPiece distinct values or more.
	maxPieces     = 24
	valuesInPiece = 10
	// A product is looked for with a factor of up to this many levels.
	maxProductLevels = 60
)

// series is a variable's values in a sample.
type series struct {
	values []float64
	factor bool
}

// dependence tests whether one column of a sample is a function of others.
type dependence struct {
	d      []float64
	counts []float64
	// spread is d's sum of squares about its median, without the ignoredRows.
	spread float64
}

// newDependence takes rows that lack nothing.
func newDependence(d, counts []float64) dependence {
	t := dependence{d: d, counts: counts}
	order := ascending(d)
	half := (&frame.Frame{Counts: counts}).Total() / 2
	for _, i := range order {
		half -= counts[i]
		if half <= 0 {
			t.spread = t.trimmedSquares(func(k int) float64 { return d[k] - d[i] })
			break
		}
	}
	return t
}

// ascending lists the indexes of some values in their order.
func ascending(values []float64) []int {
	order := make([]int, len(values))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	return order
}

func (t dependence) trimmedSquares(residual func(i int) float64) (sum float64) {
	squares := make([]float64, len(t.d))
	for i := range squares {
		squares[i] = residual(i) * residual(i)
	}
	ignore := float64(ignoredRows)
	for _, i := range slices.Backward(ascending(squares)) {
		sum += max(0, t.counts[i]-ignore) * squares[i]
		ignore = max(0, ignore-t.counts[i])
	}
	return sum
}

// tie is the rows that share a value of x.
type tie struct {
	// value is d's commonest there. agreeing counts the rows that have it.
	value, agreeing, rows float64
}

func (t tie) mixed() bool { return t.agreeing < t.rows }

// ties lists them in the order of x, and gives each row's.
func (t dependence) ties(x []float64) (ties []tie, of []int) {
	of = make([]int, len(x))
	last := math.NaN()
	counts := map[float64]float64{}
	for _, i := range ascending(x) {
		if x[i] != last {
			ties = append(ties, tie{})
			clear(counts)
			last = x[i]
		}
		of[i] = len(ties) - 1
		own := &ties[of[i]]
		own.rows += t.counts[i]
		counts[t.d[i]] += t.counts[i]
		if counts[t.d[i]] > own.agreeing {
			own.value, own.agreeing = t.d[i], counts[t.d[i]]
		}
	}
	return ties, of
}

// isFunctionOf reports whether d is a curve in x, or a grouping of it. Where x has many values, it is not
// enough that each has one d: any two things that are measured once for each cluster are like that.
func (t dependence) isFunctionOf(x series) bool {
	if t.spread == 0 {
		return false
	}
	ties, of := t.ties(x.values)
	if x.factor || len(ties) <= fewValues {
		repeats := (&frame.Frame{Counts: t.counts}).Total() > 2*float64(len(ties))
		return repeats && !slices.ContainsFunc(ties, tie.mixed)
	}
	pieces := max(1, min(maxPieces, len(ties)/valuesInPiece))
	parabolas := func(i int) (int, regressors) {
		z := x.values[i] - x.values[0]
		return of[i] * pieces / len(ties), regressors{1, z, z * z}
	}
	return seldomTurns(ties) || t.fit(parabolas, roundingShare*t.spread) != nil
}

// seldomTurns reports whether d rises and falls along x far less often than chance would have it.
// A value of x may be mixed at each step, since x may have been rounded after it was grouped.
func seldomTurns(ties []tie) bool {
	const mostTurns = 6
	pure := ties
	if !haveFewSlips(ties) {
		pure = slices.DeleteFunc(slices.Clone(ties), tie.mixed)
	}
	var steps, turns, direction, commonest int
	frequency := map[float64]int{}
	for k, one := range pure {
		frequency[one.value]++
		commonest = max(commonest, frequency[one.value])
		if k == 0 || one.value == pure[k-1].value {
			continue
		}
		steps++
		next := cmp.Compare(one.value, pure[k-1].value)
		if next == -direction {
			turns++
		}
		direction = next
	}
	mixed := len(ties) - len(pure)
	return turns <= mostTurns && len(pure)-commonest >= 3+5*turns && mixed <= min(steps, len(ties)/5)
}

// haveFewSlips reports whether the rows that disagree with their tie are as few as slips in making
// a grouping would be, beside those that are not in its largest group.
func haveFewSlips(ties []tie) bool {
	const slipShare = 0.05
	var slips, agreeing, largest float64
	groups := map[float64]float64{}
	for _, one := range ties {
		slips += one.rows - one.agreeing
		agreeing += one.agreeing
		groups[one.value] += one.agreeing
		largest = max(largest, groups[one.value])
	}
	return slips <= slipShare*(agreeing-largest)
}

// isProductOf reports whether d is linear in x, z and their product, within the levels of any that is a factor, and needs x for that.
func (t dependence) isProductOf(x, z series) bool {
	both := func(i int) (int, regressors) {
		xLevel, xValue := x.split(i)
		zLevel, zValue := z.split(i)
		return xLevel*maxProductLevels + zLevel, regressors{1, xValue, zValue, xValue * zValue}
	}
	if t.spread == 0 || t.fit(both, roundingShare*t.spread) == nil {
		return false
	}
	alone := func(i int) (int, regressors) {
		level, value := z.split(i)
		return level, regressors{1, value}
	}
	fits := t.fit(alone, math.Inf(1))
	if fits == nil {
		return false
	}
	left := t.trimmedSquares(func(i int) float64 {
		level, row := alone(i)
		return t.d[i] - fits[level].predict(row)
	})
	return left > roundingShare*roundingShare*t.spread && t.fit(both, roundingShare*left) != nil
}

// split gives a factor's level, which must be stored as an index, or a number's distance from its first value.
func (s series) split(i int) (level int, value float64) {
	if s.factor {
		return int(s.values[i]), 0
	}
	return 0, s.values[i] - s.values[0]
}

// logarithms returns nil unless all the values are positive.
func logarithms(values []float64) []float64 {
	logs := make([]float64, len(values))
	for i, x := range values {
		if x <= 0 {
			return nil
		}
		logs[i] = vec.Log(x)
	}
	return logs
}

// fit regresses d on some terms within strata. It returns nil as soon as the squared residuals pass
// a limit, which takes a few rows for an unrelated column, or if the strata hold too few rows to tell.
func (t dependence) fit(terms func(i int) (stratum int, _ regressors), limit float64) map[int]*leastSquares {
	fits := map[int]*leastSquares{}
	var squares, rows float64
	for i, d := range t.d {
		stratum, row := terms(i)
		if fits[stratum] == nil {
			fits[stratum] = &leastSquares{}
		}
		squares += fits[stratum].add(row, d, t.counts[i])
		rows += t.counts[i]
		if !(squares <= limit) {
			return nil
		}
	}
	if rows < 2*float64(len(fits)*len(regressors{})) {
		return nil
	}
	return fits
}
