package widen

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// maxVisits is twice the models that an analysis may have.
const maxVisits = 200

// schedule is the visits, in order of time.
type schedule struct {
	names []string
	times []float64
	// inWords is set if the table names its visits. Their times are then 0, 1 and so on.
	inWords bool
	within  float64
}

func (p *plan) listVisits() error {
	s := schedule{within: p.Within}
	for _, name := range p.Visits {
		time, isNumber := spelling.ParseNumber(strings.TrimSpace(name))
		s.names = append(s.names, strings.TrimSpace(name))
		s.times = append(s.times, time)
		s.inWords = s.inWords || !isNumber
	}
	switch {
	case len(s.names) > maxVisits:
		return invalid.Errorf("--visits lists more than the limit of %d; list fewer", maxVisits)
	case s.inWords && (p.Within > 0 || p.Origin != ""):
		return invalid.Errorf("--within and --origin need --visits that are numbers, as in --visits 0,180,365")
	}
	for k := range s.times {
		if s.inWords {
			s.times[k] = float64(k)
		}
		if k > 0 && s.times[k] <= s.times[k-1] {
			return invalid.Errorf("--visits has %s after %s; list each once, from the earliest", s.names[k], s.names[k-1])
		}
	}
	p.listed = s
	return nil
}

// scheduleOf returns the listed visits, or else the times that the tables share.
func (p *plan) scheduleOf(tables []*longTable) (schedule, error) {
	if p.listed.names != nil {
		return p.listed, nil
	}
	first := tables[0]
	for _, t := range tables[1:] {
		if !maps.Equal(t.times, first.times) {
			return schedule{}, invalid.Errorf("%s has the times %s, and %s has %s; number the visits alike in both, or list those to keep under --visits",
				first.Name, invalid.List(scheduleAt(first.times).names), t.Name, invalid.List(scheduleAt(t.times).names))
		}
	}
	return scheduleAt(first.times), nil
}

func scheduleAt(times map[float64]bool) schedule {
	s := schedule{times: slices.Sorted(maps.Keys(times))}
	for _, time := range s.times {
		s.names = append(s.names, strconv.FormatFloat(time, 'f', -1, 64))
	}
	return s
}

// nearest returns the visit that is nearest to a time, or the earlier of two, and whether it is near enough.
func (s schedule) nearest(time float64) (visit int, within bool) {
	const rounding = 1e-9 // of a time less its origin
	visit, _ = slices.BinarySearch(s.times, time)
	if visit == len(s.times) || visit > 0 && time-s.times[visit-1] <= s.times[visit]-time {
		visit--
	}
	return visit, math.Abs(time-s.times[visit]) <= s.within+rounding
}

func (s schedule) last() int { return len(s.times) - 1 }

var notInNames = regexp.MustCompile(`[^\pL\pN.]+`)

// columnName needs no backquotes in a formula, unless the column's own name does. Time -1 gives a_m1.
func (s schedule) columnName(column string, visit int) string {
	suffix := s.names[visit]
	if s.times[visit] < 0 {
		suffix = "m" + suffix[1:]
	}
	return column + "_" + notInNames.ReplaceAllString(suffix, "_")
}
