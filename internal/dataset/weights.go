package dataset

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// These match a header's words, joined by spaces.
var (
	namesCount  = regexp.MustCompile(`\b(n|counts?|freq|frequency|fweight|fw|cases|deaths|pop|population|total|number|num|people|persons|patients|rows)\b`)
	namesWeight = regexp.MustCompile(`wt|wg|weight|\b(w|pw|sw|ipw)\b|gewicht|poids|peso|pond|fexp`)
)

// With fewer lines than this, a table may have any shape by chance.
const leastWeightedLines = 50

// warnOfSamplingWeights tells whole sampling weights from counts.
//
// In a counted table the counts say how common each outcome is. A cell has one line for each outcome, unless
// its counts are small. In a survey the lines say that, and each has a large weight whatever its outcome.
func (l *loader) warnOfSamplingWeights(start lines) {
	t := start.table
	column := l.column(t.spec, t.weights)
	var weights []float64
	for _, text := range start.Column(column) {
		x, _, _ := spelling.ScanNumber([]byte(text))
		weights = append(weights, x)
	}
	name := strings.Join(wordsOf(t.weights+" "+column.Header), " ")
	named := namesWeight.MatchString(name)
	if len(weights) < leastWeightedLines || t.Design.Weighted() || namesCount.MatchString(name) && !named {
		return
	}
	mean := floats.Sum(weights) / float64(len(weights))
	outcomes := start.keys(start.responses)
	large := shareOf(weights, func(w float64) bool { return 0 < w && w <= 2 }) < 0.02
	suspect := large && (named || ignoreOutcome(weights, outcomes)) || takeFewValues(weights) || named && start.repeatWhole(column.Name, column.Header)
	if mean < 1.5 || !suspect || !start.haveUnevenOutcomes(outcomes) {
		return
	}
	l.warnings.AddAs(result.Critical, "weights_not_counts", "THE INTERVALS MAY BE FAR TOO NARROW: `weights` counts identical rows, and in %s the column %s looks like sampling weights. Each line is taken for about %.0f people, which divides its standard errors by about %.2g. If they are sampling weights, remove the line `weights: %[2]s`, and %[5]s, with any strata and clusters.",
		t.Name(), t.weights, mean, math.Sqrt(mean), designAdvice(t, "weights: "+yamlName(t.weights)))
}

func shareOf(values []float64, holds func(float64) bool) (share float64) {
	for _, x := range values {
		if holds(x) {
			share++
		}
	}
	return share / float64(len(values))
}

// haveUnevenOutcomes reports whether most lines are in cells of the other columns that do not have each outcome equally often.
func (s lines) haveUnevenOutcomes(outcomes []string) bool {
	cells := map[string]map[string]int{}
	for i, key := range s.keys(s.others) {
		if cells[key] == nil {
			cells[key] = map[string]int{}
		}
		cells[key][outcomes[i]]++
	}
	uneven := 0
	for _, cell := range cells {
		least, most, all := len(outcomes), 0, 0
		for _, n := range cell {
			least, most, all = min(least, n), max(most, n), all+n
		}
		if len(cell) == 1 || least < most {
			uneven += all
		}
	}
	varies := slices.ContainsFunc(outcomes, func(o string) bool { return o != outcomes[0] })
	return varies && 2*uneven > len(outcomes)
}

// ignoreOutcome reports whether the rarer outcomes have weights like the others, and the weights do not crowd
// against their least. Counts do that when small cells have been suppressed.
func ignoreOutcome(weights []float64, outcomes []string) bool {
	lines, totals := map[string]float64{}, map[string]float64{}
	commonest := outcomes[0]
	for i, o := range outcomes {
		lines[o]++
		totals[o] += weights[i]
		if lines[o] > lines[commonest] {
			commonest = o
		}
	}
	others := (floats.Sum(weights) - totals[commonest]) / (float64(len(weights)) - lines[commonest])
	least := slices.Min(weights)
	crowded := shareOf(weights, func(w float64) bool { return w <= 1.5*least }) > 0.1
	return others > 0.75*totals[commonest]/lines[commonest] && !crowded
}

// takeFewValues reports whether the weights are those of a few strata. Counts would fill the range between them.
func takeFewValues(weights []float64) bool {
	const most = 8
	values := slices.Compact(slices.Sorted(slices.Values(weights)))
	isRare := func(x float64) bool { return shareOf(weights, func(w float64) bool { return w == x }) < 0.05 }
	return len(values) <= most && slices.Max(values) > 2*float64(len(values)) && !slices.ContainsFunc(values, isRare)
}

// repeatWhole reports whether many lines repeat another in every column but the weights, as no counted table's do.
func (s lines) repeatWhole(names ...string) bool {
	columns := slices.Clone(s.Columns)
	for _, name := range names {
		if j := spelling.FindColumn(s.Names, name); j >= 0 {
			columns[j] = make([]string, len(columns[j]))
		}
	}
	u := unitsOf(s.keys(columns))
	return 10*len(u.lines) < 9*u.total
}
