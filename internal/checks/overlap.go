package checks

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/tally"
)

const (
	// A variable with more values than this is cut into as many equal stretches.
	fewValues = tally.Stretches
	// Discrete covariates are also crossed, while that makes at most this many strata.
	maxStrata = 4096

	// A level is rare in a stratum if it has under rareShare of its rows, and
	// under a fifth of what the whole table would lead one to expect. That must
	// be at least leastExpected, or chance alone would explain it.
	rareShare     = 0.01
	leastExpected = 10
	maxGaps       = 20
)

// classes sorts a variable's values into a few.
type classes struct {
	tally.Classes
	names []string
}

func (s Subject) classesOf(v int) (c classes) {
	r := s.Ranges[v]
	name := s.System.Variables[v].Name
	if len(r.Values) > 0 && (len(r.Values) <= fewValues || s.System.Variables[v].Factor) {
		c.Values = r.Values
		for _, x := range r.Values {
			c.names = append(c.names, name+" = "+s.System.Spell(v, x))
		}
		return c
	}
	c.Min, c.Max = r.Min, r.Max
	for k := range fewValues {
		from, to := r.Min+float64(k)*c.Width(), r.Min+float64(k+1)*c.Width()
		c.names = append(c.names, fmt.Sprintf("%s from %s to %s", name, s.roughly(v, from), s.roughly(v, to)))
	}
	return c
}

// roughly spells a variable's value to the day, or to four digits.
func (s Subject) roughly(v int, x float64) string {
	if s.System.Variables[v].Date {
		return s.System.Spell(v, math.Floor(x))
	}
	return fmt.Sprintf("%.4g", x)
}

// crossing counts a treatment's levels within the joint classes of some covariates.
type crossing struct {
	treatment  int
	covariates []int
}

// overlap looks for gaps in the main table, and for rows outside the external one.
// It counts rows, whatever their weights.
type overlap struct {
	Subject
	classes   []classes
	crossings []crossing
	spans     []prior.Span
	// counted has an entry for each of the classes, the crossings and the spans.
	counted tally.Overlap
}

func (s Subject) newOverlap() *overlap {
	o := &overlap{Subject: s}
	for _, text := range s.Plan.Query.Groups {
		o.counted.Subgroups = append(o.counted.Subgroups, tally.Subgroup(text))
	}
	for v := range s.System.Measured {
		o.classes = append(o.classes, s.classesOf(v))
		o.counted.Classes = append(o.counted.Classes, o.classes[v].Classes)
	}
	for _, t := range s.treatments() {
		if o.classes[t].Values == nil {
			continue
		}
		var discrete []int
		for v := range s.System.Measured {
			if !o.precedes(v, t) {
				continue
			}
			o.cross(t, v)
			if o.classes[v].Values != nil {
				discrete = append(discrete, v)
			}
		}
		if len(discrete) > 1 {
			o.cross(t, discrete...)
		}
	}
	for _, span := range s.Spans {
		if v := s.System.Variable(span.Variable); v >= 0 && v < s.System.Measured && s.isCovariate(v) && !s.System.OnlyInSurv(v) {
			o.spans = append(o.spans, span)
			o.counted.Bounds = append(o.counted.Bounds, tally.Bounds{Variable: v, From: span.From, To: span.To})
		}
	}
	return o
}

func (o *overlap) parts() []tally.Part { return []tally.Part{&o.counted} }

// isCovariate reports whether a variable has no model, or is a baseline one in every effect.
func (s Subject) isCovariate(v int) bool {
	follows := func(mean gformula.Mean) bool { return !slices.Contains(mean.Baseline, s.System.Variables[v].Name) }
	m := s.System.ModelOf(v)
	return m == nil || !m.MayEndEarly() && !slices.ContainsFunc(s.Plan.Query.Means, follows)
}

// precedes reports whether v is a covariate or an earlier variable for a treatment.
func (o *overlap) precedes(v, treatment int) bool {
	s := o.System
	if v == treatment || !gformula.InModels(s, v) || s.ModelOf(v) != nil && s.ModelOf(v).Absorbing {
		return false
	}
	isCovariate := o.isCovariate(v) && !slices.Contains(o.treatments(), v)
	return isCovariate || gformula.Position(s, v) < gformula.Position(s, treatment)
}

func (o *overlap) cross(treatment int, covariates ...int) {
	strata := 1
	for _, v := range covariates {
		strata *= len(o.classes[v].names)
		if strata > maxStrata {
			return
		}
	}
	o.crossings = append(o.crossings, crossing{treatment: treatment, covariates: covariates})
	o.counted.Crossings = append(o.counted.Crossings, append(slices.Clone(covariates), treatment))
}

