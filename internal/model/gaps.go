package model

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
)

// In an Incomplete system a row may lack a modelled variable, which is then summed
// out of that row as an unmeasured one is out of all. A shard has NaN for it.

// Gap is what some rows lack. Its zero value is that of a complete row, and of one that only ended early.
type Gap struct {
	// Lacks names the models whose responses are missing, in causal order.
	Lacks []string `json:"lacks"`
	// Ends names the first model that the rows do not reach, if they end early.
	Ends string `json:"ends,omitempty"`
}

// Key is equal only for equal gaps, and empty for the zero Gap.
func (g Gap) Key() string {
	if g.Lacks == nil {
		return ""
	}
	return strings.Join(g.Lacks, "\x00") + "\x00\x00" + g.Ends
}

// HasGaps reports whether some rows lack a modelled variable.
func (s *System) HasGaps(variable int) bool {
	m := s.modelOf[variable]
	return m != nil && m.HasGaps()
}

// HasGaps reports whether some rows reach the model and lack its response.
func (m *Model) HasGaps() bool {
	return slices.ContainsFunc(m.system.Spec.Gaps, func(g Gap) bool { return slices.Contains(g.Lacks, m.Name) })
}

// FullyRecorded reports whether every row has a variable, and all of its causes that the models name.
func (s *System) FullyRecorded(variable int) bool {
	return !slices.ContainsFunc(append(s.Ancestors(variable), variable), func(v int) bool {
		m := s.modelOf[v]
		return m != nil && (m.Unmeasured() || m.MayEndEarly() || m.HasGaps())
	})
}

// Summation says which models make up the likelihood of the rows with one gap.
type Summation struct {
	// Models leaves out any whose response is missing and causes nothing that is recorded, since its density sums to 1.
	Models []*Model
	// Hidden marks the variables that are summed out.
	Hidden []bool
}

// Summation returns that of a gap.
func (s *System) Summation(g Gap) Summation {
	sum := Summation{Hidden: make([]bool, len(s.Variables))}
	reached := s.Models
	if end := s.Model(g.Ends); end != nil {
		reached = reached[:end.Index]
	}
	needed := make([]bool, len(s.Variables))
	for _, m := range slices.Backward(reached) {
		if m.Unmeasured() || slices.Contains(g.Lacks, m.Name) {
			if m.Survival != nil || g.Lacks != nil && !needed[m.Response] {
				continue
			}
			sum.Hidden[m.Response] = true
		}
		sum.Models = append(sum.Models, m)
		for _, v := range m.Parents {
			needed[v] = true
		}
	}
	slices.Reverse(sum.Models)
	return sum
}

// Hides reports whether a model's response is summed out.
func (s Summation) Hides(m *Model) bool { return m.Survival == nil && s.Hidden[m.Response] }

// Mixes reports whether a model has a variable that is summed out, as response or parent.
func (s Summation) Mixes(m *Model) bool {
	return s.Hides(m) || slices.ContainsFunc(m.Parents, func(v int) bool { return s.Hidden[v] })
}

// Group is the patterns of a frame that the likelihood treats alike.
type Group struct {
	Gap
	// Validated rows gave the prior, so the likelihood must not count them again.
	Validated bool
	// Patterns has their indexes, in ascending order.
	Patterns []int32
}

func (g Group) key() string {
	if g.Validated {
		return "\xff" + g.Key()
	}
	return g.Key()
}

// Uniform reports whether every row is of one Group, whatever the table.
func (s *System) Uniform() bool { return !s.Spec.Incomplete && s.Spec.Validation == nil }

// Groups divides a frame's patterns. The order of the groups does not depend on that of the patterns.
func (s *System) Groups(f *frame.Frame) []Group {
	index := map[string]int{}
	var groups []Group
	gappy := s.gappyPatterns(f)
	for i := range f.Len() {
		own := Group{Validated: s.isValidated(f, i)}
		if gappy[i] {
			own.Gap = s.gapOf(f, i)
		}
		id := own.key()
		if _, seen := index[id]; !seen {
			index[id] = len(groups)
			groups = append(groups, own)
		}
		groups[index[id]].Patterns = append(groups[index[id]].Patterns, int32(i))
	}
	slices.SortFunc(groups, func(a, b Group) int { return cmp.Compare(a.key(), b.key()) })
	return groups
}

