package checks

import (
	"context"
	"math"
	"slices"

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
	// level is the response's stored value whose share is wanted, or NaN for its mean.
	// among is the exposure's, or NaN for everybody.
	level, among float64
	// mean and share index the query's means. share is that of the exposure's level, or -1 if it has no model.
	mean, share int
	// The sums are about origin, for accuracy.
	origin, rows, sum, squares float64
}

// fit compares each measured response with its natural course, by exposure level.
type fit struct {
	Subject
	exposure    int
	query       gformula.Query
	comparisons []comparison
}

func (s Subject) newFit() *fit {
	f := &fit{Subject: s, exposure: -1, query: gformula.Query{Groups: []string{""}}}
	var levels []float64
	if treatments := s.treatments(); len(treatments) > 0 {
		f.exposure = treatments[0]
		if m := s.System.ModelOf(f.exposure); len(s.Ranges[f.exposure].Values) <= fewValues && (m == nil || m.Levels() != nil) {
			levels = s.Ranges[f.exposure].Values
		}
	}
	for _, m := range s.System.Models {
		if m.Unmeasured() {
			continue
		}
		groups := levels
		if len(levels) == 0 || s.System.ModelOf(f.exposure) != nil && m.Index <= s.System.ModelOf(f.exposure).Index {
			groups = []float64{math.NaN()}
		}
		for _, level := range reported(s.System, m) {
			for _, among := range groups {
				f.compare(m, level, among)
			}
		}
	}
	return f
}

// reported lists the levels whose shares describe a response, or NaN for its mean.
func reported(s *model.System, m *model.Model) []float64 {
	switch {
	case m.Levels() == nil:
		return []float64{math.NaN()}
	case m.Traits.Binary:
		return s.LevelValues(m.Response)[1:]
	}
	return s.LevelValues(m.Response)
}

func (f *fit) compare(m *model.Model, level, among float64) {
	if len(f.comparisons) == maxComparisons {
		return
	}
	c := comparison{Calibration: result.Calibration{Response: m.Name}, response: m.Response, level: level, among: among, share: -1}
	mean := gformula.Mean{Outcome: m.Name}
	if math.IsNaN(level) {
		c.origin = f.Ranges[m.Response].Min
	} else {
		c.Level = f.System.Spell(m.Response, level)
		mean.Event = []string{c.Level}
	}
	if !math.IsNaN(among) {
		mean.Among = &gformula.Rule{Variable: f.System.Variables[f.exposure].Name, Value: f.System.Spell(f.exposure, among)}
		if c.Among = mean.Among.Variable + " = " + mean.Among.Value; f.System.ModelOf(f.exposure) != nil {
			c.share, f.query.Means = len(f.query.Means), append(f.query.Means, gformula.Mean{Outcome: mean.Among.Variable, Event: []string{mean.Among.Value}})
		}
	}
	c.mean, f.query.Means = len(f.query.Means), append(f.query.Means, mean)
	f.comparisons = append(f.comparisons, c)
}

func (f *fit) add(shard *frame.Frame) {
	for k := range f.comparisons {
		c := &f.comparisons[k]
		for i, y := range shard.Columns[c.response] {
			switch {
			case !math.IsNaN(c.among) && shard.Columns[f.exposure][i] != c.among:
				continue
			case math.IsNaN(c.level):
				y -= c.origin
			case y == c.level:
				y = 1
			default:
				y = 0
			}
			w := shard.Counts[i]
			c.rows, c.sum, c.squares = c.rows+w, c.sum+w*y, c.squares+w*y*y
		}
	}
}

func (f *fit) finish(ctx context.Context, theta []float64, warnings *result.Warnings) ([]result.Calibration, error) {
	rows := []result.Calibration{}
	sums, err := f.PlugIn(ctx, f.query, theta)
	if err != nil {
		return rows, unlessInvalid(err)
	}
	var misses []result.Calibration
	for _, c := range f.comparisons {
		share, mean := c.rows/float64(f.Rows), c.sum/c.rows
		if c.share >= 0 {
			share = f.query.Value(sums, 0, c.share)
		}
		predicted, variance := f.query.Value(sums, 0, c.mean)/share, max(0, c.squares/c.rows-mean*mean)
		c.Rows, c.Observed, c.Predicted, c.SE = int64(c.rows), c.origin+mean, result.Number(predicted), math.Sqrt(variance/c.rows)
		if !math.IsNaN(c.level) { // a level that never occurs has no variance of its own to go by
			variance = max(variance, predicted*(1-predicted))
		}
		if rows = append(rows, c.Calibration); c.rows >= leastExpected && math.Abs(c.Observed-predicted) > math.Sqrt(variance)*max(missInErrors/math.Sqrt(c.rows), missInDeviations) {
			misses = append(misses, c.Calibration)
		}
	}
	for i, c := range misses {
		if slices.ContainsFunc(misses[:i], func(other result.Calibration) bool { return other.Response == c.Response }) {
			continue
		}
		what, where := "the mean of "+c.Response, ""
		if c.Level != "" {
			what = "the share with " + c.Response + " = " + c.Level
		}
		if c.Among != "" {
			where = " where " + c.Among
		}
		warnings.Add("fit", "The models put %s at %.4g%s, and the main table has %.4g. A model is missing a term, or its prior does not suit the main table.", what, float64(c.Predicted), where, c.Observed)
	}
	return rows, nil
}
