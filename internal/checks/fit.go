package checks

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tape"
)

const (
	maxComparisons = 200
	// A miss must be beyond chance, and also large enough to matter: in a huge
	// table every model is detectably wrong.
	missInErrors     = 4
	missInDeviations = 0.05
)

// comparison is one observed mean, and what predicts it.
type comparison struct {
	result.Calibration
	model *model.Model
	// level is the response's stored value whose share is wanted, or nil for its mean.
	level *float64
	group group
	// within is nil unless only the rows of an effect's subgroup are compared. members then keeps 1 for those.
	within  *subgroup
	members *tape.Program
	// asked is its natural course, unless rows may end before the model.
	asked groupMean

	// rows counts them. The sums are weighted, and about origin for accuracy.
	rows                         float64
	origin, weight, sum, squares float64
}

// fit compares each measured response with its natural course, by exposure level. One that
// only some rows reach is compared with what its model expects of those rows.
//
// So is every response if some rows have gaps, since those that record it may be unlike the
// rest. Both sides are then averaged over what each row lacks, given what it has.
type fit struct {
	Subject
	theta       []float64
	natural     *naturalCourse
	comparisons []comparison
	totalWeight float64

	// recorded gives the rows that have each response. expected is nil if that is all of them.
	recorded     *tape.Program
	expected     *likelihood.Expected
	expectedSums []float64
}

func (s Subject) newFit(theta []float64) (_ *fit, err error) {
	f := &fit{Subject: s, theta: theta, natural: newNaturalCourse(s.System), recorded: s.System.CompileRecorded(s.Kernels)}
	for _, m := range s.System.Models {
		if m.Unmeasured() || m.Survival != nil {
			continue
		}
		for _, level := range reported(s.System, m) {
			for _, g := range s.groupsFor(m) {
				f.compare(m, level, g, nil)
			}
		}
	}
	f.compareSubgroups()
	f.expectedSums = make([]float64, sumsOfComparison*len(f.comparisons))
	if slices.ContainsFunc(f.comparisons, f.byRows) {
		f.expected, err = likelihood.CompileExpected(s.System, s.Geometry.Nodes, s.Kernels, f.means)
	}
	return f, err
}

// compareSubgroups compares the outcome again within each subgroup that an effect is asked for in.
func (f *fit) compareSubgroups() {
	m := f.System.Model(f.Plan.Contrast.Outcome)
	if m.Unmeasured() || m.Survival != nil {
		return
	}
	for _, within := range slices.Concat(f.splits()...) {
		for _, level := range reported(f.System, m) {
			for _, g := range f.groupsFor(m) {
				f.compare(m, level, g, &within)
			}
		}
	}
}

// byRows reports whether a response is compared with what its model expects of the rows, and not with the natural course.
func (f *fit) byRows(c comparison) bool {
	return c.model.MayEndEarly() || f.System.Spec.Gaps != nil || c.within != nil
}

func pointersTo(values []float64) []*float64 {
	pointers := make([]*float64, len(values))
	for i := range values {
		pointers[i] = &values[i]
	}
	return pointers
}

// reported lists the levels whose shares describe a response, or one nil for its mean.
func reported(s *model.System, m *model.Model) []*float64 {
	switch {
	case m.Levels() == nil:
		return []*float64{nil}
	case m.Traits.Binary:
		return pointersTo(s.LevelValues(m.Response)[1:])
	}
	return pointersTo(s.LevelValues(m.Response))
}

func (f *fit) compare(m *model.Model, level *float64, g group, within *subgroup) {
	if len(f.comparisons) == maxComparisons {
		return
	}
	c := comparison{Calibration: result.Calibration{Response: m.Name, Among: g.String()}, model: m, level: level, group: g, within: within}
	if within != nil {
		c.Among = strings.TrimPrefix(c.Among+", "+within.text, ", ")
		b := tape.NewBuilder()
		c.members = b.Compile(f.Kernels, within.member(b, f.System.Observed(b), tape.Zero))
	}
	mean := gformula.Mean{Outcome: m.Name}
	if level == nil {
		c.origin = f.Ranges[m.Response].Min
	} else {
		c.Level = f.System.Spell(m.Response, *level)
		mean.Event = []string{c.Level}
	}
	if !f.byRows(c) {
		c.asked = f.natural.ask(mean, g)
	}
	f.comparisons = append(f.comparisons, c)
}

// Each comparison has these sums over its rows: of 1, of the response, and of its mean given its parents.
const sumsOfComparison = 3