func (o *overlap) finish(_ context.Context, checks *result.Checks, warnings *result.Warnings) error {
	checks.Overlap = []result.Gap{}
	for _, t := range o.treatments() {
		var gaps []gap
		for k, c := range o.crossings {
			if c.treatment == t && (len(c.covariates) == 1 || gaps == nil) { // joint strata would only repeat a simple gap
				gaps = append(gaps, o.gaps(c, o.counted.Counts[k])...)
			}
		}
		if gaps == nil {
			continue
		}
		slices.SortStableFunc(gaps, func(a, b gap) int { return cmp.Compare(b.Rows, a.Rows) })
		warnOfGaps(gaps, warnings)
		for _, g := range gaps[:min(len(gaps), maxGaps)] {
			checks.Overlap = append(checks.Overlap, g.Gap)
		}
	}
	for k, span := range o.spans {
		// Two samples of one population leave about 2/n outside.
		if share := o.counted.Outside[k] / o.counted.Rows; share > max(0.02, 10/float64(span.Rows)) {
			v := o.System.Variable(span.Variable)
			warnings.Add("external_overlap", "%.0f%% of the main table has %s outside the external table's range, about %s to %s. For those rows the prior is an extrapolation. Restrict the analysis with `where`, or find a cohort that covers them.",
				100*share, span.Variable, o.System.Spell(v, span.From), o.System.Spell(v, span.To))
		}
	}
	return nil
}

// gap is one that some effect reaches. baseline says that `where` could leave its stratum out.
type gap struct {
	result.Gap
	baseline bool
}

func warnOfGaps(gaps []gap, warnings *result.Warnings) {
	g := gaps[0]
	count, verb := fmt.Sprintf("Only %d", g.Count), "have"
	switch g.Count {
	case 0:
		count, verb = "None", "has"
	case 1:
		verb = "has"
	}
	others := ""
	switch {
	case len(gaps) == 2:
		others = ", and another stratum is like it"
	case len(gaps) > 2:
		others = fmt.Sprintf(", and %d more strata are like it", len(gaps)-1)
	}
	remedy := "Ask for an effect that gives such people only the values that the data show for them."
	if g.baseline {
		remedy = "Leave such rows out of each effect with `where`, or merge levels."
	}
	warnings.Add("overlap", "%s of the %d rows with %s %s %s = %s%s. There the effects rest on the form of the models. %s",
		count, g.Rows, g.Stratum, verb, g.Variable, g.Level, others, remedy)
}

// gaps takes the crossing's counts by stratum, then level.
func (o *overlap) gaps(c crossing, table []float64) (gaps []gap) {
	baseline := !slices.ContainsFunc(c.covariates, func(v int) bool { return !o.isCovariate(v) || o.carriesEffect(v) })
	treatment := o.classes[c.treatment]
	strata := slices.Collect(slices.Chunk(table, len(treatment.Values)))
	totals := make([]float64, len(treatment.Values))
	for _, counts := range strata {
		floats.Add(totals, counts)
	}
	for stratum, counts := range strata {
		rows := floats.Sum(counts)
		for level, count := range counts {
			expected := rows * totals[level] / floats.Sum(totals)
			if !(expected >= leastExpected && count < min(rareShare*rows, expected/5)) {
				continue
			}
			name, known := o.describe(c.covariates, stratum)
			reaches := func(mean gformula.Mean) bool { return o.reaches(mean, c.treatment, treatment.Values[level], known) }
			if slices.ContainsFunc(o.Plan.Query.Means, reaches) {
				gaps = append(gaps, gap{baseline: baseline, Gap: result.Gap{
					Variable: o.System.Variables[c.treatment].Name, Level: o.System.Spell(c.treatment, treatment.Values[level]),
					Stratum: name, Rows: int64(rows), Count: int64(count),
				}})
			}
		}
	}
	return gaps
}

// describe names a stratum, and gives the value of each covariate that has only one there.
func (o *overlap) describe(covariates []int, stratum int) (name string, known map[int]float64) {
	known = map[int]float64{}
	parts := make([]string, len(covariates))
	for k, v := range slices.Backward(covariates) {
		names := o.classes[v].names
		parts[k] = names[stratum%len(names)]
		if values := o.classes[v].Values; values != nil {
			known[v] = values[stratum%len(names)]
		}
		stratum /= len(names)
	}
	return strings.Join(parts, ", "), known
}
