package analysis

import (
	"cmp"
	"fmt"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/model"
)

// CheckSamePosterior refuses an analysis whose effects cannot be computed from
// the draws of a run, which had the given analysis and variables. What it
// leaves out (priors, levels, weights, design, inference) is taken to be the run's.
func (a *Analysis) CheckSamePosterior(run *Analysis, variables []model.Variable) error {
	const remedy = "stored draws serve only the run's own models and priors, so copy those or use `bdf fit`"
	for i, m := range a.Models {
		if i >= len(run.Models) || m.signature() != run.Models[i].signature() {
			theirs := "no model in that place"
			if i < len(run.Models) {
				theirs = run.Models[i].signature()
			}
			return m.Errorf("the models differ from the run's: this is %s, and the run has %s; %s", m.signature(), theirs, remedy)
		}
	}
	if len(a.Models) < len(run.Models) {
		return a.Place().Errorf("the models differ from the run's, which also has %s; %s", run.Models[len(a.Models)].signature(), remedy)
	}
	for _, v := range variables {
		if f, ok := a.Factors[v.Name]; ok && (!v.Factor || !slices.Equal(f.Levels, v.Levels)) {
			return f.Errorf("the levels of %s differ from the run's, which are [%s]; %s", v.Name, strings.Join(v.Levels, ", "), remedy)
		}
	}
	if a.Priors != nil && !slices.EqualFunc(a.Priors, run.Priors, sameUse) {
		return a.Priors[0].Errorf("the priors differ from the run's; %s", remedy)
	}
	if a.Inference.Given() && a.Robust() != run.Robust() {
		return a.Inference.Errorf("the run's draws are not those of %s inference; use `bdf fit`", a.Inference.Value)
	}
	if a.Calibrate.Given() && a.Calibrate.Value != cmp.Or(run.Calibrate.Value, CalibrateAuto) {
		return a.Calibrate.Errorf("`calibrate` differs from the run's, and changes the draws; use `bdf fit`")
	}
	if a.Incomplete.Given() && a.KeepsIncomplete() != run.KeepsIncomplete() {
		return a.Incomplete.Errorf("`incomplete` differs from the run's, and changes which rows are used; use `bdf fit`")
	}
	if a.Data.Design != nil && !slices.Equal(a.Data.Design.Names(), run.Data.Design.Names()) {
		return a.Data.Design.Errorf("the `design` differs from the run's; copy the run's, or use `bdf fit`")
	}
	if a.Data.Paths != nil && (a.Weights != run.Weights || !reflect.DeepEqual(a.Data.reading(), run.Data.reading())) {
		return a.Data.Paths[0].Errorf("`weights`, `sheet`, `dates`, `columns` or `missing` differ from the run's, whose rows are stored as they were read; copy the run's, or use `bdf fit`")
	}
	return nil
}

func (m Model) signature() string {
	kind := m.Family + ", " + m.Link
	if m.Unmeasured {
		kind += ", unmeasured"
	}
	if trials := m.Formula.Trials; trials != nil {
		kind += ", counted with " + trials.Column()
	}
	if m.Absorbing {
		kind += ", absorbing"
	}
	r := m.Regression()
	if r.Name != "" {
		kind += ", named " + r.Name
	}
	if r.Breaks != nil {
		kind += fmt.Sprintf(", breaks %v", r.Breaks)
	}
	if r.Varying != nil {
		kind += fmt.Sprintf(", varying %v", slices.Sorted(slices.Values(r.Varying)))
	}
	return fmt.Sprintf("%s (%s)", m.Formula.Canonical(), kind)
}

func sameUse(a, b Source) bool {
	bothTables := a.External.Paths != nil && b.External.Paths != nil // a prior file has its design within it
	if bothTables && !slices.Equal(a.External.Design.Names(), b.External.Design.Names()) {
		return false
	}
	return a.Borrow == b.Borrow && a.Inflation == b.Inflation && a.Firth == b.Firth && a.Validation == b.Validation &&
		slices.EqualFunc(a.Models, b.Models, func(x, y Text) bool { return x.Value == y.Value })
}

// reading is how a table's columns are read, without the lines that say so.
func (t Table) reading() map[string][]string {
	how := map[string][]string{"sheet": {t.Sheet}, "dates": {t.Dates}}
	for name, header := range t.Columns {
		how["column "+name] = []string{header.Value}
	}
	for name, codes := range t.Missing {
		how["missing "+name] = codes.Levels
	}
	return how
}

// Paths lists every file that the analysis names, the main table's first.
func (a *Analysis) Paths() []Text {
	paths := slices.Clone(a.Data.Paths)
	for _, s := range a.Priors {
		paths = append(paths, s.External.Paths...)
		if s.Path.Given() {
			paths = append(paths, s.Path)
		}
	}
	return paths
}

// OtherFiles warns, in a sentence, if a names a file that the run did not.
func (a *Analysis) OtherFiles(run *Analysis) string {
	for _, ours := range a.Paths() {
		if !slices.ContainsFunc(run.Paths(), func(theirs Text) bool { return path.Base(theirs.Value) == path.Base(ours.Value) }) {
			return fmt.Sprintf("%s was not read. The effects come from the draws and rows stored with the run, which had other files.", ours.Value)
		}
	}
	return ""
}
