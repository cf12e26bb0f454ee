package checks

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

const (
	// A miss must be beyond chance, and also large enough to matter: in a huge
	// table every model is detectably wrong.
	missInErrors     = 4
	missInDeviations = 0.05
)

// comparison is one observed mean, and what predicts it.
type comparison struct {
	result.Calibration
	response tally.Response
	// within is nil unless only the rows of an effect's subgroup are compared.
	within *subgroup
	// byRows says that it is compared with what its model expects of the rows. Otherwise asked is its natural course.
	byRows bool
	asked  groupMean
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
	// These have a response for each comparison.
	observed tally.Means
	expected tally.Expected
}

func (s Subject) newFit(theta []float64) *fit {
	f := &fit{Subject: s, theta: theta, natural: newNaturalCourse(s.System)}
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
	for _, c := range f.comparisons {
		f.observed.Responses = append(f.observed.Responses, c.response)
	}
	f.expected.Responses = f.observed.Responses
	return f
}

func (f *fit) parts() []tally.Part {
	if slices.ContainsFunc(f.comparisons, func(c comparison) bool { return c.byRows }) {
		return []tally.Part{&f.observed, &f.expected}
	}
	return []tally.Part{&f.observed}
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
	if len(f.comparisons) == tally.MaxResponses {
		return
	}
	c := comparison{
		Calibration: result.Calibration{Response: m.Name, Among: g.String()},
		response:    tally.Response{Model: m.Index, Level: level, Group: g.rows},
		within:      within,
		byRows:      m.MayEndEarly() || f.System.Spec.Gaps != nil || within != nil,
	}
	if within != nil {
		c.Among = strings.TrimPrefix(c.Among+", "+within.text, ", ")
		c.response.Within = tally.Subgroup(within.text)
	}
	mean := gformula.Mean{Outcome: m.Name}
	if level == nil {
		c.response.Origin = f.Ranges[m.Response].Min
	} else {
		c.Level = f.System.Spell(m.Response, *level)
		mean.Event = []string{c.Level}
	}
	if !c.byRows {
		c.asked = f.natural.ask(mean, g)
	}
	f.comparisons = append(f.comparisons, c)
}

func (f *fit) finish(ctx context.Context, checks *result.Checks, warnings *result.Warnings) error {
	sums, err := f.PlugIn(ctx, f.natural.query, f.theta)
	if err != nil {
		return unlessInvalid(err)
	}
	var misses []miss
	for k, c := range f.comparisons {
		own := f.observed.Sums[k]
		if own.Weight == 0 {
			continue
		}
		observed := c.response.Origin + own.Sum/own.Weight
		var predicted float64
		if c.byRows {
			observed, predicted = f.expected.Observed[k], f.expected.Predicted[k]
		} else {
			predicted = f.natural.value(c.asked, sums, own.Weight/f.observed.Weight)
		}
		calibration, size := c.against(own, observed, predicted)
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
func (c *comparison) against(own tally.Sums, observed, predicted float64) (_ result.Calibration, size float64) {
	mean := own.Sum / own.Weight
	variance := max(0, own.Squares/own.Weight-mean*mean)
	calibration := c.Calibration
	calibration.Rows = int64(own.Rows)
	calibration.Observed = observed
	calibration.Predicted = result.Number(predicted)
	calibration.SE = math.Sqrt(variance / own.Rows)

	if c.response.Level != nil { // a level that never occurs has no variance of its own to go by
		variance = max(variance, predicted*(1-predicted))
	}
	allowed := math.Sqrt(variance) * max(missInErrors/math.Sqrt(own.Rows), missInDeviations)
	if own.Rows < leastExpected {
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