// gappyPatterns marks those that may have a gap.
func (s *System) gappyPatterns(f *frame.Frame) []bool {
	gappy := make([]bool, f.Len())
	if !s.Spec.Incomplete {
		return gappy
	}
	for _, column := range f.Columns[:s.Measured] {
		for i, x := range column {
			gappy[i] = gappy[i] || math.IsNaN(x)
		}
	}
	return gappy
}

func (s *System) isValidated(f *frame.Frame, pattern int) bool {
	return s.validation != nil && !slices.ContainsFunc(s.validation, func(v int) bool { return f.Columns[v][pattern] == 0 })
}

func (s *System) gapOf(f *frame.Frame, pattern int) (g Gap) {
	lacks := func(v int) bool { return v < s.Measured && math.IsNaN(f.Columns[v][pattern]) }
	// What is missing after the last value of a row that may end early is censoring, and no gap.
	beforeCensoring, ended := 0, false
	for _, m := range s.Models {
		if ended || slices.ContainsFunc(m.censoredBy, lacks) {
			g.Ends = m.Name
			break
		}
		missing := slices.ContainsFunc(m.responseReads, lacks)
		if missing {
			g.Lacks = append(g.Lacks, m.Name)
		}
		if !m.MayEndEarly() || !missing && !m.Unmeasured() {
			beforeCensoring = len(g.Lacks)
		}
		ended = m.Absorbing && f.Columns[m.Response][pattern] == s.levelValues[m.Response][1]
	}
	if beforeCensoring == 0 {
		return Gap{}
	}
	return g
}

// noteReads records which empty cells mean what for each model.
func (s *System) noteReads() {
	for _, m := range s.Models {
		for _, cause := range m.Causes() {
			if cause.Survival != nil {
				m.responseReads = merge(m.responseReads, cause.Survival.Reads)
			}
		}
		if m.Survival == nil {
			m.responseReads = []int{m.Response}
		}
		if !m.MayEndEarly() {
			continue
		}
		for _, v := range m.Variables() {
			if !s.Spec.Incomplete || s.modelOf[v] == nil || s.modelOf[v].Absorbing {
				m.censoredBy = append(m.censoredBy, v)
			}
		}
	}
}

// WithGapsOf returns the system with the gaps that a table has. The system must have its variables.
func (s *System) WithGapsOf(f *frame.Frame) (*System, error) {
	if !s.Spec.Incomplete {
		return s, nil
	}
	spec := s.Spec
	spec.Gaps = nil
	for _, g := range s.Groups(f) {
		spec.Gaps = AddGap(spec.Gaps, g.Gap)
	}
	return Compile(spec)
}

// AddGap keeps a list of gaps in order, without repeats and without the zero Gap.
func AddGap(gaps []Gap, g Gap) []Gap {
	at, found := slices.BinarySearchFunc(gaps, g.Key(), func(listed Gap, key string) int { return cmp.Compare(listed.Key(), key) })
	if found || g.Lacks == nil {
		return gaps
	}
	return slices.Insert(gaps, at, g)
}

// Scarce reports whether so many of a table's rows lack a variable that it is known mostly through the models.
func (r Range) Scarce(rows int64) bool { return 2*r.Gaps > rows }

// ParametersOf lists the coefficients of a variable's own model, and those of the terms that read it.
func (s *System) ParametersOf(variable int) (parameters []int) {
	for _, m := range s.Models {
		for i := range m.Coefficients() {
			if m.Response == variable || slices.Contains(m.Columns[i%len(m.Columns)].Reads, variable) {
				parameters = append(parameters, m.First+i)
			}
		}
	}
	return parameters
}