// means gives each comparison's sums in turn, which are 0 in the rows that it does not have.
func (f *fit) means(b *tape.Builder, values model.Values) (means []tape.Value) {
	for _, c := range f.comparisons {
		observation := c.model.Observe(b, values)
		predictors := observation.Design().Predictors
		y := observation.Y()
		var mean tape.Value
		if c.level == nil {
			mean = c.model.Law.(family.Numeric).Mean(b, predictors)
		} else {
			level := slices.Index(f.System.LevelValues(c.model.Response), *c.level)
			y = b.Equal(y, b.Const(float64(level)))
			mean = c.model.Law.(family.Finite).Probabilities(b, predictors)[level]
		}
		member := b.Mul(observation.Applies, c.group.member(b, values))
		if c.within != nil {
			member = b.Mul(member, c.within.member(b, values, tape.Zero))
		}
		means = append(means, member, b.Mul(member, y), b.Mul(member, mean))
	}
	return means
}

func (f *fit) add(shard *frame.Frame) {
	weights := f.System.LikelihoodWeights(shard)
	f.totalWeight += floats.Sum(weights)
	recorded := f.recorded.Columns(tape.RowsOf(shard), tape.Draw{})
	for k := range f.comparisons {
		c := &f.comparisons[k]
		included := recorded[c.model.Index]
		if c.within != nil {
			members := c.members.Columns(tape.RowsOf(shard), tape.Draw{})[0]
			included = floats.MulTo(members, members, included)
		}
		for i, y := range shard.Columns[c.model.Response] {
			if c.group.has(shard, i) && included[i] == 1 {
				c.add(y, shard.Counts[i], weights[i])
			}
		}
	}
	if f.expected != nil {
		floats.Add(f.expectedSums, f.expected.Sum(shard, f.theta))
	}
}

func (c *comparison) add(y, count, weight float64) {
	switch {
	case c.level == nil:
		y -= c.origin
	case y == *c.level:
		y = 1
	default:
		y = 0
	}
	c.rows += count
	c.weight += weight
	c.sum += weight * y
	c.squares += weight * y * y
}

func (f *fit) finish(ctx context.Context, checks *result.Checks, warnings *result.Warnings) error {
	sums, err := f.PlugIn(ctx, f.natural.query, f.theta)
	if err != nil {
		return unlessInvalid(err)
	}
	var misses []miss
	for k, c := range f.comparisons {
		if c.weight == 0 {
			continue
		}
		observed := c.origin + c.sum/c.weight
		var predicted float64
		if f.byRows(c) {
			own := f.expectedSums[sumsOfComparison*k:]
			observed, predicted = own[1]/own[0], own[2]/own[0]
		} else {
			predicted = f.natural.value(c.asked, sums, c.weight/f.totalWeight)
		}
		calibration, size := c.against(observed, predicted)
		checks.Fit = append(checks.Fit, calibration)
		if size > 1 {
			misses = append(misses, miss{calibration, c.within, size})
		}
	}
	slices.SortStableFunc(misses, func(a, b miss) int { return cmp.Compare(b.size, a.size) })
	for k, m := range misses {
		if !slices.ContainsFunc(misses[:k], func(worse miss) bool { return worse.Response == m.Response }) {
			f.warnOfMiss(m.Calibration, m.within, warnings)
		}
	}
	return nil
}

// miss is a comparison that is too far out. Only each response's worst is warned of.
type miss struct {
	result.Calibration
	within *subgroup
	size   float64
}

// against sets the observed mean beside its prediction, and says how far apart they are, with 1 the most that is allowed.
func (c *comparison) against(observed, predicted float64) (_ result.Calibration, size float64) {
	mean := c.sum / c.weight
	variance := max(0, c.squares/c.weight-mean*mean)
	calibration := c.Calibration
	calibration.Rows = int64(c.rows)
	calibration.Observed = observed
	calibration.Predicted = result.Number(predicted)
	calibration.SE = math.Sqrt(variance / c.rows)

	if c.level != nil { // a level that never occurs has no variance of its own to go by
		variance = max(variance, predicted*(1-predicted))
	}
	allowed := math.Sqrt(variance) * max(missInErrors/math.Sqrt(c.rows), missInDeviations)
	if c.rows < leastExpected {
		return calibration, 0
	}
	return calibration, math.Abs(calibration.Observed-predicted) / allowed
}

func (f *fit) warnOfMiss(c result.Calibration, within *subgroup, warnings *result.Warnings) {
	what := "the mean of " + c.Response
	if c.Level != "" {
		what = "the share with " + c.Response + " = " + c.Level
	}
	where, cause := "", "A model is missing a term, or its prior does not suit the main table."
	if c.Among != "" {
		where = " where " + c.Among
	}
	if within != nil {
		cause = "The effects in that subgroup need a model that fits it: add `+ " + f.splitTerm(split{*within}) + "` to the model of " + c.Response + ", with its product with the exposure."
	}
	warnings.Add("fit", "The models put %s at %.4g%s, and the main table has %.4g. %s", what, float64(c.Predicted), where, c.Observed, cause)
}
