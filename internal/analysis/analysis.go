// Package analysis holds what an analysis file says, and checks all that can be
// checked without the data. Every value keeps its line, for later messages.
package analysis

import (
	"slices"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
)

// Limits on an analysis, far above real use.
const (
	maxModels    = 100
	maxVariables = 1000
	maxEffects   = 500

	MaxChains = 64
	MinDraws  = 10
	MaxDraws  = 1_000_000
	MaxWarmup = 1_000_000
)

// Methods lists the ways of evaluating the g-formula.
var Methods = []string{"auto", "cf", "sim"}

// The samplers that can be asked for.
const (
	SamplerNUTS  = "nuts"
	SamplerBatch = "batch"
	SamplerAuto  = "auto"
)

// Samplers lists them.
var Samplers = []string{SamplerNUTS, SamplerBatch, SamplerAuto}

// When robust inference has two-stage calibration.
const (
	CalibrateAuto   = "auto"
	CalibrateAlways = "always"
	CalibrateNever  = "never"
)

// Calibrations lists those choices.
var Calibrations = []string{CalibrateAuto, CalibrateAlways, CalibrateNever}

// Analysis is a parsed analysis file.
type Analysis struct {
	// File names the analysis in messages, and Text is its content.
	File, Text string

	Data    Table
	Weights string
	Factors map[string]Factor
	Models  []Model
	Priors  []Source

	Exposure  Exposure
	Mediators []Text
	Outcome   Text
	// Event lists the levels of a categorical or ordinal outcome whose probability is wanted.
	Event []Text
	// Horizon is the time at which a time to an event is measured, unless an effect has its own.
	Horizon Time
	Effects []Effect

	// Inference is absent for the default, which is joint.
	Inference Text
	// Calibrate is absent for the default, which is CalibrateAuto.
	Calibrate Text
	// Incomplete is absent for the default, which is IncompleteDrop.
	Incomplete Text
	Settings   Settings
}

// Text is a word or an expression from the file. Its zero value means absent.
type Text struct {
	Value string
	invalid.Place
}

// Given reports whether the file had this value.
func (t Text) Given() bool { return t.Line != 0 }

// Time is a positive time from the file. Its zero value means absent.
type Time struct {
	Value float64
	invalid.Place
}

// Given reports whether the file had this value.
func (t Time) Given() bool { return t.Line != 0 }

// Table says where a table is and how to read it.
type Table struct {
	// Paths are as written: relative to the analysis file, and maybe patterns.
	Paths []Text
	// Columns maps the analysis's names to the file's, where they differ.
	Columns map[string]Text
	Missing map[string]Factor
	Decimal byte
	// Dates is dmy or mdy, or is empty for each column to show its own order.
	Dates string
	// Sheet names the sheet of a workbook, or is empty to find it by its columns.
	Sheet string
	// Design is nil for independent rows of equal weight.
	Design *Design
}

// Design names the columns that say how a table's rows were sampled. Any may be absent.
type Design struct {
	Weights, Strata, Cluster Text
	invalid.Place
}

// Names lists the three columns, each empty if it is absent. A nil Design has none.
func (d *Design) Names() []string {
	if d == nil {
		return nil
	}
	return []string{d.Weights.Value, d.Strata.Value, d.Cluster.Value}
}

// Factor is a list of a column's values.
type Factor struct {
	Levels []string
	invalid.Place
}

// Model is one regression.
type Model struct {
	Formula      *formula.Formula
	Written      string // the formula
	Family, Link string
	Unmeasured   bool
	// Absorbing says that a row ends at the response's event.
	Absorbing bool
	// Breaks is nil unless the file gives them, or the loading of tables has chosen them on its own copy.
	Breaks  []float64
	Varying []Text
	// Learned is set by the loading of tables, on its own copy.
	Learned []model.Learned
	invalid.Place
}

// Regression is the model as a System takes it.
func (m Model) Regression() model.Regression {
	r := model.Regression{Formula: m.Written, Family: m.Family, Link: m.Link, Learned: m.Learned, Breaks: m.Breaks, Absorbing: m.Absorbing}
	if m.Formula.Surv != nil {
		r.Name = m.Formula.Response
	}
	for _, term := range m.Varying {
		if m.Formula.FindTerm(term.Value) >= 0 { // a copy of the model may have dropped it
			r.Varying = append(r.Varying, term.Value)
		}
	}
	return r
}

// Traits describes the model's family.
func (m Model) Traits() *family.Descriptor { return family.Named(m.Family) }

// The ways of borrowing from a source.
const (
	BorrowAll        = "all"
	BorrowConfounder = "confounder"
)

// UsualInflation is the default for a way of borrowing.
func UsualInflation(borrow string) float64 {
	if borrow == BorrowConfounder {
		return 1000
	}
	return 1
}

// Source is where some priors come from: an external table, a prior file or some of the main table's rows.
type Source struct {
	External Table
	Path     Text // of a prior file
	// Validation takes for the external table those rows of the main table that record the confounders.
	Validation bool
	// Models is empty if the source serves every model that it can.
	Models    []Text
	Borrow    string
	Inflation float64
	Firth     bool
	// FirthIfSeparated penalises only the models that need it. It has no key: a
	// simulation study sets it, since nobody is there to be asked.
	FirthIfSeparated bool
	invalid.Place
}

// Exposure is the variable whose effect is wanted, and the two levels compared.
type Exposure struct {
	Name, Treated, Control Text
}

// Settings control the sampler. A nil or empty field is not set.
type Settings struct {
	Seed                  *uint64
	Chains, Warmup, Draws *int
	Method                string
	Sampler               string
}

// Robust reports whether the analysis asks for the cut posterior.
func (a *Analysis) Robust() bool { return a.Inference.Value == result.RobustInference }

// Place returns the analysis file as a whole.
func (a *Analysis) Place() invalid.Place { return invalid.Place{File: a.File} }

// Model returns the index of the named model, or -1.
func (a *Analysis) Model(response string) int {
	return slices.IndexFunc(a.Models, func(m Model) bool { return m.Formula.Response == response })
}

// ModelOf returns the index of the model whose response is the named column, or -1.
func (a *Analysis) ModelOf(column string) int {
	return slices.IndexFunc(a.Models, func(m Model) bool { return m.Formula.Response == column && m.Formula.Surv == nil })
}

// Responses names the models, in causal order.
func (a *Analysis) Responses() []string {
	names := make([]string, len(a.Models))
	for i, m := range a.Models {
		names[i] = m.Formula.Response
	}
	return names
}

// Unmeasured lists the variables that the main table lacks.
func (a *Analysis) Unmeasured() []string {
	return slices.DeleteFunc(a.Responses(), func(name string) bool { return !a.Models[a.Model(name)].Unmeasured })
}

// Variables lists what the models use, in order of first appearance.
func Variables(models []Model) []string {
	var names []string
	for _, m := range models {
		for _, name := range append(m.Formula.Predictors(), m.Formula.ResponseColumns()...) {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

// isPredictor reports whether a column is on the right of some formula.
func (a *Analysis) isPredictor(column string) bool {
	return slices.ContainsFunc(a.Models, func(m Model) bool { return slices.Contains(m.Formula.Predictors(), column) })
}

// unmodelled lists the predictors that have no model.
func (a *Analysis) unmodelled() []string {
	return slices.DeleteFunc(Variables(a.Models), func(name string) bool { return a.Model(name) >= 0 || !a.isPredictor(name) })
}

// Columns counts those that the design names.
func (d *Design) Columns() int {
	return len(slices.DeleteFunc(d.Names(), func(name string) bool { return name == "" }))
}
