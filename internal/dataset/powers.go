package dataset

import (
	"errors"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// withCentredPowers returns a loader that may succeed where l failed, or nil. The powers
// of a column such as a calendar year differ too little for a covariance matrix to hold,
// while those about its middle give the same fit with none of the trouble.
func (l *loader) withCentredPowers(failure error) *loader {
	if alias := new(mle.AliasError); !errors.As(failure, &alias) || !alias.Nearly || l.mainValues == nil || l.readsPipe() {
		return nil
	}
	a := *l.analysis
	a.Models = slices.Clone(a.Models)
	again := &loader{Options: l.Options, analysis: &a}
	main := l.mainValues.table
	for v, name := range main.names {
		c := main.Columns[v]
		farFromZero := min(math.Abs(c.Min), math.Abs(c.Max)) > c.Max-c.Min
		if c.Kind == table.Numbers && farFromZero {
			again.centrePowers(name, math.Round((c.Min+c.Max)/2), l.sources)
		}
	}
	if again.warnings == nil {
		return nil
	}
	return again
}

// centrePowers leaves alone the models whose terms are named elsewhere.
func (l *loader) centrePowers(column string, centre float64, sources []*source) {
	for i, m := range l.analysis.Models {
		isFileFor := func(s *source) bool { return s.file != nil && s.serves(m) }
		centred := m.Formula.CentrePowers(column, centre)
		if centred == nil || m.Varying != nil || slices.ContainsFunc(sources, isFileFor) {
			continue
		}
		l.analysis.Models[i].Formula = centred
		l.analysis.Models[i].Written = centred.String()
		l.warnings.AddAs(result.Note, "powers_centred", "In the model of %s, the powers of %s were taken about %v, since they were too alike to compute with. That changes their coefficients and the lower terms', and not the fit.",
			m.Formula.Response, column, centre)
	}
}

// readsPipe reports whether some table cannot be read again.
func (l *loader) readsPipe() bool {
	isPiped := func(s *source) bool { return s.table != nil && s.table.isPiped() }
	return l.mainValues.table.isPiped() || slices.ContainsFunc(l.sources, isPiped)
}

// isPiped takes a table that has been read to its end. Only a pipe then has no digest.
func (t *readTable) isPiped() bool {
	return slices.ContainsFunc(t.Files, func(f table.File) bool { return f.SHA256 == "" })
}
