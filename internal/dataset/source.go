package dataset

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/footprint"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// maxExternalCells bounds an external table, which is held in memory.
const maxExternalCells = 1 << 27

// source is one entry of `priors`, read: either a file, or a table and its rows.
type source struct {
	analysis.Source
	name string
	// models are those that it serves. A table's lack the confounders that it lacks.
	models []analysis.Model

	file   *prior.File
	digest string // of the file
	table  *readTable
	// rows is as read. fitted has its final levels and its models, and nodes is their fit's quadrature rule.
	rows   *frame.Frame
	fitted *likelihood.Table
	nodes  int
	census *gapCensus
	// These two are set once the variables are settled. A prior file has no values.
	values *tableValues
	fits   []prior.Fit
}

// readSources reads prior files first, since they may declare levels.
func (l *loader) readSources(ctx context.Context) error {
	l.declared = map[string]model.Variable{}
	for name, f := range l.analysis.Factors {
		l.declared[name] = model.Variable{Name: name, Levels: f.Levels, Factor: true, Ordered: true}
	}
	for _, s := range l.analysis.Priors {
		l.sources = append(l.sources, &source{Source: s})
		if s.Path.Given() {
			if err := l.readPriorFile(l.sources[len(l.sources)-1]); err != nil {
				return err
			}
		}
	}
	for _, s := range l.sources {
		if s.file == nil {
			if err := l.readExternal(ctx, s); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *source) lists(name string) bool {
	return slices.ContainsFunc(s.Models, func(t analysis.Text) bool { return t.Value == name })
}

func (s *source) serves(m analysis.Model) bool {
	return slices.ContainsFunc(s.models, func(own analysis.Model) bool { return own.Formula.Response == m.Formula.Response })
}

func (l *loader) readPriorFile(s *source) error {
	names, err := l.match([]analysis.Text{s.Path})
	if err != nil {
		return err
	}
	if len(names) > 1 {
		return s.Path.Errorf("%q matches several files; give each its own entry under `priors`", s.Path.Value)
	}
	s.name = names[0]
	opened, err := l.Files.Open(s.name)
	if err != nil {
		return invalid.Place{File: s.name}.Errorf("%s; check the path, which is relative to the analysis file", invalid.Reason(err))
	}
	hash := sha256.New()
	text := &budgetedJSON{Reader: io.TeeReader(opened, hash), budget: l.Budget}
	s.file, err = prior.ReadFile(text, s.name)
	if text.refusal != nil {
		err = invalid.Place{File: s.name}.Errorf("%w", text.refusal)
	}
	s.digest = hex.EncodeToString(hash.Sum(nil))
	if err = errors.Join(err, opened.Close()); err != nil {
		return err
	}
	return l.adoptFile(s)
}

// adoptFile finds the models that a prior file serves, and takes the levels that it declares for them.
func (l *loader) adoptFile(s *source) error {
	var offered []string
	for _, fit := range s.file.Models {
		offered = append(offered, fit.Name)
		if s.Models == nil && l.analysis.Model(fit.Name) < 0 {
			return s.Errorf("%s has a model of %q and the analysis has none; correct the name, or list the `models` to take from the file", s.name, fit.Name)
		}
	}
	for _, m := range l.analysis.Models {
		name := m.Formula.Response
		switch {
		case slices.Contains(offered, name) && (s.Models == nil || s.lists(name)):
			s.models = append(s.models, m)
		case s.lists(name):
			return s.Errorf("%s has no model of %s; %s", s.name, name, invalid.Choices(name, offered))
		}
	}
	used := analysis.Variables(s.models)
	s.file.Variables = slices.DeleteFunc(s.file.Variables, func(v model.Variable) bool { return !slices.Contains(used, v.Name) })
	for _, v := range s.file.Variables {
		if _, ok := l.declared[v.Name]; !ok && v.Factor && len(v.Levels) >= 2 && len(v.Levels) <= frame.MaxLevels {
			l.declared[v.Name] = v
		}
	}
	return nil
}

func (l *loader) readExternal(ctx context.Context, s *source) error {
	a := l.analysis
	spec, header, err := l.externalTable(s)
	if err != nil {
		return err
	}
	absent := slices.DeleteFunc(a.Unmeasured(), func(name string) bool { return table.Has(header, l.column(spec, name)) })
	s.models = s.servedModels(a, absent)
	if err := l.checkServed(s, spec, header); err != nil {
		return err
	}

	names := analysis.Variables(s.models)
	weights := ""
	if counts := a.CountColumn(); counts != "" && table.Has(header, l.column(spec, counts)) {
		weights = counts
	}
	s.rows = frame.New(len(names)+spec.Design.Columns(), 0)
	role := result.ExternalTable
	if s.Validation {
		role = result.ValidationRows
	}
	s.table, err = l.read(ctx, l.newReading(role, spec, names, weights, s.models), func(w table.Window) error {
		if err := l.Budget.Take(externalCopies*footprint.Rows(w.Len(), len(w.Columns)), externalRows); err != nil {
			return s.Errorf("%w", err)
		}
		s.rows.Append(w.Frame)
		if s.rows.Len()*len(names) > maxExternalCells {
			return s.Errorf("the external table has more than the limit of %d cells in distinct rows; use a sample of it", maxExternalCells)
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.name = s.table.Name()
	if !s.Validation {
		return nil
	}
	s.name = "the validated rows of " + s.name
	return l.markValidated(s)
}

// checkServed refuses models that a source's table cannot fit as they stand.
func (l *loader) checkServed(s *source, spec analysis.Table, header []string) error {
	if err := l.checkResponsesAreThere(s, spec, header); err != nil {
		return err
	}
	for i, m := range l.analysis.Models {
		if m.Absorbing && !s.serves(m) && slices.ContainsFunc(l.analysis.Models[i+1:], s.serves) {
			return s.Errorf("this table serves a model that comes after the absorbing event %s, and must know which rows had it; list %[1]s under its `models` too", m.Formula.Response)
		}
	}
	return nil
}

// checkResponsesAreThere leaves it to the reading to name an absent confounder.
func (l *loader) checkResponsesAreThere(s *source, spec analysis.Table, header []string) error {
	lacks := func(name string) bool { return !table.Has(header, l.column(spec, name)) }
	var fittable, others, columns []string
	typed := ""
	for _, m := range s.models {
		name := m.Formula.Response
		at := slices.IndexFunc(m.Formula.ResponseColumns(), lacks)
		switch {
		case at < 0:
			fittable = append(fittable, name)
			continue
		case m.Unmeasured:
			return nil
		}
		others = append(others, name)
		columns = append(columns, m.Formula.ResponseColumns()[at])
		if u := l.confounderOf(m); u != "" && typed == "" && len(l.sources) == 1 {
			typed = fmt.Sprintf(". The effect of %s on %s must then come from elsewhere: %s", u, name, prior.TypingAdvice(name, u))
		}
	}
	if s.Validation || fittable == nil || others == nil {
		return nil
	}
	return s.Errorf("this table lacks the response of %s: there is no column %q, and its columns are %s. If it has another name, give that under `columns`. "+
		"If the table is only for the other models, give it `models: [%s]`%s", invalid.List(others), columns[0], invalid.List(header), strings.Join(fittable, ", "), typed)
}

// confounderOf names the first unmeasured variable that a model reads, or is empty.
func (l *loader) confounderOf(m analysis.Model) string {
	for _, name := range l.analysis.Unmeasured() {
		if slices.Contains(m.Formula.Predictors(), name) {
			return name
		}
	}
	return ""
}

// servedModels lists the models to fit to a table that lacks the absent confounders, without their terms.
func (s *source) servedModels(a *analysis.Analysis, absent []string) []analysis.Model {
	unmeasured := a.Unmeasured()
	var served []analysis.Model
	for _, m := range a.Models {
		response := m.Formula.Response
		variables := append(m.Formula.Predictors(), response)
		confounders := slices.DeleteFunc(variables, func(name string) bool { return !slices.Contains(unmeasured, name) })
		hasOwn := slices.ContainsFunc(confounders, func(name string) bool { return !slices.Contains(absent, name) })
		useless := slices.Contains(absent, response) || len(confounders) > 0 && !hasOwn
		switch {
		case s.Models != nil && !s.lists(response):
		case useless && (s.Models != nil || len(absent) == len(unmeasured)):
			served = append(served, m) // reading will name the column that is not there
		case !useless:
			if reduced := m.Formula.Without(absent); reduced.String() != m.Formula.String() {
				m.Formula = reduced
				m.Written = reduced.String()
			}
			served = append(served, m)
		}
	}
	return served
}

// externalTable says how to read a source's table. It inherits the main table's
// missing codes, and each column name that it has.
func (l *loader) externalTable(s *source) (spec analysis.Table, header []string, err error) {
	spec = s.External
	main := l.analysis.Data
	if s.Validation {
		header, err = l.header(main, analysis.Variables(l.analysis.Models))
		return main, header, err
	}
	spec.Columns = inherit(main.Columns, spec.Columns)
	spec.Missing = inherit(main.Missing, spec.Missing)
	if spec.Decimal == 0 {
		spec.Decimal = main.Decimal
	}
	if header, err = l.header(spec, analysis.Variables(l.analysis.Models)); err != nil {
		return spec, nil, err
	}
	for name := range main.Columns {
		if _, own := s.External.Columns[name]; !own && !table.Has(header, l.column(spec, name)) {
			delete(spec.Columns, name)
		}
	}
	return spec, header, nil
}

func inherit[V any](parent, own map[string]V) map[string]V {
	merged := map[string]V{}
	maps.Copy(merged, parent)
	maps.Copy(merged, own)
	return merged
}

// checkConfoundersAreMeasured fails before a long main table is read.
func (l *loader) checkConfoundersAreMeasured() error {
	for _, m := range l.analysis.Models {
		serves := func(s *source) bool { return s.serves(m) }
		if m.Unmeasured && !slices.ContainsFunc(l.sources, serves) {
			return m.Errorf("%s is unmeasured and has no prior; under `priors`, add an external table with that column, or a prior file with its model, or `{validation: true}` if some rows of the main table record it", m.Formula.Response)
		}
	}
	return nil
}
