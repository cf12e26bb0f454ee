package checks

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
)

const (
	maxComparisons = 200
	// A miss must be beyond chance, and also large enough to matter: in a huge
	// table every model is detectably wrong.
	missInErrors     = 4
	missInDeviations = 0.05
)

// comparison is one observed mean, and its place in the query that predicts it.
type comparison struct {
	result.Calibration
	response int
	// level is the response's stored value whose share is wanted, or nil for its mean.
	level *float64
	// among is the exposure's stored value in the rows compared, or nil for everybody.
	among *float64
	// mean indexes the query's means. So does share, for the probability of the
	// exposure's level; it is nil if the observed share serves.
	mean  int
	share *int

	// rows counts them. The sums are weighted, and about origin for accuracy.
	rows                         float64
	origin, weight, sum, squares float64
}

// fit compares each measured response with its natural course, by exposure level.
type fit struct {
	Subject
	// exposure is read only by comparisons that have an among.
	exposure    int
	query       gformula.Query
	comparisons []comparison
	totalWeight float64
}

func (s Subject) newFit() *fit {
	f := &fit{Subject: s, query: gformula.Query{Groups: []string{""}}}
	var exposureLevels []float64
	if treatments := s.treatments(); len(treatments) > 0 {
		f.exposure = treatments[0]
		exposureLevels = s.fewLevels(f.exposure)
	}
	for _, m := range s.System.Models {
		if m.Unmeasured() {
			continue
		}
		groups := []*float64{nil} // everybody
		if len(exposureLevels) > 0 && f.followsExposure(m) {
			groups = pointersTo(exposureLevels)
		}
		for _, level := range reported(s.System, m) {
			for _, among := range groups {
				f.compare(m, level, among)
			}
		}
	}
	return f
}

// fewLevels lists a variable's values, or is nil if they are many or it has a numeric model.
func (s Subject) fewLevels(v int) []float64 {
	m := s.System.ModelOf(v)
	if len(s.Ranges[v].Values) > fewValues || m != nil && m.Levels() == nil {
		return nil
	}
	return s.Ranges[v].Values
}

func (f *fit) followsExposure(m *model.Model) bool {
	exposure := f.System.ModelOf(f.exposure)
	return exposure == nil || m.Index > exposure.Index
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

func (f *fit) compare(m *model.Model, level, among *float64) {
	if len(f.comparisons) == maxComparisons {
		return
	}
	c := comparison{Calibration: result.Calibration{Response: m.Name}, response: m.Response, level: level, among: among}
	mean := gformula.Mean{Outcome: m.Name}
	if level == nil {
		c.origin = f.Ranges[m.Response].Min
	} else {
		c.Level = f.System.Spell(m.Response, *level)
		mean.Event = []string{c.Level}
	}
	if among != nil {
		name := f.System.Variables[f.exposure].Name
		value := f.System.Spell(f.exposure, *among)
		mean.Jointly = &gformula.Rule{Variable: name, Value: value}
		c.Among = name + " = " + value
		if f.System.ModelOf(f.exposure) != nil {
			c.share = new(f.addMean(gformula.Mean{Outcome: name, Event: []string{value}}))
		}
	}
	c.mean = f.addMean(mean)
	f.comparisons = append(f.comparisons, c)
}

// addMean adds a mean to the query, and returns its index.
func (f *fit) addMean(mean gformula.Mean) int {
	f.query.Means = append(f.query.Means, mean)
	return len(f.query.Means) - 1
}

func (f *fit) add(shard *frame.Frame) {
	weights := f.System.LikelihoodWeights(shard)
	f.totalWeight += floats.Sum(weights)
	for k := range f.comparisons {
		c := &f.comparisons[k]
		for i, y := range shard.Columns[c.response] {
			if c.among == nil || shard.Columns[f.exposure][i] == *c.among {
				c.add(y, shard.Counts[i], weights[i])
			}
		}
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

func (f *fit) finish(ctx context.Context, theta []float64, warnings *result.Warnings) ([]result.Calibration, error) {
	calibrations := []result.Calibration{}
	sums, err := f.PlugIn(ctx, f.query, theta)
	if err != nil {
		return calibrations, unlessInvalid(err)
	}
	warned := map[string]bool{}
	for _, c := range f.comparisons {
		share := c.weight / f.totalWeight
		if c.share != nil {
			share = f.query.Value(sums, 0, *c.share)
		}
		calibration, missed := c.against(f.query.Value(sums, 0, c.mean) / share)
		calibrations = append(calibrations, calibration)
		if missed && !warned[c.Response] {
			warned[c.Response] = true
			warnOfMiss(calibration, warnings)
		}
	}
	return calibrations, nil
}

// against sets the observed mean beside its prediction, and reports whether they are too far apart.
func (c *comparison) against(predicted float64) (_ result.Calibration, missed bool) {
	mean := c.sum / c.weight
	variance := max(0, c.squares/c.weight-mean*mean)
	calibration := c.Calibration
	calibration.Rows = int64(c.rows)
	calibration.Observed = c.origin + mean
	calibration.Predicted = result.Number(predicted)
	calibration.SE = math.Sqrt(variance / c.rows)

	if c.level != nil { // a level that never occurs has no variance of its own to go by
		variance = max(variance, predicted*(1-predicted))
	}
	allowed := math.Sqrt(variance) * max(missInErrors/math.Sqrt(c.rows), missInDeviations)
	return calibration, c.rows >= leastExpected && math.Abs(calibration.Observed-predicted) > allowed
}

func warnOfMiss(c result.Calibration, warnings *result.Warnings) {
	what := "the mean of " + c.Response
	if c.Level != "" {
		what = "the share with " + c.Response + " = " + c.Level
	}
	where := ""
	if c.Among != "" {
		where = " where " + c.Among
	}
	warnings.Add("fit", "The models put %s at %.4g%s, and the main table has %.4g. A model is missing a term, or its prior does not suit the main table.", what, float64(c.Predicted), where, c.Observed)
}
